"""The orthonormal lowpass filter that a lattice of rotations gives.

The one setting has the starting value of each angle but the last, and the input (..., angles - 1)
has their offsets from those. The last angle makes the sum pi / 4, which gives a zero at Nyquist.
The result is the taps, (..., 2 * angles).

The work is tiny, but in torch it is a hundred launches and as many again for its gradient.
"""

import math

from ...common.base import FusedOp
from . import cpu, reference, triton

LATTICE = FusedOp(
    "lattice",
    shapes=lambda shapes, start: [(*shapes[0][:-1], 2 * len(start) + 2)],
    flops=lambda shapes, start: 3 * math.prod(shapes[0]) * (len(start) + 3),
    reference=reference.forward,
    native=cpu,
    triton=triton,
)
