"""The magnitude of coefficients: sqrt(|z|^2 + bias^2) - bias.

The input is (..., parts), with the one or two parts of each coefficient, and the result is (...).
The one setting is the bias.
"""

import math
from collections.abc import Sequence

from torch import Tensor

from ..base import FusedOp
from . import cpu, reference, triton


def _refusal(backend: str, inputs: Sequence[Tensor], bias: float) -> str | None:
    return "it has a bias, or only one part" if bias or inputs[0].shape[-1] == 1 else None


MAGNITUDE = FusedOp(
    "magnitude",
    shapes=lambda shapes, bias: [shapes[0][:-1]],
    flops=lambda shapes, bias: 2 * math.prod(shapes[0]),
    reference=reference.forward,
    native=cpu,
    triton=triton,
    refusal=_refusal,
)


def magnitude(parts: Tensor, bias: float = 0.0) -> Tensor:
    return MAGNITUDE((parts,), bias)[0]
