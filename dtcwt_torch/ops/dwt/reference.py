"""The level in plain torch: extend, filter, and take the trees apart."""

import itertools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..._torch import Shape
from ...backends.memory import size_of
from ..filterbank import reference as filterbank
from ..indexing import added_at, selected
from .extension import BAND_PLANES, Axis, both, extension_of, totals


def analyse(
    x: Tensor, text: str, mode: str, lengths: Shape, wanted: tuple[bool, bool]
) -> list[Tensor]:
    rank = len(lengths)
    extension = extension_of(mode, lengths, size_of(x, rank))
    for axis in extension:
        x = _extended(x, axis)
    planes = filterbank.analyse(x, text)
    for axis in extension:
        planes = [p[_every_other(axis, start)] for p in planes for start in (0, 1)]
    bands = torch.stack([planes[k] for k in BAND_PLANES[rank]], x.ndim - rank)
    return list(itertools.compress([planes[0].contiguous(), bands], wanted))


def synthesise(
    outputs: Sequence[Tensor],
    size: Shape,
    text: str,
    mode: str,
    lengths: Shape,
    wanted: tuple[bool, bool],
) -> Tensor:
    rank, extension = len(lengths), extension_of(mode, lengths, size)
    lowpass, bands = both(outputs, wanted)
    given = (
        {} if bands is None else dict(zip(BAND_PLANES[rank], bands.unbind(-rank - 1), strict=True))
    )
    given |= {} if lowpass is None else {0: lowpass}
    like = next(iter(given.values()))
    planes = [given[k] if k in given else torch.zeros_like(like) for k in range(2**rank)]
    for axis in extension[::-1]:
        pairs, dim = zip(planes[::2], planes[1::2], strict=True), like.ndim + axis.dim
        planes = [torch.stack(pair, dim + 1).flatten(dim, dim + 1) for pair in pairs]
        if axis.total > 2 * axis.kept:
            planes = [_with_zeros(p, axis.dim, axis.total - 2 * axis.kept) for p in planes]
    x = filterbank.synthesise(planes, totals(extension), text)
    for axis in extension:
        x = _folded(x, axis)
    return x.contiguous()


def _every_other(axis: Axis, start: int) -> tuple[Any, ...]:
    return (..., slice(start, 2 * axis.kept, 2), *[slice(None)] * (-1 - axis.dim))


def _with_zeros(x: Tensor, dim: int, count: int) -> Tensor:
    return pad(x, (0, 0) * (-1 - dim) + (0, count))


def _extended(x: Tensor, axis: Axis) -> Tensor:
    if axis.mode == "zero":
        return _with_zeros(x, axis.dim, axis.total - axis.size)
    return selected(x, axis.dim, axis.samples(x.device))


def _folded(x: Tensor, axis: Axis) -> Tensor:
    """The adjoint of `_extended`."""
    signal = x.narrow(axis.dim, axis.before, axis.size)
    if axis.mode == "zero" or axis.total == axis.size:
        return signal
    return added_at(torch.zeros_like(signal), axis.dim, axis.samples(x.device), x)
