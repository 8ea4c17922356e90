"""Kingsbury's transform at every shift: its filters are dilated, and nothing is decimated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from .._cache import cached_for_compiler
from .._torch import Shape
from ..backends.precision import widened
from ..filters._named import BiortLike, QShiftLike
from ..ops.undecimated import UNDECIMATED, reference, runs
from ..plans.bands import BandTable
from ..plans.plan import level_plan, parsed
from ..plans.sizes import UndecimatedTreeSizes
from ..plans.spec import origin_with
from ..plans.undecimated import UndecimatedLevel, levels_of
from ..transforms.base import Bands, Transform
from . import volumes
from .fir import FirTransform, PlanPairs
from .learnable import LearnableTaps, dual_tree, with_every_tap


class Undecimated(Transform):
    """The undecimated dual tree.

    Sample `2^j m + 2^(j-1) - 1` of a band of level j is sample m of the DT-CWT's.
    """

    sizes = UndecimatedTreeSizes()
    has_tree_axis = True

    def __init__(self, decimated: Transform, axes: int | None = None) -> None:
        """Take the filters of `decimated`. With `axes`, apply them along only that many axes."""
        assert isinstance(decimated, FirTransform)
        self.decimated, self.axes, self.bands = decimated, axes or decimated.axes, decimated.bands
        self.plans = decimated.plans if axes is None else _plans_along(decimated.plans, axes)
        self.origin = origin_with(decimated.origin, "is_undecimated", True)
        self.symmetric = decimated.symmetric

    def fixed(self) -> Transform:
        return type(self)(self.decimated.fixed())

    def learned(self) -> tuple[Tensor, ...]:
        return self.decimated.learned()

    def using(self, learned: Sequence[Tensor]) -> Transform:
        return type(self)(self.decimated.using(learned))

    def band_table(self, inverse: bool = False) -> BandTable:
        return self.decimated.band_table(inverse)

    def exportable(self, x: Tensor, levels: int) -> Tensor:
        return x

    def _lowpass_trees(self, levels: int) -> Shape:
        return (2**self.axes,) if levels else ()

    def _analyse(
        self, x: Tensor, first: int, wanted: tuple[bool, ...]
    ) -> tuple[Tensor, list[Tensor]]:
        x = widened(x)
        if self.learned():  # No kernel takes taps that are tensors.
            lowpass, *bands = runs.analyse(
                reference.split, x, self._learned_run(first, wanted, False, x)
            )
        else:
            lowpass, *bands = UNDECIMATED.analyse(x, *self._settings(first, wanted, False))
        return lowpass, bands

    def _synthesise(
        self, lowpass: Tensor, bands: Bands, first: int, size: Shape, adjoint: bool = False
    ) -> Tensor:
        wanted = tuple([band is not None for band in bands])
        outputs = [lowpass, *[band for band in bands if band is not None]]
        if self.learned():
            return runs.synthesise(
                reference.merge, outputs, self._learned_run(first, wanted, not adjoint, lowpass)
            )
        source = (*self._lowpass_trees(first), *size)
        return UNDECIMATED.synthesise(outputs, source, *self._settings(first, wanted, not adjoint))

    def _settings(self, first: int, wanted: tuple[bool, ...], inverts: bool) -> tuple[Any, ...]:
        return self.plans[int(inverts)], first, inverts, (True, *wanted)

    def _learned_run(
        self, first: int, wanted: tuple[bool, ...], inverts: bool, like: Tensor
    ) -> runs.LevelGroup:
        plans, gain = self.plans[int(inverts)], runs.gain_of(inverts)
        taps = (gain * self.learned()[0]).to(like.dtype)
        fixed = levels_of((plans[0], with_every_tap(plans[1], True)), first, wanted, gain)
        levels = tuple([level if level[2] == 1 else _with_taps(level, taps) for level in fixed])
        return runs.LevelGroup(levels, self.axes, self.symmetric, inverts)


class UndecimatedVolume(Undecimated):
    """The undecimated dual tree in 3D.

    Each level is a 1D level along the depth and a 2D one on each slice. torch combines their trees.
    """

    def _analyse(
        self, x: Tensor, first: int, wanted: tuple[bool, ...]
    ) -> tuple[Tensor, list[Tensor]]:
        lines, slices, bands = Undecimated(self.decimated, 1), Undecimated(self.decimated, 2), []
        for level, is_wanted in enumerate(wanted, start=first):
            low, high = lines._analyse(volumes.as_lines(x, level), level, (is_wanted,))
            x, of_low = slices._analyse(volumes.as_slices(low, level), level, (is_wanted,))
            x = volumes.as_lowpass(x)
            if is_wanted:
                trees = volumes.as_slices(high[0].transpose(-1, -2), level)
                flat, of_high = slices._analyse(trees, level, (True,))
                bands.append(volumes.combined(of_low[0], of_high[0], flat))
        return x, bands

    def _synthesise(
        self, lowpass: Tensor, bands: Bands, first: int, size: Shape, adjoint: bool = False
    ) -> Tensor:
        lines, slices = Undecimated(self.decimated, 1), Undecimated(self.decimated, 2)
        for level, band in list(enumerate(bands, start=first))[::-1]:
            of_low = high = None
            if band is not None:
                of_low, of_high, flat = volumes.separated(band)
                trees = slices._synthesise(flat, [of_high], level, size[1:], adjoint)
                high = volumes.from_slices(trees, level).transpose(-1, -2)
            trees = slices._synthesise(
                volumes.from_lowpass(lowpass), [of_low], level, size[1:], adjoint
            )
            merged = lines._synthesise(
                volumes.from_slices(trees, level), [high], level, size[:1], adjoint
            )
            lowpass = volumes.from_lines(merged, level)
        return lowpass


def undecimated(
    axes: int, biort: BiortLike, qshift: QShiftLike | LearnableTaps, mode: str
) -> Transform:
    return at_every_shift(dual_tree(axes, biort, qshift, mode))


def at_every_shift(decimated: Transform) -> Transform:
    """Return the undecimated form of a dual-tree transform."""
    return UndecimatedVolume(decimated) if decimated.axes == 3 else Undecimated(decimated)


@cached_for_compiler
def _plans_along(plans: PlanPairs, axes: int) -> PlanPairs:
    """Return plans with the same filters for another number of axes."""

    def along(text: str) -> str:
        plan = parsed(text)
        return level_plan(axes, plan.stages[0].banks[0], plan.stages[0].border, plan.repeat_padding)

    (a, b), (c, d) = plans
    return (along(a), along(b)), (along(c), along(d))


def _with_taps(level: UndecimatedLevel, taps: Tensor) -> UndecimatedLevel:
    """Replace a level's weights with those of `taps`, a tensor laid out as `Bank.taps`.

    A highpass takes its samples from the other tree.
    """
    filters = [
        [
            (source, at, taps[b, t, (b + t) % 2 :: 2].unbind())
            for t, (source, at, _) in enumerate(pair)
        ]
        for b, pair in enumerate(level[0])
    ]
    return tuple([(a, b) for a, b in filters]), level[1], level[2]
