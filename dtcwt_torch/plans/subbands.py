"""Which part of the spectrum a band covers, and the order of a two-branch level's bands.

A branch is the lowpass or highpass filter along one axis, and a subband is one choice of branch
along each axis. In a dual tree it gives 2^(axes - 1) complex bands, one for each choice of side
(the sign of j in tree 0 + j tree 1) along the outer axes, which are all but the last. A slot is a
band's index along its level's axis of bands.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

LOW, HIGH = 0, 1
_ORDER_3D = ((0, 1, 0), (1, 0, 0), (1, 1, 0), (0, 0, 1), (0, 1, 1), (1, 0, 1), (1, 1, 1))

# By number of axes, the slots of each subband's bands, side + before - along each outer axis.
SLOTS: dict[int, dict[tuple[int, ...], tuple[int, ...]]] = {
    1: {(HIGH,): (0,)},
    2: {(HIGH, LOW): (0, 5), (HIGH, HIGH): (1, 4), (LOW, HIGH): (2, 3)},
    3: {branches: tuple(range(4 * k, 4 * k + 4)) for k, branches in enumerate(_ORDER_3D)},
}
BAND_COUNTS = {1: 1, 2: 6, 3: 28}

# Along each axis, a band's index in order of frequency, and its side.
BandKey = tuple[tuple[int, int], ...]


def sides(axes: int) -> list[tuple[int, ...]]:
    """For each band of a subband, the sign of j in tree 0 + j tree 1 along each axis."""
    return [(*outer, 1) for outer in itertools.product((1, -1), repeat=axes - 1)]


def bands_in_order(axes: int) -> tuple[BandKey, ...]:
    """Return the key of each band of a level, in the order of the slots."""
    by_slot = {
        slot: tuple(zip(branches, signs, strict=True))
        for branches, slots in SLOTS[axes].items()
        for slot, signs in zip(slots, sides(axes), strict=True)
    }
    return tuple(by_slot[slot] for slot in sorted(by_slot))


def frequency_rank(path: Sequence[int]) -> int:
    """Return the index, in rising frequency, of the band that a path of branches leads to.

    Decimating a highpass mirrors its spectrum, so the path is the Gray code of that index.
    """
    rank = 0
    for branch in path:
        rank = 2 * rank + (branch ^ rank & 1)
    return rank


def orientation(band: BandKey) -> float:
    """Return the angle in degrees of the edges that a band responds to, by its centre frequency."""
    (down, side), (across, _) = band[0], band[-1]
    return math.degrees(math.atan2(across + 0.5, side * (down + 0.5)))


def tree_mixing(outer_axes: int) -> np.ndarray:
    """The orthonormal matrix from trees to the real and imaginary parts of complex bands."""
    bands = np.array([[1, 1j]])
    for _ in range(outer_axes):
        bands = np.kron(np.array([[1, 1j], [1, -1j]]) / math.sqrt(2), bands)
    return np.stack([bands.real, bands.imag], axis=1).reshape(2 * len(bands), -1)
