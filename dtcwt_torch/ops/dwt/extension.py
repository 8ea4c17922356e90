"""A stage in a frame: the signal is extended first, and only some of the outputs are kept.

That gives the real DWT its sizes and borders. The stage has stride 2 and one real output, and its
two trees are the lowpass and the highpass.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..._torch import Shape
from ...backends.constants import constant
from ..autograd import Gradients
from ..borders import mirrored
from ..fused import Kernel
from ..plan_kernels import PlanarKernel

# Which of the stage's planes each band is. Planes count highpasses, the last axis fastest.
BAND_PLANES = {1: (1,), 2: (2, 1, 3)}


class Axis(NamedTuple):
    """`size` samples, from position `before` of `total`, give `kept` coefficients.

    `mode` is PyWavelets' name for what stands around them.
    """

    dim: int
    size: int
    before: int
    total: int
    kept: int
    mode: str

    def samples(self, device: torch.device) -> Tensor:
        """The sample at each position, in any mode but "zero"."""
        return _samples(self.size, self.before, self.total, self.mode, device)


Frame = tuple[Axis, ...]


def totals(frame: Frame) -> Shape:
    return tuple([axis.total for axis in frame])


def inside(x: Tensor, frame: Frame) -> Tensor:
    """The signal within an extended one."""
    for axis in frame:
        x = x.narrow(axis.dim, axis.before, axis.size)
    return x


@constant
def _samples(size: int, before: int, total: int, mode: str, device: torch.device) -> Tensor:
    position = torch.arange(-before, total - before, device=device)
    if mode == "periodization":
        return position.clamp(max=size - 1)
    if mode == "periodic":
        return position % size
    return mirrored(position, size, repeats_edge=mode == "symmetric")


class FramedKernel(Kernel):
    """From a signal to its lowpass and its bands, which have an axis of their own, or the adjoint.

    Here the border is made in place, around a backend's planar kernel. Autograd would pass over the
    whole signal for each piece of it.
    """

    linear = True

    def __init__(self, stage: PlanarKernel, frame: Frame, adjoint: bool) -> None:
        self.stage, self.frame, self.adjoint = stage, frame, adjoint

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        return [self.merge(*inputs)] if self.adjoint else self.split(inputs[0])

    def backward(
        self, inputs: Sequence[Tensor], gradients: Gradients, needed: Sequence[bool]
    ) -> Gradients:
        if not self.adjoint:
            return [self.merge(*gradients)]
        assert gradients[0] is not None
        return self.split(gradients[0])

    def split(self, x: Tensor) -> list[Tensor]:
        rank = len(self.frame)
        if x.shape[-rank:] != totals(self.frame):
            signal, x = x, x.new_empty(*x.shape[:-rank], *totals(self.frame))
            inside(x, self.frame).copy_(signal)
            for border, lines, dim, samples in self._borders(x):
                if samples is None:
                    border.zero_()
                else:
                    border.copy_(_picked(lines, dim, samples))
        planes = self._kept(self.stage.run(x, False))
        bands = torch.stack([planes[k] for k in BAND_PLANES[rank]], -rank - 1)
        return [planes[0].clone(memory_format=torch.contiguous_format), bands]

    def merge(self, lowpass: Tensor | None, bands: Tensor | None) -> Tensor:
        """None counts as zeros."""
        rank, like = len(self.frame), lowpass if lowpass is not None else bands
        assert like is not None
        whole = like.new_empty(*like.shape[:2], 2**rank, *[n // 2 for n in totals(self.frame)])
        for axis in self.frame:
            whole.narrow(axis.dim, axis.kept, axis.total // 2 - axis.kept).zero_()
        planes = self._kept(whole)
        sources = itertools.repeat(None) if bands is None else bands.unbind(-rank - 1)
        for k, source in [(0, lowpass), *zip(BAND_PLANES[rank], sources, strict=False)]:
            planes[k].zero_() if source is None else planes[k].copy_(source)
        x = self.stage.run(whole, True)
        for border, lines, dim, samples in reversed(list(self._borders(x))):
            if samples is not None:
                lines.scatter_add_(dim, _spread(samples, dim, border.shape), border.clone())
        signal = inside(x, self.frame)
        return x if signal.shape == x.shape else signal.clone(memory_format=torch.contiguous_format)

    def _kept(self, planes: Tensor) -> Sequence[Tensor]:
        for axis in self.frame:
            planes = planes.narrow(axis.dim, 0, axis.kept)
        return planes.unbind(-len(self.frame) - 1)

    def _borders(self, x: Tensor) -> Iterator[tuple[Tensor, Tensor, int, Tensor | None]]:
        """Each piece of border, the lines that it continues, their axis, and its samples."""
        for done, axis in enumerate(self.frame, start=1):
            lines, end = inside(x, self.frame[done:]), axis.before + axis.size
            for start, count in ((0, axis.before), (end, axis.total - end)):
                samples = None
                if axis.mode != "zero":
                    samples = axis.samples(x.device).narrow(0, start, count)
                if count:
                    border = lines.narrow(axis.dim, start, count)
                    yield border, inside(lines, (axis,)), axis.dim, samples


def _spread(samples: Tensor, dim: int, shape: Sequence[int]) -> Tensor:
    return samples.view(-1, *[1] * (-1 - dim)).expand(*shape)


def _picked(lines: Tensor, dim: int, samples: Tensor) -> Tensor:
    """`index_select`, which would first copy all of the lines into order."""
    shape = list(lines.shape)
    shape[dim] = len(samples)
    return lines.gather(dim, _spread(samples, dim, shape))
