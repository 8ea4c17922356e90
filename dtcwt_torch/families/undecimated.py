"""Kingsbury's transform at every shift: its filters spread apart, and nothing is decimated."""

from __future__ import annotations

import math
from collections.abc import Sequence

from torch import Tensor

from .._torch import Shape
from .._torch.modes import RECORDING, current_mode
from .._torch.private import untracked_view
from ..backends.cache import static
from ..backends.precision import widened
from ..filters._named import BiortLike, QShiftLike
from ..ops.filterbank.plan import parsed
from ..ops.fused import fused
from ..ops.table import fused_kernels
from ..ops.undecimated import reference as dilated
from ..ops.undecimated.reference import Filter, Level
from ..transforms.base import Bands, Transform
from ..transforms.sizes import UndecimatedSizes
from .fir import Plans
from .learnable import LearnableTaps, dual_tree, with_every_tap


class Undecimated(Transform):
    """Sample `2^j m + 2^(j-1) - 1` of a band of level j is sample m of the DT-CWT's."""

    sizes = UndecimatedSizes()
    has_tree_axis = True

    def __init__(self, decimated: Transform) -> None:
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
        leading, size = x.shape[: x.ndim - self.axes - (first > 0)], x.shape[-self.axes :]
        source = widened(x).reshape(math.prod(leading), 2 * self.axes if first else 1, *size)
        levels = self._levels(first, wanted, False, source)

        def spelling(source: Tensor) -> list[Tensor]:
            return dilated.analyse(levels, source, self.axes, self.symmetric)

        kernels = None if self.learned() else fused_kernels(source)
        if kernels is None:
            lowpass, *bands = spelling(source)
        else:
            kernel = kernels.dilated(levels, self.axes, self.symmetric, False, False)
            lowpass, *bands = fused(kernel, spelling, source)
        shape = (*leading, *[self.bands] * (self.bands > 1), *size, 2)
        lowpass = _shaped(lowpass, (*leading, 2 * self.axes, *size))
        return lowpass, [_shaped(band, shape) for band in bands]

    def _synthesise(
        self, lowpass: Tensor, bands: Bands, first: int, size: Shape, adjoint: bool = False
    ) -> Tensor:
        leading = lowpass.shape[: -self.axes - 1]
        planes, wanted = math.prod(leading), tuple([band is not None for band in bands])
        levels = self._levels(first, wanted, not adjoint, lowpass)
        outputs = [lowpass.reshape(planes, 2 * self.axes, *size)]
        outputs += [h.reshape(planes, self.bands, *size, 2) for h in bands if h is not None]

        def spelling(*outputs: Tensor) -> list[Tensor]:
            return [dilated.synthesise(levels, outputs, self.axes, self.symmetric, adjoint)]

        kernels = None if self.learned() else fused_kernels(*outputs)
        if kernels is None:
            (x,) = spelling(*outputs)
        else:
            kernel = kernels.dilated(levels, self.axes, self.symmetric, True, adjoint)
            (x,) = fused(kernel, spelling, *outputs)
        return _shaped(x, (*leading, *self._lowpass_trees(first), *size))

    def _levels(
        self, first: int, wanted: tuple[bool, ...], inverts: bool, like: Tensor
    ) -> tuple[Level, ...]:
        plans, learned = self.decimated.plans[int(inverts)], self.learned()  # type: ignore[attr-defined]
        # Each sample is now made twice over along each axis, once for each shift.
        gain = 0.5 if inverts else 1.0
        if not learned:
            return _levels(plans, first, wanted, gain)
        taps = (gain * learned[0]).to(like.dtype)
        levels = _levels((plans[0], with_every_tap(plans[1], True)), first, wanted, gain)
        return tuple([level if level[2] == 1 else _with_taps(level, taps) for level in levels])


def undecimated(
    axes: int, biort: BiortLike, qshift: QShiftLike | LearnableTaps, mode: str
) -> Transform:
    return Undecimated(dual_tree(axes, biort, qshift, mode))


def _shaped(x: Tensor, shape: Shape) -> Tensor:
    """A result that users may change in place, though a view of a kernel's output may not be."""
    return (
        x.reshape(shape) if current_mode() in RECORDING else untracked_view(x.contiguous(), shape)
    )


@static
def _levels(plans: Plans, first: int, wanted: tuple[bool, ...], gain: float) -> tuple[Level, ...]:
    levels = []
    for number, is_wanted in enumerate(wanted, start=first):
        (stage,) = parsed(plans[min(number, 1)]).stages
        bank, is_plane = stage.banks[0], len(stage.banks) == 2
        filters = [[_spread(taps, bank.start, number, gain) for taps in pair] for pair in bank.taps]
        subbands = [(b[0] if is_plane else 0, b[-1], slots) for b, _, slots in stage.subbands]
        kept = tuple(subbands if is_wanted else subbands[:1])
        levels.append((tuple([(a, b) for a, b in filters]), kept, 2 if number else 1))
    return tuple(levels)


def _spread(taps: Sequence[float], start: int, level: int, gain: float) -> Filter:
    """A filter of `plan.Bank` for a level counted from 0. Later ones read interleaved trees."""
    places, weights = zip(
        *[(i, gain * tap) for i, tap in enumerate(taps, start) if tap], strict=True
    )
    if level == 0:
        return 0, places, weights
    # Half a step back keeps each level centred on the one before.
    return places[0] % 2, tuple([i // 2 * 2**level - 2 ** (level - 1) for i in places]), weights


def _with_taps(level: Level, taps: Tensor) -> Level:
    """`taps` stands for `Bank.taps`. A highpass takes its samples from the other tree."""
    filters = [
        [
            (source, at, taps[b, t, (b + t) % 2 :: 2].unbind())
            for t, (source, at, _) in enumerate(pair)
        ]
        for b, pair in enumerate(level[0])
    ]
    return tuple([(a, b) for a, b in filters]), level[1], level[2]
