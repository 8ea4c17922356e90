"""The filter bank's convolutions, with weights that autograd makes from the taps."""

from collections.abc import Sequence

from torch import Tensor

from ...._torch import Shape
from ...._torch.modes import Mode, current_mode
from ....plans.plan import parsed
from ..reference import analysis, synthesis


def forward(inputs: Sequence[Tensor], text: str, size: Shape | None = None) -> list[Tensor]:
    """With a size, it is the synthesis."""
    *given, taps = inputs
    plan, exact = parsed(text), [_beyond_tf32(x) for x in given]
    results = (
        analysis(plan, exact[0], taps) if size is None else [synthesis(plan, exact, size, taps)]
    )
    return [y.to(given[0].dtype) for y in results]


def _beyond_tf32(x: Tensor) -> Tensor:
    """Autograd's own convolution backward obeys the global TF32 flag, which float64 escapes."""
    return x.double() if x.is_cuda and current_mode() is not Mode.EXPORT else x
