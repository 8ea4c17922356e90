"""The complex-wavelet structural similarity of two signals' bands, for each plane.

For the coefficients a and b in the window around a position, it is

    (2 |mean(a conj(b))| + k) / (mean(|a|^2 + |b|^2) + k)

The result is its mean over the positions and bands of a level, and then over the levels.

The inputs are one signal's levels and then the other's, each (..., bands, *size, 2). There may
then be a mask (..., *size) for each level, which multiplies the ratio. The result is (...). The
settings are the number of axes in `size`, the window's odd width, k, and the number of levels.
"""

import math
from collections.abc import Sequence
from typing import Any

from torch import Tensor

from ...common.reduction import ReductionOp
from . import cpu, reference, triton


def _refusal(backend: str, inputs: Sequence[Tensor], axes: int, window: int, *_: Any) -> str | None:
    is_too_wide = backend == "triton" and window > triton.WIDEST_WINDOW
    return "its window is too wide for a thread's registers" if is_too_wide else None


SIMILARITY = ReductionOp(
    "similarity",
    shapes=lambda shapes, axes, *_: [shapes[0][: -axes - 2]],
    flops=lambda shapes, axes, window, *_: sum(map(math.prod, shapes)) * (6 + axes * window),
    reference=reference.forward,
    native=cpu,
    triton=triton,
    refusal=_refusal,
)
