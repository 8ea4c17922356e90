"""Channel mixing in plain torch."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ....backends.memory import unflattened
from ....backends.precision import without_autocast


def forward(inputs: Sequence[Tensor], axes: int) -> list[Tensor]:
    parts, matrices = inputs
    re, im = matrices.unbind(-1)
    blocks = torch.stack([torch.stack([re, -im], -1), torch.stack([im, re], -1)], -2)
    blocks = blocks[..., :1, :1] if parts.shape[-1] == 1 else blocks
    equation = f"{'...' if matrices.ndim > 4 else ''}boiqp,...ibnp->...obnq"
    with without_autocast(parts.device):
        mixed = torch.einsum(equation, blocks, parts.flatten(-axes - 1, -2))
    return [unflattened(mixed, -2, parts.shape[-axes - 1 : -1])]
