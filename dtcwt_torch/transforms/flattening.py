"""A pyramid's tensors as one real vector for each signal, and back.

The signal has `rank` axes. `axes` of them were transformed: those in `dim`, or else the last.
"""

import math

import torch
from torch import Tensor

from .axes import Dims, from_last, to_last


def flattened(tensors: list[Tensor], dim: Dims, rank: int, axes: int) -> Tensor:
    rows = []
    for tensor in tensors:
        tensor = to_last(tensor, dim, rank)
        parts = torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor
        rows.append(parts.flatten(rank - axes))
    return torch.cat(rows, -1)


def unflattened(
    vector: Tensor, tensors: list[Tensor], dim: Dims, rank: int, axes: int
) -> list[Tensor]:
    """Undo `flattened`: split `vector` into tensors like these, with its own leading axes."""
    shapes = [to_last(tensor, dim, rank).shape[rank - axes :] for tensor in tensors]
    counts = [math.prod(s) * (1 + t.is_complex()) for s, t in zip(shapes, tensors, strict=True)]
    if not isinstance(vector, Tensor) or vector.is_complex() or vector.shape[-1:] != (sum(counts),):
        found = f"{vector.dtype} {tuple(vector.shape)}" if isinstance(vector, Tensor) else vector
        raise ValueError(f"this Pyramid unflattens real tensors (..., {sum(counts)}), got {found}")
    leading, results = vector.shape[:-1], []
    for chunk, shape, like in zip(vector.split(counts, -1), shapes, tensors, strict=True):
        if like.is_complex():
            tensor = torch.complex(*chunk.reshape(*leading, *shape, 2).unbind(-1))
        else:
            tensor = chunk.reshape(*leading, *shape)
        results.append(from_last(tensor, dim, len(leading) + axes))
    return results
