"""Scattering that starts from stored 1D bands of several lengths, such as those of `octaves`.

The inputs are complex bands (..., bands, length, 2). Runs of them, the *roots*, are cropped, and
their magnitudes go through a scattering graph each. The result is (..., channels, windows).

The settings are the roots, in the order of the bands, and the size, which is the number of windows.

It has no kernel for the CPU, where its reference runs the kernels of `magnitude` and `scattering`.
On a GPU those would be a hundred launches.
"""

import math
from collections.abc import Sequence
from typing import Any

from ...._torch import Shape
from ...common.base import FusedOp
from . import reference, triton
from .roots import Root


def _shapes(shapes: Sequence[Shape], roots: Sequence[Any], size: Shape) -> list[Shape]:
    channels = sum([Root(*root).bands * len(Root(*root).channels) for root in roots])
    return [(*shapes[0][:-3], channels, *size)]


BAND_SCATTERING = FusedOp(
    "band_scattering",
    shapes=_shapes,
    # About a magnitude, and a few levels of a dozen taps.
    flops=lambda shapes, *_: 32 * sum(map(math.prod, shapes)),
    reference=reference.forward,
    triton=triton,
)
