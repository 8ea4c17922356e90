"""Calls csrc/ops/similarity.h."""

import math
from collections.abc import Sequence

from torch import Tensor

from ...backends import native
from ...backends.native import buffer, empty


def forward(
    inputs: Sequence[Tensor], axes: int, window: int, k: float, needed: Sequence[bool]
) -> list[Tensor]:
    levels, first = len(inputs) // 2, inputs[0]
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
            buffer(sums),
            *[None if gradient is None else buffer(gradient) for gradient in gradients[j::levels]],
            native.threads(),
        )
        means.append(sums.sum(-1))
    return [sum(means[1:], means[0]), *[g for g in gradients if g is not None]]
