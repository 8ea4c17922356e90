"""Mixes the channels of each band: y[o, b] = sum over i of matrix[b, o, i] * z[i, b].

The inputs are bands (..., inputs, bands, *size, parts), with two parts if they are complex, and
matrices (..., bands, outputs, inputs, 2). The one setting is the number of axes in `size`.
"""

import math
from collections.abc import Sequence

from torch import Tensor

from ...._torch import Shape
from ...common.base import FusedOp
from . import cpu, reference, triton


def _shapes(shapes: Sequence[Shape], axes: int) -> list[Shape]:
    parts, matrices = shapes
    return [(*parts[: -axes - 3], matrices[-3], *parts[-axes - 2 :])]


def _refusal(backend: str, inputs: Sequence[Tensor], axes: int) -> str | None:
    parts, matrices = inputs
    if parts.shape[-1] == 1:
        return "its bands are real"
    takes = cpu.takes if backend == "native" else triton.takes
    return None if takes(*matrices.shape[-3:-1]) else "torch multiplies such large matrices faster"


CHANNEL_MIX = FusedOp(
    "channel_mix",
    shapes=_shapes,
    flops=lambda shapes, axes: 2 * math.prod(shapes[0]) * shapes[1][-3] * shapes[1][-1],
    reference=reference.forward,
    native=cpu,
    triton=triton,
    refusal=_refusal,
    parameters=1,
)


def mixed(parts: Tensor, matrices: Tensor, axes: int) -> Tensor:
    return CHANNEL_MIX((parts, matrices), axes)[0]
