"""The structural similarity on the CPU. It calls csrc/ops/similarity.h."""

import math
from collections.abc import Sequence

from torch import Tensor

from ....backends import native
from ....backends.native import buffer, empty, signal_buffer
from ...common.reduction import without_masks


def forward(
    inputs: Sequence[Tensor], axes: int, window: int, k: float, levels: int, needed: Sequence[bool]
) -> list[Tensor]:
    inputs, masks, first = inputs[: 2 * levels], inputs[2 * levels :], inputs[0]
    needed = without_masks(needed, 2 * levels)
    gradients = [empty(x.shape, x) if n else None for x, n in zip(inputs, needed, strict=True)]
    means = []
    for j in range(levels):
        shape = inputs[j].shape
        sums = empty(shape[: -axes - 1], first)
        native.kernels(first.dtype).similarity(
            axes,
            window,
            k,
            1 / (levels * math.prod(shape[-axes - 2 : -1])),
            *map(buffer, inputs[j::levels]),
            signal_buffer(masks[j].unsqueeze(-axes - 1).expand(shape[:-1]), axes)
            if masks
            else None,
            buffer(sums),
            *[None if gradient is None else buffer(gradient) for gradient in gradients[j::levels]],
            native.threads(),
        )
        means.append(sums.sum(-1))
    return [sum(means[1:], means[0]), *[g for g in gradients if g is not None]]
