"""Each band's frequency, orientation, position, reach and noise, worked out from its filters.

In every family, a band's wavelet is a product of one wavelet along each axis. Levels count from 1.
"""

import functools
import itertools
import math
from typing import NamedTuple

from .._cache import cached
from .plan import parsed
from .real_bank import BAND_CHANNELS, parsed_bank
from .responses import Split
from .subbands import HIGH, LOW, BandKey, bands_in_order, frequency_rank, orientation, sides
from .wavelets import (
    Chain,
    FirFilter,
    Moments,
    SpectralFilter,
    moments,
    sampled_range,
    stride_of,
    support,
)

# A level whose wavelets exceed _MOST_SAMPLES is extrapolated from the last two sampled levels. The
# first _LEAST_LEVELS are always sampled.
_MOST_SAMPLES, _LEAST_LEVELS = 2**15, 3


class Factor(NamedTuple):
    """A band's wavelet along one axis, as the filters from its level's input on.

    Attributes:
        rank: Its place among the level's equal intervals of frequency. The lowpass has 0.
        side: -1 if its wavelet is the conjugate of the chain's, and otherwise 1.
        is_bandpass: Whether it uses the separate band-pass, which does not fill that interval.
    """

    chain: Chain
    rank: int
    side: int
    is_bandpass: bool = False


class Level(NamedTuple):
    """One level's filters: those of its lowpass, and each band's factor along each axis."""

    lowpass: Chain
    bands: tuple[tuple[Factor, ...], ...]


class Noise(NamedTuple):
    """A band's response to white noise of unit variance, and to a constant of 1.

    Attributes:
        variances: The noise's variance along its two principal axes in the complex plane. A real
            band's second is 0.
        leak: The magnitude of the response to the constant.
    """

    variances: tuple[float, float]
    leak: float


class BandTable:
    """The properties of the bands of a first level, and of any number of identical later ones.

    With `real_parts`, a band is sqrt(2) times the real part of the dual tree's.
    """

    def __init__(
        self, first: Level, later: Level, is_dual_tree: bool = True, real_parts: bool = False
    ) -> None:
        self._first, self._later, self.axes = first, later, len(first.bands[0])
        self._is_dual_tree, self._real_parts = is_dual_tree, real_parts
        self.keys: list[BandKey] = [tuple((f.rank, f.side) for f in band) for band in first.bands]

    def orientations(self) -> list[float]:
        """In 2D, the angle in degrees of the edges that each band answers to."""
        if not self._is_dual_tree:  # The diagonal band answers to 135 degrees as well.
            return [0.0, 90.0, 45.0]
        if len(self.keys) == 6:
            return [15.0 + 30 * band for band in range(6)]
        return [orientation(key) for key in self.keys]

    def centre_frequencies(self, level: int) -> list[float]:
        """How far the middle of each band is from zero frequency, in cycles a sample."""
        ratio = 1 + max(rank for key in self.keys for rank, _ in key)
        known = min(level, self._deepest)

        def along_axis(factor: Factor) -> float:
            if factor.is_bandpass:
                return self._moments(known, factor).frequency / ratio ** (level - known)
            return (factor.rank + 0.5) * 0.5 / ratio**level

        return [math.hypot(*map(along_axis, band)) for band in self._level_filters(level).bands]

    def centre(self, level: int) -> float:
        """The position of a level's first coefficient along any axis: its wavelets' mean centre."""
        if level > self._deepest:
            last, before = self.centre(self._deepest), self.centre(self._deepest - 1)
            share = (self._stride(level) - self._stride(self._deepest)) / (
                self._stride(self._deepest) - self._stride(self._deepest - 1)
            )
            return last + share * (last - before)
        centres = [
            self._moments(level, band[-1]).centre for band in self._level_filters(level).bands
        ]
        # Mirrored trees centre on a whole or half sample, which rounding should not blur.
        return round(sum(centres) / len(centres), 6)

    def support(
        self, level: int, with_lowpass: bool = False, grid_moves: bool = False
    ) -> tuple[int, int] | None:
        """The first and last samples that a level's first coefficients read, or None for all."""
        chains = {factor.chain for band in self._level_filters(level).bands for factor in band}
        chains |= {self._level_filters(level).lowpass} if with_lowpass else set()
        found = [support(self._lowpasses_before(level) + chain, grid_moves) for chain in chains]
        ends = [end for each in found for end in each or ()]
        return (min(ends), max(ends)) if ends else None

    def reach(self, level: int, grid_moves: bool = False) -> float:
        """The distance from `centre` that covers `support`, in whole samples, or infinity."""
        ends = self.support(level, grid_moves=grid_moves)
        if ends is None:
            return math.inf
        return max(math.ceil(abs(end - self.centre(level))) for end in ends)

    def carriers(self, level: int) -> list[tuple[float, ...]]:
        """Each band's phase step from one coefficient to the next along each axis, in radians."""
        level = min(level, self._deepest)
        stride = self._stride(level)
        return [
            tuple(stride * f.side * self._moments(level, f).turn for f in band)
            for band in self._level_filters(level).bands
        ]

    def noise(self, level: int) -> list[Noise]:
        if level <= self._deepest:
            return [self._noise(level, band) for band in self._level_filters(level).bands]
        wider, found = self._stride(level) / self._stride(self._deepest), []
        for last, before in zip(*map(self.noise, (self._deepest, self._deepest - 1)), strict=True):
            gain = (sum(last.variances) / (sum(before.variances) or 1)) ** (level - self._deepest)
            variances = gain * last.variances[0], gain * last.variances[1]
            found.append(Noise(variances, last.leak * wider ** (self.axes / 2)))
        return found

    def noise_gains(self, levels: int) -> list[list[float]]:
        """For each level and band, the RMS magnitude under white noise of unit variance."""
        return [[sum(band.variances) ** 0.5 for band in self.noise(j + 1)] for j in range(levels)]

    def _noise(self, level: int, band: tuple[Factor, ...]) -> Noise:
        # Along each axis but the last, a dual tree shares its energy between two sides.
        energy = 0.5 ** (self.axes - 1) if self._is_dual_tree else 1.0
        square, leak = complex(energy), energy**0.5
        for factor in band:
            own = self._moments(level, factor)
            energy, leak = energy * own.energy, leak * abs(own.total)
            square *= own.square if factor.side > 0 else own.square.conjugate()
        if self._real_parts:
            return Noise((energy + square.real, 0.0), 2**0.5 * leak)
        return Noise(((energy + abs(square)) / 2, max(energy - abs(square), 0) / 2), leak)

    def _level_filters(self, level: int) -> Level:
        return self._first if level == 1 else self._later

    def _lowpasses_before(self, level: int) -> Chain:
        """The lowpass filters of the levels before this one."""
        return self._first.lowpass + self._later.lowpass * (level - 2) if level > 1 else ()

    def _chain(self, level: int) -> Chain:
        return self._lowpasses_before(level) + self._level_filters(level).bands[0][0].chain

    def _stride(self, level: int) -> int:
        return stride_of(self._chain(level))

    def _moments(self, level: int, factor: Factor) -> Moments:
        return moments(self._lowpasses_before(level) + factor.chain)

    @functools.cached_property
    def _deepest(self) -> int:
        """The last level whose wavelets are sampled. Later ones are extrapolated."""
        levels = itertools.count(_LEAST_LEVELS)
        return next(j for j in levels if len(sampled_range(self._chain(j + 1))) > _MOST_SAMPLES)


