"""Halving in plain torch."""

from collections.abc import Sequence

from torch import Tensor

from ...._torch import Shape
from ...common.pooling import average


def shapes(shape: Shape, axes: int, count: int) -> list[Shape]:
    return [(*shape[:-axes], *[n // 2**j for n in shape[-axes:]]) for j in range(1, count + 1)]


def forward(inputs: Sequence[Tensor], axes: int, count: int) -> list[Tensor]:
    found = list(inputs)
    for _ in range(count):
        found.append(average(found[-1], 2, axes))
    return found[1:]
