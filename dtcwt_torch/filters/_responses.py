"""Wavelets that are known by their frequency response."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from ._sets import FilterSet, HilbertPair, Orthonormal
from ._taps import GRID, TOLERANCE, Response, Taps, fingerprint


class FrequencyResponse(FilterSet):
    """An orthonormal wavelet given by a function. It need not have finitely many taps.

    Args:
        function: From an array of frequencies in [-pi, pi], in radians a sample, to the lowpass
            H there. It needs `H(0) = sqrt(2)`, `H(-w) = conj(H(w))` and
            `|H(w)|^2 + |H(w + pi)|^2 = 2`, each to 1e-6.

    Example:
        >>> haar = FrequencyResponse(lambda w: (1 + np.exp(-1j * w)) / 2**0.5)
        >>> abs(haar.response([0, np.pi / 2])).round(3)
        array([1.414, 1.   ])
    """

    def __init__(self, function: Callable[[Taps], ArrayLike]) -> None:
        self._function = function
        values = self.response(GRID)
        check_orthonormal(values)
        super().__init__(values.real, values.imag)

    def _fingerprint(self) -> str:
        # With few samples, it is unlikely that any rounds differently on another machine.
        samples = self.response(np.linspace(0, 3, 64))
        return f"FrequencyResponse#{fingerprint(samples.real, samples.imag)}"

    def response(self, omega: ArrayLike) -> Response:
        """The lowpass's response at frequencies `omega`, in radians a sample."""
        omega = np.asarray(omega, dtype=np.float64)
        wrapped = omega - 2 * np.pi * np.round(omega / (2 * np.pi))
        values = np.asarray(self._function(wrapped), dtype=np.complex128)
        if values.shape != omega.shape:
            raise ValueError(
                f"a frequency response must give one value for each frequency, but gave shape "
                f"{values.shape} for {omega.shape}"
            )
        return values

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._function,)


def check_orthonormal(values: Response) -> None:
    """Raise unless `values`, a lowpass on a DFT grid of even size, is real and orthonormal."""
    power = np.abs(values) ** 2
    errors = {
        "H(0) = sqrt(2)": abs(values[0] - 2**0.5),
        "H(-w) = conj(H(w)), as real filters do": np.abs(values - mirrored(values)).max(),
        "|H(w)|^2 + |H(w + pi)|^2 = 2": np.abs(power + np.roll(power, len(power) // 2) - 2).max()
        / 2,
    }
    for condition, error in errors.items():
        if not error <= TOLERANCE:
            raise ValueError(
                f"a wavelet's frequency response, with w in radians a sample, must have {condition}"
                f"; this one is off by {error:.2g} (the limit is {TOLERANCE:g})"
            )


def centre(lowpass: Orthonormal | HilbertPair | FrequencyResponse) -> int:
    """The advance that puts a lowpass's centre of energy within one sample ahead of its output.

    It keeps coefficients over the samples that they describe, whatever the filter's delay.
    """
    energy = np.abs(np.fft.ifft(lowpass.response(GRID))) ** 2
    time = np.fft.fftfreq(len(GRID), 1 / len(GRID))
    return math.floor(float(time @ energy / energy.sum()) + 0.01) + 1


def mirrored(values: Response) -> Response:
    """Return conj(H(-w)) on a DFT grid, which is the response of the conjugate taps."""
    return np.conj(np.roll(values[::-1], 1))


class NamedResponse(FrequencyResponse):
    """A built-in frequency response, which is identified and pickled by its name."""

    def __init__(self, function: Callable[[Taps], ArrayLike], name: str) -> None:
        super().__init__(function)
        self._name = name

    def _fingerprint(self) -> str:
        return self._name

    def __reduce__(self) -> tuple[Any, ...]:
        return named_response, (self._name,)


def named_response(name: str) -> FrequencyResponse:
    """Return the built-in response of this name. Pickles call it, so they hold no function."""
    family = name.rstrip("0123456789")
    if family == "shannon":
        return shannon()
    return {"butterworth": butterworth, "battle_lemarie": battle_lemarie}[family](
        int(name[len(family) :])
    )


def shannon() -> FrequencyResponse:
    """The ideal lowpass. At its edge it is 1, which keeps it orthonormal on every grid."""
    return NamedResponse(_shannon, "shannon")


def butterworth(order: int) -> FrequencyResponse:
    """The zero-phase half-band Butterworth filter, with `order` vanishing moments."""
    return NamedResponse(functools.partial(_halfband, 2 * order, (1.0,)), f"butterworth{order}")


def battle_lemarie(degree: int) -> FrequencyResponse:
    """The orthonormal spline wavelet's lowpass, with `degree + 1` vanishing moments."""
    # The sum over k of (x + k pi)^-n is a derivative of cot x, and so a polynomial in cot x. Its
    # coefficients are positive, whereas the usual cosine series cancels at high degrees.
    polynomial = Polynomial([0.0, 1.0])
    for order in range(1, 2 * degree + 2):
        polynomial = polynomial.deriv() * Polynomial([1, 0, 1]) / order
    function = functools.partial(_halfband, 2 * degree + 2, tuple(polynomial.coef.real.tolist()))
    return NamedResponse(function, f"battle_lemarie{degree}")


def _shannon(omega: Taps) -> Taps:
    inside = np.pi / 2 - np.abs(omega)
    return np.where(np.abs(inside) < 1e-13, 1.0, 2**0.5 * (inside > 0))


def _halfband(power: int, coefficients: tuple[float, ...], omega: Taps) -> Taps:
    """Return the zero-phase orthonormal lowpass of a Butterworth or Battle-Lemarie wavelet."""

    def weight(u: Taps, v: Taps) -> Any:
        top = len(coefficients) - 1
        terms = [
            a * _integer_power(u, k) * _integer_power(v, top - k)
            for k, a in enumerate(coefficients)
            if a
        ]
        return _integer_power(u, power) * sum(terms)

    cos, sin = np.cos(omega / 2), np.sin(omega / 2)
    passed = weight(cos, sin)
    return np.sqrt(2 * passed / (passed + weight(sin, cos)))


def _integer_power(values: Taps, power: int) -> Any:
    """Return `values ** power` by squaring, which is many times faster than NumPy's power."""
    if power < 2:
        return values if power else 1.0
    root = _integer_power(values, power // 2)
    return root * root * values if power % 2 else root * root
