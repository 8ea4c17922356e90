"""The orthonormal lowpass filter that a lattice of rotations gives.

The input is (..., angles - 1): how far each angle but the last is from where the one setting puts
it. The last makes their sum pi / 4, which gives a zero at Nyquist. The result is (..., 2 * angles).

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
