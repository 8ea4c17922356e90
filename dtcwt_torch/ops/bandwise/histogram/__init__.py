"""The share of samples at which each view of each Morlet band is above each threshold.

The views of a coefficient z are Re(z exp(-j pi k / phases)) for each k below `phases`, and |z|.
The inputs are signals (..., C, L) and thresholds (C, bands, phases + 1, steps), and the result is
(..., C, bands, phases + 1, steps). The one setting is the number of bands in an octave.
"""

import functools
import math
from collections.abc import Sequence

from torch import Tensor

from ...._torch import Shape
from ....plans.sizes import fft_flops
from ...common.base import FusedOp
from . import cpu, morlet, reference, triton


def _flops(shapes: Sequence[Shape], per_octave: int) -> int:
    signals, (_, bands, views, steps) = shapes
    return (bands + 2) * fft_flops(signals, 1) + math.prod(signals) * bands * views * (steps + 3)


HISTOGRAM = FusedOp(
    "histogram",
    shapes=lambda shapes, per_octave: [(*shapes[0][:-2], *shapes[1])],
    flops=_flops,
    reference=reference.forward,
    native=cpu,
    triton=triton,
    parameters=1,
)


def shares(x: Tensor, thresholds: Tensor, per_octave: int) -> Tensor:
    """Return the share of samples above each threshold. These counts have no gradient."""
    return HISTOGRAM((x.detach(), thresholds.detach()), per_octave)[0]


def soft_shares(x: Tensor, thresholds: Tensor, widths: Tensor, per_octave: int) -> Tensor:
    """Return differentiable shares, with a sigmoid in place of each comparison.

    `widths` (C, bands, phases + 1) has the sigmoids' widths. There is no kernel for this.
    """
    count = functools.partial(reference.soft_band_shares, widths=widths)
    return morlet.shares_by(count, x, thresholds, per_octave)
