"""One level of the real DWT, with PyWavelets' sizes and borders, as a stage of a plan.

The stage's two trees are the lowpass and the highpass. The signal is first extended until the stage
makes every coefficient, and any that it makes beyond those are dropped. The inverse is the adjoint
of such a level with the synthesis filters reversed.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ..._torch import Shape
from ...backends.cache import cached
from ...filters._taps import Taps
from ...transforms.recording import size_of
from ..filterbank import analyse, synthesise
from ..filterbank.plan import Bank, Plan, Stage, Subband, Tree, parsed
from ..fused import Reference, fused
from ..indexing import selected
from ..table import fused_kernels
from .extension import BAND_PLANES, Axis, Frame, inside, totals

# The plan's text, the mode, and the number of taps along each axis.
Level = tuple[str, str, Shape]
# The modes whose border the stage itself makes.
_STAGE_MODES = ("zero", "periodization")


def level_of(filters: Sequence[tuple[Taps, Taps]], mode: str, inverse: bool) -> Level:
    """From the lowpass and highpass along each axis. The synthesis filters come reversed."""
    return _level(tuple([(low.tobytes(), high.tobytes()) for low, high in filters]), mode, inverse)


@cached  # Some programs make their layer on every call.
def _level(values: tuple[tuple[bytes, bytes], ...], mode: str, inverse: bool) -> Level:
    filters = [(np.frombuffer(low), np.frombuffer(high)) for low, high in values]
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
    text, _, lengths = level
    rank = len(lengths)
    frame = _frame(level, size_of(x, rank))

    def spelling(x: Tensor) -> list[Tensor]:
        for axis in frame:
            x = _extended(x, axis)
        planes = list(analyse(text, x))
        for axis in frame:
            planes = [p[_every_other(axis, start)] for p in planes for start in (0, 1)]
        bands = torch.stack([planes[k] for k in BAND_PLANES[rank]], x.ndim - rank)
        return [planes[0].contiguous(), bands]

    return _run(text, frame, False, spelling, x)


def merge(level: Level, lowpass: Tensor, bands: Tensor) -> Tensor:
    """The adjoint of `split`, in a mode whose border the stage makes, for the largest size."""
    text, mode, lengths = level
    rank = len(lengths)
    counts = size_of(lowpass, rank)
    excess = [0 if mode == "periodization" else taps - 2 for taps in lengths]
    size = [2 * count - extra for count, extra in zip(counts, excess, strict=True)]
    if min(size) < 1:
        raise ValueError(
            f"coefficients of size {tuple(counts)} are too few for filters of {lengths} taps in "
            "this mode; give the inverse the wave and mode of the forward transform"
        )
    frame = _frame(level, size)

    def spelling(lowpass: Tensor, bands: Tensor) -> list[Tensor]:
        by_plane = dict(zip(BAND_PLANES[rank], bands.unbind(-rank - 1), strict=True))
        planes = [lowpass, *[by_plane[k] for k in range(1, 2**rank)]]
        for axis in frame[::-1]:
            pairs, dim = zip(planes[::2], planes[1::2], strict=True), lowpass.ndim + axis.dim
            planes = [torch.stack(pair, dim + 1).flatten(dim, dim + 1) for pair in pairs]
        return [inside(synthesise(text, planes, totals(frame)), frame).contiguous()]

    return _run(text, frame, True, spelling, lowpass, bands)[0]


def band_size(level: Level, size: Sequence[int]) -> Shape:
    return tuple([axis.kept for axis in _frame(level, size)])


def _run(
    text: str, frame: Frame, adjoint: bool, spelling: Reference, *inputs: Tensor
) -> Sequence[Tensor]:
    kernels = fused_kernels(*inputs)
    if kernels is None:
        return spelling(*inputs)
    stage = kernels.planar(parsed(text), totals(frame), False)
    return fused(kernels.framed(stage, frame, adjoint), spelling, *inputs)


def _frame(level: Level, size: Sequence[int]) -> Frame:
    _, mode, lengths = level
    axes = []
    for dim, (n, taps) in enumerate(zip(size, lengths, strict=True), start=-len(size)):
        kept = (n + 1 if mode == "periodization" else n + taps - 1) // 2
        before = 0 if mode in _STAGE_MODES else taps - 2
        axes.append(Axis(dim, n, before, 2 * kept + before + before % 2, kept, mode))
    return tuple(axes)


def _every_other(axis: Axis, start: int) -> tuple[Any, ...]:
    return (..., slice(start, 2 * axis.kept, 2), *[slice(None)] * (-1 - axis.dim))


def _extended(x: Tensor, axis: Axis) -> Tensor:
    if axis.mode == "zero":
        return pad(x, (0, 0) * (-1 - axis.dim) + (0, axis.total - axis.size))
    return selected(x, axis.dim, axis.samples(x.device))
