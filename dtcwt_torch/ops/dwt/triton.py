"""The planar kernel, with the border made in place around it.

Autograd would pass over the whole signal for each piece of the border.
"""

import itertools
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from ..._torch import Shape
from ...backends.triton.self_check import Target
from ..planar import triton as planar
from .extension import BAND_PLANES, Extension, both, extension_of, inside, leading_shape, totals


def analyse(
    target: Target, x: Tensor, text: str, mode: str, lengths: Shape, wanted: tuple[bool, bool]
) -> list[Tensor]:
    rank = len(lengths)
    extension = extension_of(mode, lengths, x.shape[-rank:])
    if x.shape[-rank:] != totals(extension):
        signal, x = x, x.new_empty(*x.shape[:-rank], *totals(extension))
        inside(x, extension).copy_(signal)
        for border, lines, dim, samples in _borders(x, extension):
            if samples is None:
                border.zero_()
            else:
                border.copy_(_picked(lines, dim, samples))
    planes = _kept(planar.analyse(target, x, text)[0], extension)
    outputs = [planes[0].clone(memory_format=torch.contiguous_format)] if wanted[0] else []
    if wanted[1]:
        outputs.append(torch.stack([planes[k] for k in BAND_PLANES[rank]], -rank - 1))
    return outputs


def synthesise(
    target: Target,
    outputs: Sequence[Tensor],
    size: Shape,
    text: str,
    mode: str,
    lengths: Shape,
    wanted: tuple[bool, bool],
) -> Tensor:
    rank, extension = len(lengths), extension_of(mode, lengths, size)
    leading, counts = leading_shape(outputs, rank, wanted), [n // 2 for n in totals(extension)]
    whole = outputs[0].new_empty(*leading, 2**rank, *counts)
    for axis in extension:
        whole.narrow(axis.dim, axis.kept, axis.total // 2 - axis.kept).zero_()
    planes, (lowpass, bands) = _kept(whole, extension), both(outputs, wanted)
    sources = itertools.repeat(None) if bands is None else bands.unbind(-rank - 1)
    for k, source in [(0, lowpass), *zip(BAND_PLANES[rank], sources, strict=False)]:
        planes[k].zero_() if source is None else planes[k].copy_(source)
    x = planar.synthesise(target, [whole], totals(extension), text)
    for border, lines, dim, samples in reversed(list(_borders(x, extension))):
        if samples is not None:
            lines.scatter_add_(dim, _spread(samples, dim, border.shape), border.clone())
    signal = inside(x, extension)
    return x if signal.shape == x.shape else signal.clone(memory_format=torch.contiguous_format)


def _kept(planes: Tensor, extension: Extension) -> Sequence[Tensor]:
    for axis in extension:
        planes = planes.narrow(axis.dim, 0, axis.kept)
    return planes.unbind(-len(extension) - 1)


def _borders(
    x: Tensor, extension: Extension
) -> Iterator[tuple[Tensor, Tensor, int, Tensor | None]]:
    """Each piece of border, the lines that it continues, their axis, and its samples."""
    for done, axis in enumerate(extension, start=1):
        lines, end = inside(x, extension[done:]), axis.before + axis.size
        for start, count in ((0, axis.before), (end, axis.total - end)):
            samples = None
            if axis.mode != "zero":
                samples = axis.samples(x.device).narrow(0, start, count)
            if count:
                yield (
                    lines.narrow(axis.dim, start, count),
                    inside(lines, (axis,)),
                    axis.dim,
                    samples,
                )


def _spread(samples: Tensor, dim: int, shape: Sequence[int]) -> Tensor:
    return samples.view(-1, *[1] * (-1 - dim)).expand(*shape)


def _picked(lines: Tensor, dim: int, samples: Tensor) -> Tensor:
    """`index_select`, which would first copy all of the lines into order."""
    shape = list(lines.shape)
    shape[dim] = len(samples)
    return lines.gather(dim, _spread(samples, dim, shape))
