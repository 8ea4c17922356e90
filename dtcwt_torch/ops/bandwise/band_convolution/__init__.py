"""Convolves each band with complex kernels of its own, across channels, with zeros around it.

    y[o, b, p] = sum over i and t of kernels[b, o, i, t] * z[i, b, p + t - reach]

The inputs are bands (..., inputs, bands, *size, parts), with two parts if they are complex, and
kernels (bands, outputs, inputs, *widths, 2), whose widths are equal and odd. It has no settings.

It has no Triton kernel, since a GPU's own convolutions suit it well.
"""

import math
from collections.abc import Sequence

from torch import Tensor

from ...._torch import Shape
from ...common.base import FusedOp
from . import cpu, reference


def _shapes(shapes: Sequence[Shape]) -> list[Shape]:
    parts, kernels = shapes
    return [(*parts[: 1 - len(kernels)], kernels[1], *parts[2 - len(kernels) :])]


def _refusal(backend: str, inputs: Sequence[Tensor]) -> str | None:
    parts, kernels = inputs
    if parts.shape[-1] == 1:
        return "its bands are real"
    is_large = kernels.shape[1] * kernels.shape[2] > cpu.MOST_CHANNEL_PAIRS
    return "torch convolves so many channels faster" if is_large else None


BAND_CONVOLUTION = FusedOp(
    "band_convolution",
    shapes=_shapes,
    flops=lambda shapes: 2 * math.prod(shapes[0]) * math.prod(shapes[1][1:]) // shapes[1][2],
    reference=reference.forward,
    native=cpu,
    refusal=_refusal,
    parameters=1,
)
