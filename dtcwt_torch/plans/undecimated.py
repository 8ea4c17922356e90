"""The filters of undecimated levels, made by dilating those of a plan."""

from collections.abc import Sequence
from typing import Any

from .._cache import cached_for_compiler
from .._torch import Shape
from .plan import parsed

# These are plain tuples, which torch.compile can take as constants.
# (source tree, offsets, weights). Only the reference takes weights that are tensors.
Filter = tuple[int, tuple[int, ...], tuple[Any, ...]]
# (vertical branch, horizontal branch, slots as in `plan.Subband`). A level lists its lowpass first.
Subband = tuple[int, int, tuple[int, ...]]
# (both trees' filters for each branch, subbands, number of source trees along an axis).
UndecimatedLevel = tuple[tuple[tuple[Filter, Filter], ...], tuple[Subband, ...], int]


def slot_count(level: UndecimatedLevel) -> int:
    return sum([len(slots) for _, _, slots in level[1]])


@cached_for_compiler
def levels_of(
    plans: tuple[str, str], first: int, wanted: tuple[bool, ...], gain: float
) -> tuple[UndecimatedLevel, ...]:
    """Build the undecimated levels from `first` on, counted from 0, with taps times `gain`.

    `plans` has the first level's plan and the later levels'. An unwanted level keeps its lowpass.
    """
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
    """Dilate a `plan.Bank` filter for a level counted from 0. Later ones read interleaved trees."""
    places, weights = zip(
        *[(i, gain * tap) for i, tap in enumerate(taps, start) if tap], strict=True
    )
    if level == 0:
        return 0, places, weights
    # Half a step back keeps each level centred on the one before.
    return places[0] % 2, tuple([i // 2 * 2**level - 2 ** (level - 1) for i in places]), weights


def output_shapes(
    levels: Sequence[UndecimatedLevel], planes: int, size: Sequence[int]
) -> list[Shape]:
    bands = [(planes, slot_count(level), *size, 2) for level in levels if slot_count(level)]
    return [(planes, 2 * len(size), *size), *bands]


def source_shape(levels: Sequence[UndecimatedLevel], planes: int, size: Sequence[int]) -> Shape:
    return planes, levels[0][2] ** len(size), *size
