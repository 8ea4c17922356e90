"""Channel mixing in plain torch."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...backends.memory import unflattened
from ...backends.precision import without_autocast


def forward(inputs: Sequence[Tensor], axes: int) -> list[Tensor]:
    parts, matrices = inputs
    if tuple(matrices.shape[-3:]) == (1, 1, 1):  # A real gain for each band.
        gains = matrices.reshape(*matrices.shape[:-4], 1, matrices.shape[-4], *[1] * (axes + 1))
        return [parts * gains]
    re, im = with_both_parts(matrices).unbind(-1)
    blocks = torch.stack([torch.stack([re, -im], -1), torch.stack([im, re], -1)], -2)
    blocks = blocks[..., :1, :1] if parts.shape[-1] == 1 else blocks
    equation = f"{'...' if matrices.ndim > 4 else ''}boiqp,...ibnp->...obnq"
    with without_autocast(parts.device):
        mixed = torch.einsum(equation, blocks, parts.flatten(-axes - 1, -2))
    return [unflattened(mixed, -2, parts.shape[-axes - 1 : -1])]


def with_both_parts(matrices: Tensor) -> Tensor:
    return pad(matrices, (0, 1)) if matrices.shape[-1] == 1 else matrices
