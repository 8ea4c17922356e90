"""The lattice on the CPU. It calls csrc/ops/lattice.h."""

from collections.abc import Sequence

from torch import Tensor

from ....backends import native
from ....backends.native import empty, shaped


def forward(inputs: Sequence[Tensor], start: tuple[float, ...]) -> list[Tensor]:
    (offsets,), taps = inputs, 2 * len(start) + 2
    result = empty((*offsets.shape[:-1], taps), offsets)
    run = native.kernels(offsets.dtype).lattice
    run(start, shaped(offsets, -1, len(start)), None, shaped(result, -1, taps))
    return [result]


def backward(
    inputs: Sequence[Tensor],
    gradients: Sequence[Tensor],
    needed: Sequence[bool],
    start: tuple[float, ...],
) -> list[Tensor]:
    (offsets,), (given,), count = inputs, gradients, len(start)
    result, run = empty(offsets.shape, offsets), native.kernels(offsets.dtype).lattice
    run(
        start,
        shaped(offsets, -1, count),
        shaped(given, -1, 2 * count + 2),
        shaped(result, -1, count),
    )
    return [result]
