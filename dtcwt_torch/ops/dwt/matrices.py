"""A level along one axis as a banded matrix, whose first and last rows have the border in them.

The kernels apply such matrices, and so know nothing of modes.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._cache import cached
from ..._torch import Shape
from ...plans.real_bank import UNDECIMATED, AxisFilters, RealBank, band_length
from .borders import border_terms

Weights = NDArray[np.float64]
# In a signal of this many filter lengths, the two borders are well apart.
_LONG_ENOUGH = 6


class MatrixRow(NamedTuple):
    """A row's weights. Row i reads positions `advance * i + start + step * k`, modulo the length.

    Attributes:
        weights: (k, channels read, values made). Analysis reads one channel, and makes a lowpass
            and a highpass value. Its adjoint reads those two, and makes neighbouring samples.
    """

    start: int
    weights: Weights


class Matrix(NamedTuple):
    """A banded matrix from `length` positions to `size`, in `count` rows.

    Every row is `usual`, apart from the first (`head`) and last (`tail`), which hold the border.
    """

    length: int
    size: int
    count: int  # type: ignore[assignment]
    advance: int
    step: int
    usual: MatrixRow
    head: tuple[MatrixRow, ...] = ()
    tail: tuple[MatrixRow, ...] = ()

    @property
    def width(self) -> int:
        return max(len(row.weights) for row in (self.usual, *self.head, *self.tail))


def matrices(
    bank: RealBank, size: Shape, first: int, levels: int, adjoint: bool
) -> list[list[Matrix]]:
    """Return the matrix of each level along each axis."""
    return [
        [
            _undecimated(filters, n, level, adjoint)
            if bank.mode == UNDECIMATED
            else _decimated(filters, bank.mode, n, adjoint)
            for filters, n in zip(bank.filters, inner, strict=True)
        ]
        for level, inner in enumerate(bank.sizes(size, levels)[:-1], start=first)
    ]


def _undecimated(filters: AxisFilters, n: int, level: int, adjoint: bool) -> Matrix:
    taps, step = np.array(filters.taps).T, 2**level % n
    if adjoint:
        row = MatrixRow((1 - filters.start - len(taps)) * step % n, taps[::-1, :, None])
    else:
        row = MatrixRow(filters.start * step % n, taps[:, None])
    return Matrix(n, n, n, 1, step, row)


def _decimated(filters: AxisFilters, mode: str, n: int, adjoint: bool) -> Matrix:
    """Return a decimated level's matrix. A long signal borrows its border rows from a short one."""
    short = min(n, _LONG_ENOUGH * len(filters.taps[0]) + n % 2)
    counts = band_length(n, len(filters.low), mode)
    rows = _usual_row(filters, adjoint), *_borders(filters, mode, short, adjoint)
    if adjoint:
        return Matrix(counts, n, (n + 1) // 2, 1, 1, *rows)
    return Matrix(n, counts, counts, 2, 1, *rows)


def _usual_row(filters: AxisFilters, adjoint: bool) -> MatrixRow:
    taps = np.array(filters.taps).T
    if not adjoint:
        return MatrixRow(filters.start, taps[:, None])
    # Coefficient i + j gives sample 2 i + phase the tap phase - start - 2 j.
    odd = filters.start % 2
    pairs = np.pad(taps, ((odd, odd), (0, 0))).reshape(-1, 2, 2)
    return MatrixRow(1 - len(pairs) - (filters.start - odd) // 2, pairs[::-1].swapaxes(1, 2))


@cached
def _borders(
    filters: AxisFilters, mode: str, n: int, adjoint: bool
) -> tuple[tuple[MatrixRow, ...], tuple[MatrixRow, ...]]:
    """Return the head and the tail: the rows before the usual ones, and the rows after them."""
    whole, usual, advance = _dense(filters, mode, n), _usual_row(filters, adjoint), 2 - adjoint
    if adjoint:
        pairs = np.pad(whole[:, :, 0], ((0, 0), (0, n % 2), (0, 0))).reshape(len(whole), -1, 2, 2)
        whole = pairs.transpose(1, 0, 3, 2)

    def is_usual(i: int) -> bool:
        begin = advance * i + usual.start
        end = begin + len(usual.weights)
        if begin < 0 or end > whole.shape[1] or (adjoint and 2 * i + 2 > n):
            return False
        is_alone = not (whole[i, :begin].any() or whole[i, end:].any())
        return is_alone and np.array_equal(whole[i, begin:end], usual.weights)

    begin = end = len(whole) // 2
    while end < len(whole) and is_usual(end):
        end += 1
    while begin > 0 and is_usual(begin - 1):
        begin -= 1
    rows = {i: _row(whole[i], advance * i) for i in (*range(begin), *range(end, len(whole)))}
    return tuple(rows.values())[:begin], tuple(rows.values())[begin:]


def _dense(filters: AxisFilters, mode: str, n: int) -> Weights:
    """Return the dense analysis matrix for n samples, as (coefficients, samples, 1, 2)."""
    taps = np.array(filters.taps).T
    rows = np.arange(band_length(n, len(filters.low), mode))[:, None]
    position = 2 * rows + filters.start + np.arange(len(taps))
    whole = np.zeros((len(rows), n, 2))
    for index, weight in border_terms(position, np.array(n), mode):
        np.add.at(whole, (rows, index), taps if weight is None else weight[..., None] * taps)
    return whole[:, :, None]


def _row(weights: Weights, anchor: int) -> MatrixRow:
    """Trim a dense row to the shortest run of positions that holds every nonzero weight.

    The run may wrap round the end. Its start is counted from `anchor`, the row's own position.
    """
    length, used = len(weights), np.flatnonzero(weights.any((1, 2)))
    if not len(used):
        return MatrixRow(0, weights[:0])
    gaps = np.diff(used, prepend=used[-1] - length)
    first, width = used[gaps.argmax()], length + 1 - gaps.max()
    # Take the shorter way round, which stays right when the signal is longer.
    start = (first - anchor + length // 2) % length - length // 2
    return MatrixRow(int(start), weights[(first + np.arange(width)) % length])
