"""Filters as the tuples of columns that the dtcwt package and pytorch_wavelets pass around."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ._sets import Biorthogonal, QShift
from ._taps import TOLERANCE, Taps, as_taps


def as_columns(filters: Biorthogonal | QShift) -> tuple[Taps, ...]:
    """Return the filters as a tuple of column vectors.

    The order is (h0o, g0o, h1o, g1o) or (h0a, h0b, g0a, g0b, h1a, h1b, g1a, g1b), and then any
    band-pass filters.
    """
    if isinstance(filters, Biorthogonal):
        rows = [filters.h0, filters.g0, filters.h1, filters.g1]
        rows += [] if filters.h2 is None else [filters.h2] * 2
    else:
        trees_a = [h for h in (filters.h0a, filters.h1a, filters.h2a) if h is not None]
        rows = [h[::step] for h in trees_a for step in (1, -1, -1, 1)]
    return tuple([row[:, None].copy() for row in rows])


def biort_of(columns: Sequence[ArrayLike]) -> Biorthogonal:
    """Build level-1 filters from a tuple in the order of `as_columns`."""
    h0, g0, *others = rows = _rows(columns, "biort", 4, 6)
    filters = Biorthogonal(h0, g0, others[2] if len(others) > 2 else None)
    _check_derived(rows, filters, "biort")
    return filters


def qshift_of(columns: Sequence[ArrayLike]) -> QShift:
    """Build q-shift filters from a tuple in the order of `as_columns`."""
    rows = _rows(columns, "qshift", 8, 12)
    filters = QShift(rows[0], rows[8] if len(rows) > 8 else None)
    _check_derived(rows, filters, "qshift")
    return filters


def _rows(columns: Sequence[ArrayLike], name: str, *counts: int) -> list[Taps]:
    if not isinstance(columns, Sequence | np.ndarray) or len(columns) not in counts:
        raise TypeError(f"{name} must be a name or {counts[0]} filters, got {columns!r}")
    return [as_taps(column, f"{name}[{k}]") for k, column in enumerate(columns)]


def _check_derived(rows: list[Taps], filters: Biorthogonal | QShift, name: str) -> None:
    """Raise unless every given filter matches the one that `filters` derives for its place."""
    for k, (row, column) in enumerate(zip(rows, as_columns(filters), strict=True)):
        if len(row) != len(column) or np.abs(row - column[:, 0]).max() > TOLERANCE:
            raise ValueError(
                f"{name}[{k}] is not the filter that goes with the lowpass in a dual tree, which "
                f"would be {column[:, 0].round(6).tolist()}; check the order of the filters"
            )
