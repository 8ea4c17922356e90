"""The lattice in plain torch."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from ....backends.constants import cached_tensors


def forward(inputs: Sequence[Tensor], start: tuple[float, ...]) -> list[Tensor]:
    (offsets,) = inputs
    free = offsets + _angles(start, offsets.dtype, offsets.device)
    angles = torch.cat([free, math.pi / 4 - free.sum(-1, keepdim=True)], -1)
    (even, *cosines), (odd, *sines) = angles.cos().split(1, -1), angles.sin().split(1, -1)
    for cos, sin in zip(cosines, sines, strict=True):
        even, odd = pad(even, (0, 1)), pad(odd, (1, 0))
        even, odd = cos * even - sin * odd, sin * even + cos * odd
    return [torch.stack([even, odd], -1).flatten(-2)]


@cached_tensors
def _angles(values: tuple[float, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.tensor(values, dtype=dtype, device=device)
