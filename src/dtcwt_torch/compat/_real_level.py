"""One level of the real DWT, with PyWavelets' sizes and borders, as a stage of a plan.

The stage's two trees are the lowpass and the highpass. The signal is first extended until the stage
makes every coefficient, and any that it makes beyond those are dropped. The inverse is the adjoint
of such a level with the synthesis filters reversed.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..filters._taps import Taps
from ..kernels.backends import fused_kernels
from ..kernels.constants import tensor_cache
from ..kernels.fused import Gradients, Kernel, fused
from ..kernels.linear import analyse, synthesise
from ..kernels.plan import Bank, Plan, Shape, Stage, Subband, Tree, parsed
from ..kernels.plan_kernels import PlanarKernel
from ..transforms.recording import size_of

# The plan's text, the mode, and the number of taps along each axis.
Level = tuple[str, str, Shape]
# The modes whose border the stage itself makes.
_STAGE_MODES = ("zero", "periodization")
# Which of the stage's planes each band is. Planes count highpasses, the last axis fastest.
_BAND_PLANES = {1: (1,), 2: (2, 1, 3)}


def level_of(filters: Sequence[tuple[Taps, Taps]], mode: str, inverse: bool) -> Level:
    """From the lowpass and highpass along each axis. The synthesis filters come reversed."""
    banks = []
    for low, high in filters:
        middle = (len(low) + inverse) // 2
        origin = {"zero": 1, "periodization": middle}.get(mode, len(low) - 1)
        banks.append(Bank.of(2, [(Tree(low, origin), Tree(high, origin))]))
    subband = Subband((0,) * len(banks), 1)
    stage = Stage(0, tuple(banks), (subband,), "periodic" if mode == "periodization" else "zero")
    return Plan((stage,), (1,), (0,), True).text, mode, tuple([len(low) for low, _ in filters])


def split(level: Level, x: Tensor) -> Sequence[Tensor]:
    """The lowpass, and the bands with an axis of their own."""
    text, mode, lengths = level
    axes = _axes(level, size_of(x, len(lengths)))

    def spelling(x: Tensor) -> list[Tensor]:
        for axis in axes:
            x = _extended(x, axis, mode)
        planes = list(analyse(text, x))
        for axis in axes:
            planes = [p[_every_other(axis, start)] for p in planes for start in (0, 1)]
        bands = torch.stack([planes[k] for k in _BAND_PLANES[len(axes)]], x.ndim - len(axes))
        return [planes[0].contiguous(), bands]

    kernel = _kernel(level, axes, False, x)
    return spelling(x) if kernel is None else fused(kernel, spelling, x)


def merge(level: Level, lowpass: Tensor, bands: Tensor) -> Tensor:
    """The adjoint of `split`, in a mode whose border the stage makes, for the largest size."""
    text, mode, lengths = level
    counts = size_of(lowpass, len(lengths))
    excess = [0 if mode == "periodization" else taps - 2 for taps in lengths]
    size = [2 * count - extra for count, extra in zip(counts, excess, strict=True)]
    if min(size) < 1:
        raise ValueError(
            f"coefficients of size {tuple(counts)} are too few for filters of {lengths} taps in "
            "this mode; give the inverse the wave and mode of the forward transform"
        )
    axes = _axes(level, size)

    def spelling(lowpass: Tensor, bands: Tensor) -> list[Tensor]:
        by_plane = dict(zip(_BAND_PLANES[len(axes)], bands.unbind(-len(axes) - 1), strict=True))
        planes = [lowpass, *[by_plane[k] for k in range(1, 2 ** len(axes))]]
        for axis in axes[::-1]:
            pairs, dim = zip(planes[::2], planes[1::2], strict=True), lowpass.ndim + axis.dim
            planes = [torch.stack(pair, dim + 1).flatten(dim, dim + 1) for pair in pairs]
        return [_inside(synthesise(text, planes, _totals(axes)), axes).contiguous()]

    kernel = _kernel(level, axes, True, lowpass, bands)
    return (
        spelling(lowpass, bands) if kernel is None else fused(kernel, spelling, lowpass, bands)
    )[0]


class _Axis(NamedTuple):
    """`size` samples, from position `before` of `total`, give `kept` coefficients."""

    dim: int
    size: int
    before: int
    total: int
    kept: int


def _axes(level: Level, size: Sequence[int]) -> list[_Axis]:
    _, mode, lengths = level
    axes = []
    for dim, (n, taps) in enumerate(zip(size, lengths, strict=True), start=-len(size)):
        kept = (n + 1 if mode == "periodization" else n + taps - 1) // 2
        before = 0 if mode in _STAGE_MODES else taps - 2
        axes.append(_Axis(dim, n, before, 2 * kept + before + before % 2, kept))
    return axes


def _totals(axes: Sequence[_Axis]) -> Shape:
    return tuple([axis.total for axis in axes])


def _every_other(axis: _Axis, start: int) -> tuple[Any, ...]:
    return (..., slice(start, 2 * axis.kept, 2), *[slice(None)] * (-1 - axis.dim))


def _inside(x: Tensor, axes: Sequence[_Axis]) -> Tensor:
    for axis in axes:
        x = x.narrow(axis.dim, axis.before, axis.size)
    return x


def _extended(x: Tensor, axis: _Axis, mode: str) -> Tensor:
    if mode == "zero":
        return pad(x, (0, 0) * (-1 - axis.dim) + (0, axis.total - axis.size))
    return x.index_select(
        x.ndim + axis.dim, _samples(axis.size, axis.before, axis.total, mode, x.device)
    )


@tensor_cache
def _samples(size: int, before: int, total: int, mode: str, device: torch.device) -> Tensor:
    """The sample at each position of the extended signal."""
    position = torch.arange(-before, total - before, device=device)
    if mode == "periodization":
        return position.clamp(max=size - 1)
    if mode == "periodic":
        return position % size
    repeats_edge = mode == "symmetric"
    period = 2 * size if repeats_edge else max(2 * size - 2, 1)
    position = position % period
    return torch.minimum(position, period - int(repeats_edge) - position)


def _kernel(level: Level, axes: list[_Axis], adjoint: bool, *inputs: Tensor) -> Kernel | None:
    kernels = fused_kernels(*inputs)
    if kernels is None:
        return None
    stage = kernels.planar(parsed(level[0]), _totals(axes), False)
    assert isinstance(stage, PlanarKernel)
    return _LevelKernel(stage, axes, level[1], adjoint)


class _LevelKernel(Kernel):
    """Makes the border in place. Autograd would pass over the whole signal for each piece of it."""

    linear = True

    def __init__(self, stage: PlanarKernel, axes: list[_Axis], mode: str, adjoint: bool) -> None:
        self.stage, self.axes, self.mode, self.adjoint = stage, axes, mode, adjoint

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        return self._merge(inputs) if self.adjoint else self._split(inputs[0])

    def backward(
        self, inputs: Sequence[Tensor], gradients: Gradients, needed: Sequence[bool]
    ) -> Gradients:
        if not self.adjoint:
            return self._merge(gradients)
        assert gradients[0] is not None
        return self._split(gradients[0])

    def _split(self, x: Tensor) -> list[Tensor]:
        rank, totals = len(self.axes), _totals(self.axes)
        if x.shape[-rank:] != totals:
            signal, x = x, x.new_empty(*x.shape[:-rank], *totals)
            _inside(x, self.axes).copy_(signal)
            for border, lines, dim, samples in self._borders(x):
                if samples is None:
                    border.zero_()
                else:
                    border.copy_(_picked(lines, dim, samples))
        planes = self._kept(self.stage.run(x, False))
        bands = torch.stack([planes[k] for k in _BAND_PLANES[rank]], -rank - 1)
        return [planes[0].clone(memory_format=torch.contiguous_format), bands]

    def _merge(self, given: Gradients) -> list[Tensor]:
        rank, (lowpass, bands) = len(self.axes), given
        like = lowpass if lowpass is not None else bands
        assert like is not None
        whole = like.new_empty(*like.shape[:2], 2**rank, *[n // 2 for n in _totals(self.axes)])
        for axis in self.axes:
            whole.narrow(axis.dim, axis.kept, axis.total // 2 - axis.kept).zero_()
        planes = self._kept(whole)
        sources = itertools.repeat(None) if bands is None else bands.unbind(-rank - 1)
        for k, source in [(0, lowpass), *zip(_BAND_PLANES[rank], sources, strict=False)]:
            planes[k].zero_() if source is None else planes[k].copy_(source)
        x = self.stage.run(whole, True)
        for border, lines, dim, samples in reversed(list(self._borders(x))):
            if samples is not None:
                lines.scatter_add_(dim, _spread(samples, dim, border.shape), border.clone())
        inside = _inside(x, self.axes)
        return [
            x if inside.shape == x.shape else inside.clone(memory_format=torch.contiguous_format)
        ]

    def _kept(self, planes: Tensor) -> Sequence[Tensor]:
        for axis in self.axes:
            planes = planes.narrow(axis.dim, 0, axis.kept)
        return planes.unbind(-len(self.axes) - 1)

    def _borders(self, x: Tensor) -> Iterator[tuple[Tensor, Tensor, int, Tensor | None]]:
        """Each piece of border, the lines that it continues, their axis, and its samples."""
        for done, axis in enumerate(self.axes, start=1):
            lines, end = _inside(x, self.axes[done:]), axis.before + axis.size
            for start, count in ((0, axis.before), (end, axis.total - end)):
                samples = None
                if self.mode != "zero":
                    every = _samples(axis.size, axis.before, axis.total, self.mode, x.device)
                    samples = every.narrow(0, start, count)
                if count:
                    border = lines.narrow(axis.dim, start, count)
                    yield border, _inside(lines, [axis]), axis.dim, samples


def _spread(samples: Tensor, dim: int, shape: Sequence[int]) -> Tensor:
    return samples.view(-1, *[1] * (-1 - dim)).expand(*shape)


def _picked(lines: Tensor, dim: int, samples: Tensor) -> Tensor:
    """`index_select`, which would first copy all of the lines into order."""
    shape = list(lines.shape)
    shape[dim] = len(samples)
    return lines.gather(dim, _spread(samples, dim, shape))
