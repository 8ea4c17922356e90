"""Kingsbury's transform at every shift: its filters spread apart, and nothing is decimated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from .._torch import Shape
from ..backends.precision import widened
from ..filters._named import BiortLike, QShiftLike
from ..ops.undecimated import UNDECIMATED, reference, runs
from ..ops.undecimated.levels import UndecimatedLevel, levels_of
from ..transforms.base import Bands, Transform
from ..transforms.sizes import UndecimatedSizes
from .fir import FirTransform
from .learnable import LearnableTaps, dual_tree, with_every_tap


class Undecimated(Transform):
    """Sample `2^j m + 2^(j-1) - 1` of a band of level j is sample m of the DT-CWT's."""

    sizes = UndecimatedSizes()
    has_tree_axis = True

    def __init__(self, decimated: Transform) -> None:
        assert isinstance(decimated, FirTransform)
        self.decimated, self.axes, self.bands = decimated, decimated.axes, decimated.bands
        self.origin = f"Undecimated{decimated.origin}"
        self.symmetric = decimated.symmetric

    def fixed(self) -> Transform:
        return Undecimated(self.decimated.fixed())

    def learned(self) -> tuple[Tensor, ...]:
        return self.decimated.learned()

    def using(self, learned: Sequence[Tensor]) -> Transform:
        return Undecimated(self.decimated.using(learned))

    def exportable(self, x: Tensor, levels: int) -> Tensor:
        return x

    def _lowpass_trees(self, levels: int) -> Shape:
        return (2 * self.axes,) if levels else ()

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
        return self.decimated.plans[int(inverts)], first, inverts, (True, *wanted)

    def _learned_run(
        self, first: int, wanted: tuple[bool, ...], inverts: bool, like: Tensor
    ) -> runs.Run:
        plans, gain = self.decimated.plans[int(inverts)], runs.gain_of(inverts)
        taps = (gain * self.learned()[0]).to(like.dtype)
        fixed = levels_of((plans[0], with_every_tap(plans[1], True)), first, wanted, gain)
        levels = tuple([level if level[2] == 1 else _with_taps(level, taps) for level in fixed])
        return runs.Run(levels, self.axes, self.symmetric, inverts)


def undecimated(
    axes: int, biort: BiortLike, qshift: QShiftLike | LearnableTaps, mode: str
) -> Transform:
    return Undecimated(dual_tree(axes, biort, qshift, mode))


def _with_taps(level: UndecimatedLevel, taps: Tensor) -> UndecimatedLevel:
    """`taps` stands for `Bank.taps`. A highpass takes its samples from the other tree."""
    filters = [
        [
            (source, at, taps[b, t, (b + t) % 2 :: 2].unbind())
            for t, (source, at, _) in enumerate(pair)
        ]
        for b, pair in enumerate(level[0])
    ]
    return tuple([(a, b) for a, b in filters]), level[1], level[2]
