"""The order of the bands of a two-branch level, which three families share."""

import itertools

LOW, HIGH = 0, 1
_ORDER_3D = ((0, 1, 0), (1, 0, 0), (1, 1, 0), (0, 0, 1), (0, 1, 1), (1, 0, 1), (1, 1, 1))

# The bands that each choice of branches gives, + before - along each outer axis.
SLOTS: dict[int, dict[tuple[int, ...], tuple[int, ...]]] = {
    1: {(HIGH,): (0,)},
    2: {(HIGH, LOW): (0, 5), (HIGH, HIGH): (1, 4), (LOW, HIGH): (2, 3)},
    3: {branches: tuple(range(4 * k, 4 * k + 4)) for k, branches in enumerate(_ORDER_3D)},
}
BAND_COUNTS = {1: 1, 2: 6, 3: 28}

# Along each axis, a band's branch in order of frequency, and its side.
BandKey = tuple[tuple[int, int], ...]


def sides(axes: int) -> list[tuple[int, ...]]:
    """For each band of a subband, the sign of j in tree 0 + j tree 1 along each axis."""
    return [(*outer, 1) for outer in itertools.product((1, -1), repeat=axes - 1)]


def bands_in_order(axes: int) -> tuple[BandKey, ...]:
    by_slot = {
        slot: tuple(zip(branches, signs, strict=True))
        for branches, slots in SLOTS[axes].items()
        for slot, signs in zip(slots, sides(axes), strict=True)
    }
    return tuple(by_slot[slot] for slot in sorted(by_slot))
