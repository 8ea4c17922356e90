"""Calls csrc/ops/dwt.h, which extends each plane as it reads it."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor

from ..._torch import Shape
from ...backends import native
from ...backends.cache import cached
from ...backends.native import empty, signal_buffer
from ..filterbank.cpu import compiled_plan
from .extension import BAND_PLANES, both, extension_of, leading_shape

# Along an axis: the samples ahead of the signal and behind it, and how many outputs are kept.
Border = tuple[list[int], list[int], int]


def analyse(
    x: Tensor, text: str, mode: str, lengths: Shape, wanted: tuple[bool, bool]
) -> list[Tensor]:
    rank = len(lengths)
    borders = _borders(mode, lengths, x.shape[-rank:])
    leading, kept = x.shape[:-rank], [count for _, _, count in borders]
    outputs = [empty((*leading, *bands, *kept), x) for bands in ((), (2**rank - 1,))]
    _run(text, borders, [x, *outputs], adjoint=False)
    return list(itertools.compress(outputs, wanted))


def synthesise(
    outputs: Sequence[Tensor],
    size: Shape,
    text: str,
    mode: str,
    lengths: Shape,
    wanted: tuple[bool, bool],
) -> Tensor:
    x = empty((*leading_shape(outputs, len(size), wanted), *size), outputs[0])
    _run(text, _borders(mode, lengths, size), [x, *both(outputs, wanted)], adjoint=True)
    return x


def _run(text: str, borders: list[Border], tensors: Sequence[Tensor | None], adjoint: bool) -> None:
    rank, x = len(borders), tensors[0]
    assert x is not None
    buffers = [None if tensor is None else signal_buffer(tensor, rank) for tensor in tensors]
    compiled_plan(text, x.dtype).dwt(
        borders, BAND_PLANES[rank], *buffers, adjoint, native.threads()
    )


@cached
def _borders(mode: str, lengths: Shape, size: Shape) -> list[Border]:
    borders = []
    for axis in extension_of(mode, lengths, size):
        end = axis.before + axis.size
        if mode == "zero":
            borders.append(([-1] * axis.before, [-1] * (axis.total - end), axis.kept))
        else:
            samples = axis.samples(torch.device("cpu"))
            borders.append((samples[: axis.before].tolist(), samples[end:].tolist(), axis.kept))
    return borders
