"""A level's filtering steps in plain NumPy, down a matrix's columns with a mirrored border."""

import numpy as np
from numpy.typing import ArrayLike

from .._transforms import Array
from ..utils import asfarray, reflect

__all__ = ["coldfilt", "colfilter", "colifilt"]


def colfilter(X: ArrayLike, h: ArrayLike) -> Array:
    """Filter each column with no decimation. An even number of taps gives one row more."""
    x, taps = asfarray(X), np.ravel(h)
    first = np.arange(len(x) + 1 - len(taps) % 2) + (len(taps) - 1) // 2
    return _filtered(x, taps, first, 1)


def coldfilt(X: ArrayLike, ha: ArrayLike, hb: ArrayLike) -> Array:
    """Filter each of two interleaved trees with its own taps, and halve the rows."""
    x, a, b = _checked(X, ha, hb, 4)
    first = np.arange(0, len(x), 4) + len(a)
    trees = [_filtered(x, a, first, 2), _filtered(x, b, first + 1, 2)]
    return _interleaved(trees if a @ b > 0 else trees[::-1])


def colifilt(X: ArrayLike, ha: ArrayLike, hb: ArrayLike) -> Array:
    """Upsample and filter both trees, which doubles the rows: the synthesis step of `coldfilt`."""
    x, a, b = _checked(X, ha, hb, 2)
    rows, quarters = np.arange(0, len(x), 2), []
    for phase in (0, 1):
        reach = len(a) // 2 - 1 + phase
        for taps, tree in zip((a, b), (0, 1) if a @ b > 0 else (1, 0), strict=True):
            quarters.append(_filtered(x, taps[reach % 2 :: 2], rows + reach // 2 * 2 + tree, 2))
    return _interleaved(quarters)


def _checked(X: ArrayLike, ha: ArrayLike, hb: ArrayLike, multiple: int) -> tuple[Array, ...]:
    x, a, b = asfarray(X), np.ravel(ha), np.ravel(hb)
    if len(x) % multiple:
        raise ValueError(f"the rows of X must be a multiple of {multiple}, got {len(x)}")
    if len(a) != len(b) or len(a) % 2:
        raise ValueError(f"ha and hb need one even length, got {len(a)} and {len(b)}")
    return x, a, b


def _filtered(x: Array, taps: Array, first: Array, step: int) -> Array:
    """Return rows y[i], the sum over k of taps[k] * x[first[i] - step * k], with x mirrored."""
    total = np.zeros((len(first), *x.shape[1:]), x.dtype)
    for k, tap in enumerate(taps.tolist()):
        total += tap * x[reflect(first - step * k, -0.5, len(x) - 0.5)]
    return total


def _interleaved(parts: list[Array]) -> Array:
    return np.stack(parts, 1).reshape(-1, *parts[0].shape[1:])
