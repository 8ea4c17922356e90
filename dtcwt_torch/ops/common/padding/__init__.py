"""Padding of the last axes, in one pass, and its adjoint.

The signal is (..., *size), and the one output is (..., *its padded size). The settings are:

    border: "symmetric" for the signal's mirror image, as often as it takes, or "zeros".
    margins: For each axis, the samples to add before it, and the fewest to add after it.
    multiple: More samples are added after, until this divides the padded length, not counting the
        samples before.

The adjoint adds each margin to the samples that it mirrors. For zeros, it is a crop.
"""

import math

from torch import Tensor

from ...._torch import Shape
from ....plans.sizes import Margins, padded_shape
from ..linear import LinearOp
from . import cpu, reference, triton

PADDING = LinearOp(
    ("pad", "unpad"),
    axes=lambda border, margins, multiple: len(margins),
    shapes=lambda shape, border, *settings: [padded_shape(shape, *settings)],
    flops=lambda shape, *_: math.prod(shape),
    reference=reference,
    native=cpu,
    triton=triton,
)


def padded(x: Tensor, border: str, margins: Margins, multiple: int = 1) -> Tensor:
    """Return a padded copy of a real signal, in float32 or float64."""
    return PADDING.analysis((x,), border, margins, multiple)[0]


def unpadded(y: Tensor, size: Shape, border: str, margins: Margins, multiple: int = 1) -> Tensor:
    """The adjoint of `padded`, for a signal of this size."""
    return PADDING.synthesise((y,), size, border, margins, multiple)