@cached
def table_of_plans(plans: tuple[str, str], real_parts: bool, later_levels_train: bool) -> BandTable:
    first, later = _level_from_plan(plans[0], False), _level_from_plan(plans[1], later_levels_train)
    return BandTable(first, later, real_parts=real_parts)


def _level_from_plan(text: str, trains: bool) -> Level:
    plan, bands = parsed(text), {}
    # For each real array and axis, the filters that made it, and the branch of each.
    made: dict[int, list[tuple[Chain, tuple[int, ...]]]] = {0: [((), ())] * plan.axes}
    for source, banks, subbands, _ in plan.stages:
        for branches, target, slots in subbands:
            along_axes = [
                ((*chain, FirFilter(bank.stride, bank.start, bank.taps[b], trains)), (*path, b))
                for (chain, path), bank, b in zip(made[source], banks, branches, strict=True)
            ]
            if not slots:
                made[target] = along_axes
            for slot, signs in zip(slots, sides(plan.axes), strict=False):
                bands[slot] = tuple(
                    Factor(
                        chain, frequency_rank([min(b, HIGH) for b in path]), sign, path[-1] > HIGH
                    )
                    for (chain, path), sign in zip(along_axes, signs, strict=True)
                )
    return Level(made[plan.outputs[0]][0][0], tuple(bands[slot] for slot in sorted(bands)))


@cached
def table_of_real_bank(text: str) -> BandTable:
    """Return a real DWT's table. An undecimated bank has the same wavelets, and so this table."""
    bank = parsed_bank(text)
    low, high, start = bank.filters[0]
    factors = [Factor((FirFilter(2, start, (taps,)),), k, 1) for k, taps in enumerate((low, high))]
    bands = tuple(
        tuple(factors[channel >> bit & 1] for bit in reversed(range(bank.axes)))
        for channel in BAND_CHANNELS[bank.axes]
    )
    level = Level(factors[LOW].chain, bands)
    return BandTable(level, level, is_dual_tree=False)


@cached
def table_of_responses(
    wavelet: str, axes: int, first_kind: str, later_kind: str, linear_phase: bool
) -> BandTable:
    """Return the table of a frequency-domain transform. Each kind is a `Split.kind`."""

    def chain(kind: str, branch: int, side: int) -> Chain:
        split = Split(kind, branch, side, False, False, linear_phase)
        is_projection = kind not in ("first", "later")
        stride = 4 if kind == "later" or (is_projection and side) else 2
        return (SpectralFilter(stride, 1 if is_projection else 2, wavelet, split),)

    def level(kind: str) -> Level:
        bands = tuple(
            tuple(Factor(chain(kind, branch, 1), branch, side) for branch, side in key)
            for key in bands_in_order(axes)
        )
        return Level(chain(kind, LOW, 0), bands)

    return BandTable(level(first_kind), level(later_kind))
