"""The means of blocks of 2 along each axis, then those of the result, and so on.

The input is (..., *size), and result j is (..., *size / 2^j), from j = 1. The settings are the
number of axes in `size`, and the number of results. Every halving must be exact.
"""

import math

from torch import Tensor

from ...common.base import FusedOp
from . import cpu, reference, triton

HALVING = FusedOp(
    "halving",
    shapes=lambda shapes, axes, count: reference.shapes(shapes[0], axes, count),
    flops=lambda shapes, axes, count: 2 * math.prod(shapes[0]),
    reference=reference.forward,
    native=cpu,
    triton=triton,
)


def with_halvings(x: Tensor, axes: int, count: int) -> list[Tensor]:
    """Return x, followed by `count` successive halvings of it."""
    return [x, *HALVING((x,), axes, count)] if count else [x]
