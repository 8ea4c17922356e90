"""Magnitudes on the CPU: calls the kernel in csrc/ops/magnitude.h."""

from collections.abc import Sequence

from torch import Tensor

from ....backends import native
from ....backends.native import empty, shaped


def forward(inputs: Sequence[Tensor], bias: float) -> list[Tensor]:
    (parts,) = inputs
    result = empty(parts.shape[:-1], parts)
    run = native.kernels(parts.dtype).magnitudes
    run(shaped(parts, -1, 2), None, shaped(result, -1), native.threads())
    return [result]


def backward(
    inputs: Sequence[Tensor], gradients: Sequence[Tensor], needed: Sequence[bool], bias: float
) -> list[Tensor]:
    (parts,), (given,) = inputs, gradients
    result = empty(parts.shape, parts)
    run = native.kernels(parts.dtype).magnitudes
    run(shaped(parts, -1, 2), shaped(given, -1), shaped(result, -1, 2), native.threads())
    return [result]
