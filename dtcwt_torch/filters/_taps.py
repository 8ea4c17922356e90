"""Checks and identities on filter taps."""

import hashlib
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike, NDArray

Taps = NDArray[np.float64]
Response = NDArray[np.complex128]

# Admits taps that were printed to seven digits or stored in float32.
TOLERANCE = 1e-6
MAX_TAPS = 1024


def as_taps(values: ArrayLike, name: str) -> Taps:
    """Return checked taps as a read-only float64 copy. MATLAB's column vectors are accepted."""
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
    """Check that taps are symmetric and of odd length, and return them exactly symmetric."""
    taps = as_taps(values, name)
    if len(taps) % 2 == 0:
        raise ValueError(f"{name} must have an odd number of taps, got {len(taps)}")
    asymmetry = np.abs(taps - taps[::-1]).max()
    if asymmetry > TOLERANCE:
        raise ValueError(f"{name} must be symmetric, but mirrored taps differ by {asymmetry:.2g}")
    return read_only((taps + taps[::-1]) / 2)


def orthonormal_taps(values: ArrayLike, name: str, denominator: Taps | None = None) -> Taps:
    """Return taps, checking that taps(z) / denominator(z^2) is an orthonormal lowpass."""
    taps = as_taps(values, name)
    if denominator is None and len(taps) % 2:
        raise ValueError(f"{name} must have an even number of taps, got {len(taps)}")
    power = np.abs(frequency_response(taps, GRID, denominator)) ** 2
    error = np.abs(power + np.roll(power, len(GRID) // 2) - 2).max() / 2
    if error > TOLERANCE:
        raise ValueError(
            f"{name} does not reconstruct: it must have unit norm and be orthogonal to its even "
            f"shifts, and is off by {error:.2g} (the limit is {TOLERANCE:g}). Give an orthonormal "
            "lowpass filter, scaled so that its taps add up to sqrt(2)."
        )
    check_lowpass(taps, name)
    return taps


def frequency_response(
    taps: NDArray[Any], omega: ArrayLike, denominator: Taps | None = None
) -> Response:
    """Evaluate taps(z) / denominator(z^2) at z = exp(j omega)."""
    delay = np.exp(-1j * np.asarray(omega, dtype=np.float64))
    below = 1 if denominator is None else polyval(delay**2, denominator)
    return np.asarray(polyval(delay, taps) / below, dtype=np.complex128)


def dft_frequencies(size: int) -> Taps:
    """Return a DFT's frequencies in radians a sample, within [-pi, pi), in an FFT's order."""
    return 2 * np.pi * (((np.arange(size) + size // 2) % size - size // 2) / size)


GRID = dft_frequencies(4 * MAX_TAPS)


def orthonormality(taps: Taps) -> tuple[Taps, Taps]:
    """Return the residuals of the conditions for orthonormality, and their Jacobian.

    The residuals are the autocorrelation at even lags, less 1 at lag 0.
    """
    size = len(taps)
    padded, index, lags = np.pad(taps, size), np.arange(size) + size, np.arange(0, size, 2)[:, None]
    jacobian = padded[index + lags] + padded[index - lags]
    return jacobian @ taps / 2 - (lags[:, 0] == 0), jacobian


def check_lowpass(taps: Taps, name: str) -> None:
    if taps.sum() + TOLERANCE < abs(alternate(taps).sum()):
        raise ValueError(
            f"{name} must be a lowpass filter with positive gain, but its gain is {taps.sum():.3g} "
            f"at zero frequency and {abs(alternate(taps).sum()):.3g} at Nyquist"
        )


def alternate(taps: Taps, positive_at: int = 0) -> Taps:
    """Negate every other tap, leaving the one at index `positive_at` as it is."""
    return taps * (-1.0) ** (np.arange(len(taps)) - positive_at)


def fingerprint(*filters: Taps | None) -> str:
    """Return a short hash of the taps, rounded so that their last bits do not matter."""
    rounded = [None if taps is None else (taps.round(8) + 0.0).tolist() for taps in filters]
    return hashlib.sha256(repr(rounded).encode()).hexdigest()[:10]
