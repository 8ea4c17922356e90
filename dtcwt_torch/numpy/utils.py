"""Small helpers for arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._transforms import Array

__all__ = ["appropriate_complex_type_for", "as_column_vector", "asfarray", "reflect"]


def asfarray(X: ArrayLike) -> Array:
    """Return an array of floating-point or complex numbers. Integers become float64."""
    x = np.asarray(X)
    return x if x.dtype.kind in "fc" else x.astype(np.float64)


def appropriate_complex_type_for(X: ArrayLike) -> Any:
    """Return complex64 for an array in single precision, and otherwise complex128."""
    return np.complex64 if np.asarray(X).dtype.char in "fF" else np.complex128


def as_column_vector(v: ArrayLike) -> Array:
    """Return a vector or a row as a column. Any other matrix stays as it is."""
    matrix = np.atleast_2d(np.asarray(v))
    return matrix.T if len(matrix) == 1 else matrix


def reflect(x: ArrayLike, minx: float, maxx: float) -> Array:
    """Bring values between two bounds, by mirroring them at the bounds as often as needed."""
    values, period = np.asarray(x), 2 * (maxx - minx)
    place = (values - minx) % period
    return (minx + np.minimum(place, period - place)).astype(values.dtype)
