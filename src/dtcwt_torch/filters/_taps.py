"""Checks and identities on filter taps."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

Taps = NDArray[np.float64]

# Admits taps that were printed to seven digits or stored in float32.
TOLERANCE = 1e-6
MAX_TAPS = 1024


def as_taps(values: ArrayLike, name: str) -> Taps:
    """A read-only float64 copy. Column vectors, as MATLAB tables have them, are accepted."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(f"{name} must be a sequence of real numbers: {error}") from None
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must be a sequence of real numbers, got {values!r}")
    if array.size not in array.shape or not 1 <= array.size <= MAX_TAPS:
        raise ValueError(f"{name} must be a row of 1 to {MAX_TAPS} taps, got shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must have finite taps, got {array.ravel().tolist()}")
    return read_only(array.astype(np.float64).ravel())


def read_only(taps: Taps) -> Taps:
    taps.setflags(write=False)
    return taps


def symmetric_taps(values: ArrayLike, name: str) -> Taps:
    """Taps of odd length, made exactly symmetric."""
    taps = as_taps(values, name)
    if len(taps) % 2 == 0:
        raise ValueError(f"{name} must have an odd number of taps, got {len(taps)}")
    asymmetry = np.abs(taps - taps[::-1]).max()
    if asymmetry > TOLERANCE:
        raise ValueError(f"{name} must be symmetric, but mirrored taps differ by {asymmetry:.2g}")
    return read_only((taps + taps[::-1]) / 2)


def orthonormal_taps(values: ArrayLike, name: str) -> Taps:
    """Lowpass taps of even length that are orthonormal to their own even shifts."""
    taps = as_taps(values, name)
    if len(taps) % 2:
        raise ValueError(f"{name} must have an even number of taps, got {len(taps)}")
    error = halfband_error(np.convolve(taps, taps[::-1]), centre=1.0)
    if error > TOLERANCE:
        raise ValueError(
            f"{name} does not reconstruct: it must have unit norm and be orthogonal to its even "
            f"shifts, and is off by {error:.2g} (the limit is {TOLERANCE:g}). Give an orthonormal "
            "lowpass filter, scaled so that its taps add up to sqrt(2)."
        )
    check_lowpass(taps, name)
    return taps


def check_lowpass(taps: Taps, name: str) -> None:
    if taps.sum() + TOLERANCE < abs(alternate(taps).sum()):
        raise ValueError(
            f"{name} must be a lowpass filter with positive gain, but its gain is {taps.sum():.3g} "
            f"at zero frequency and {abs(alternate(taps).sum()):.3g} at Nyquist"
        )


def halfband_error(product: Taps, centre: float) -> float:
    """The distance from a filter with `centre` in the middle and 0 at even offsets from it."""
    middle = len(product) // 2
    even = product[middle % 2 :: 2].copy()
    even[middle // 2] -= centre
    return float(np.abs(even).max())


def alternate(taps: Taps, positive_at: int = 0) -> Taps:
    return taps * (-1.0) ** (np.arange(len(taps)) - positive_at)


def fingerprint(*filters: Taps | None) -> str:
    """Tells filters apart, whatever their last bits on another machine."""
    rounded = [None if taps is None else (taps.round(8) + 0.0).tolist() for taps in filters]
    return hashlib.sha256(repr(rounded).encode()).hexdigest()[:10]
