"""Learnable filters in plain torch: convolutions whose weights are computed from the taps."""

from collections.abc import Sequence

from torch import Tensor

from ...._torch import Shape
from ...._torch.modes import Mode, current_mode
from ....plans.plan import parsed
from ..reference import analysis, synthesis


def forward(inputs: Sequence[Tensor], text: str, size: Shape | None = None) -> list[Tensor]:
    """Analyse the input, or synthesise a signal if its `size` is given."""
    *given, taps = inputs
    plan, exact = parsed(text), [_beyond_tf32(x) for x in given]
    results = (
        analysis(plan, exact[0], taps) if size is None else [synthesis(plan, exact, size, taps)]
    )
    return [y.to(given[0].dtype) for y in results]


def _beyond_tf32(x: Tensor) -> Tensor:
    """Widen a CUDA tensor to float64, except in an export.

    Autograd's backward pass of a convolution obeys the global TF32 flag, but not in float64.
    """
    return x.double() if x.is_cuda and current_mode() is not Mode.EXPORT else x
