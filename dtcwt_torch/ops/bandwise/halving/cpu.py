"""Halving on the CPU. It calls csrc/ops/halving.h."""

from collections.abc import Sequence

from torch import Tensor

from ....backends import native
from ....backends.native import buffer, empty
from ....backends.precision import widened
from .reference import shapes


def forward(inputs: Sequence[Tensor], axes: int, count: int) -> list[Tensor]:
    x = widened(inputs[0])
    results = [empty(shape, x) for shape in shapes(x.shape, axes, count)]
    native.kernels(x.dtype).halvings(axes, buffer(x), [*map(buffer, results)], native.threads())
    return results
