"""The wavelet loss on the CPU. It calls csrc/ops/loss.h."""

from collections.abc import Sequence

from torch import Tensor

from ....backends import native
from ....backends.native import buffer, empty, signal_buffer
from ....plans.plan import parsed
from ...common.reduction import without_masks
from ..cpu import compiled_plan


def forward(
    inputs: Sequence[Tensor],
    text: str,
    weights: Sequence[float],
    p: int,
    real: bool,
    signals: int,
    needed: Sequence[bool],
) -> list[Tensor]:
    x, axes, absent = inputs[0], parsed(text).axes, [None] * (2 - signals)
    needed = without_masks(needed, signals)
    distances = empty(x.shape[:-axes], x)
    gradients = [empty(x.shape, x) if is_needed else None for is_needed in needed]
    compiled_plan(text, x.dtype).distance(
        weights,
        p == 2,
        real,
        *[signal_buffer(signal, axes) for signal in inputs[:signals]],
        *absent,
        [signal_buffer(mask, axes) for mask in inputs[signals:]],
        buffer(distances),
        *[None if gradient is None else buffer(gradient) for gradient in gradients],
        *absent,
        native.threads(),
    )
    return [distances, *[gradient for gradient in gradients if gradient is not None]]
