"""Multiplies each band of some arrays by a real gain.

The inputs are the arrays, each (..., bands, values), and then the gains, which broadcast to (...,
all their bands in turn). The results are the scaled arrays. It has no settings.
"""

import math
from collections.abc import Sequence

from torch import Tensor

from ....backends.memory import broadcasts_to
from ...common.base import FusedOp
from . import cpu, reference, triton


def _refusal(backend: str, inputs: Sequence[Tensor]) -> str | None:
    *arrays, gains = inputs
    leading = arrays[0].shape[:-2]
    if any(x.shape[:-2] != leading or x.numel() == 0 for x in arrays):
        return "its arrays differ in their leading axes, or some are empty"
    return None if broadcasts_to(gains.shape[:-1], leading) else "its gains enlarge the arrays"


GAIN = FusedOp(
    "gain",
    shapes=lambda shapes: shapes[:-1],
    flops=lambda shapes: sum(map(math.prod, shapes[:-1])),
    reference=reference.forward,
    native=cpu,
    triton=triton,
    refusal=_refusal,
    parameters=1,
)
