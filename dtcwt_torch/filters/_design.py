"""Designs Hilbert pairs of orthonormal wavelets."""

import math
import numbers
from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from ._sets import HilbertPair
from ._taps import GRID, Taps, alternate, frequency_response, orthonormality

_EXACT = 1e-13
_MAX_ORDER = 40
_RANDOM_STARTS = 150


def design_common_factor(K: int, L: int, R: int | None = None, B: int | None = None) -> HilbertPair:
    """Design a pair that shares every factor but a maximally flat half-sample allpass.

    `H_a = Q(z) (1 + 1/z)^K D(z) / C(z^2)`, and `H_b` has `D` reversed. `Q` and `C` have minimum
    phase. See Zhang and Wang, "Design of dual tree complex wavelet transforms using IIR digital
    filters".

    Args:
        K: The vanishing moments.
        L: The degree of the allpass. More makes the bands more one-sided.
        R: The degree of `Q`.
        B: The degree of `C`, 0 for an FIR pair. Either `R + 2B = K + L - 1`, or `R = 0` and
            `B = (K + L) // 2`. One of `R` and `B` implies the other, and with neither, `B = 0`.

    Raises:
        ValueError: If no such pair exists, or float64 cannot make it orthonormal.

    Example:
        >>> design_common_factor(K=4, L=2, B=1).denominator.round(4)
        array([1.   , 0.469])
    """
    _check_orders(1, K=K, L=L)
    R, B = _degrees(K, L, R, B)
    ratios = [-(L - n) / (n + 1) * (0.5 - L + n) / (1.5 + n) for n in range(L)]
    allpass = np.cumprod([1.0, *ratios])
    zeros = np.array([math.comb(K, k) for k in range(K + 1)]) / 2**K / allpass.sum()
    known = np.convolve(zeros, allpass)

    # The paper's equation 26: the even taps of s * r are b, with b[0] = 1 and b[n] = 0 past B.
    s, rows = np.pad(np.convolve(known, known[::-1]), 2 * R), (K + L + R) // 2 + 1
    n, k = K + L + 2 * R + 2 * np.arange(rows)[:, None], np.arange(R + 1)
    equations = s[n - k] + s[n + k] * (k > 0)
    r = np.linalg.solve(equations[[0, *range(B + 1, rows)]], np.eye(R + 1)[0])
    q, c = _minimum_phase(r), _minimum_phase(equations[: B + 1] @ r)
    q, c = q * 2**0.5 * c.sum() / q.sum() / c[0], c / c[0]

    def residuals(unknowns: Taps) -> tuple[Taps, Taps]:
        by_q = np.array([np.convolve(known, unit) for unit in np.eye(R + 1)]).T
        spread = np.eye(max(len(by_q), 2 * B + 1))[: len(by_q), : 2 * B + 1 : 2]
        above, by_above = orthonormality(by_q @ unknowns[: R + 1])
        below, by_below = orthonormality(spread @ np.r_[1, unknowns[R + 1 :]])
        return above - below, np.hstack([by_above @ by_q, -by_below @ spread[:, 1:]])

    # Root finding loses digits, which Newton's method wins back.
    q, c = np.split(_newton(residuals, np.r_[q, c[1:]], steps=4), [R + 1])
    denominator = np.r_[1, c] if B else None
    common = np.convolve(q, zeros)
    trees = [np.convolve(common, d) for d in (allpass, allpass[::-1])]
    power = np.abs([frequency_response(h, GRID, denominator) for h in trees]) ** 2
    error = np.abs(power + np.roll(power, len(GRID) // 2, axis=1) - 2).max()
    if not error < 10 * _EXACT or np.abs(np.roots(np.r_[1, c])).max(initial=0) >= 1:
        raise ValueError(
            f"K={K}, L={L}, R={R}, B={B} is too ill-conditioned to factor in float64: the filters "
            f"would be orthonormal only to {error:.1g}. Lower K or L."
        )
    return HilbertPair(trees[0], trees[1], denominator)


def design_selesnick(K: int, L: int) -> HilbertPair:
    """Design a short FIR pair that solves the design equations of Selesnick.

    Both filters are orthonormal with `K` zeros at Nyquist, and `H_b(z^2) - H_a(z^2) / z` has `L`
    zeros at `z = 1`. See "Hilbert transform pairs of wavelet bases". The equations have many
    solutions. This runs Newton's method from seeded starts, at the least length that gives any,
    and returns the solution nearest to a half-sample delay.

    Raises:
        ValueError: If the search finds none.

    Example:
        >>> len(design_selesnick(K=2, L=3).h0a)
        6
    """
    _check_orders(1, K=K, L=L)
    # Orthonormality and the zeros already make the magnitudes agree below order 2K.
    conditions = L // 2 + len(range(2 * K, L, 2))
    shortest = 2 * K + conditions + conditions % 2
    if shortest > 24:
        raise ValueError(
            f"K={K}, L={L} needs {shortest} taps, and the equations are too ill-conditioned to "
            "search past 24. Lower K or L, or use design_common_factor."
        )
    for length in (shortest, shortest + 2):
        if solutions := _solve_selesnick(K, L, length):
            # A solution ties with its reversal, and rounding noise must not pick between them.
            return min(solutions, key=lambda pair: (round(delay_error(pair), 8), -pair.h0a[0]))
    raise ValueError(
        f"no real solution was found for K={K}, L={L} with up to {length} taps. Lower K or L, or "
        "use design_common_factor."
    )


def delay_error(pair: HilbertPair) -> float:
    """Return the largest difference between tree b's response and tree a's delayed by 1/2."""
    return float(np.abs(pair.response(GRID) * np.exp(-0.5j * GRID) - pair.response_b(GRID)).max())


def _solve_selesnick(K: int, L: int, length: int) -> list[HilbertPair]:
    """Return the pairs of this length that Newton's method finds from seeded random starts."""
    # A zero of order n is n vanishing moments. Chebyshev moments are well conditioned.
    moments = alternate(np.ones(length)) * chebvander(np.linspace(-1, 1, length), K - 1).T
    interleaved = chebvander(np.linspace(-1, 1, 2 * length), L - 1).T
    nothing = np.zeros_like(moments)
    linear = np.block(
        [[moments, nothing], [nothing, moments], [-interleaved[:, 1::2], interleaved[:, ::2]]]
    )
    _, singular, directions = np.linalg.svd(linear)
    basis = directions[(singular > 1e-10).sum() :].T
    halves = np.split(basis, 2)

    def residuals(unknowns: Taps) -> tuple[Taps, Taps]:
        parts = [orthonormality(half @ unknowns) for half in halves]
        jacobians = [part[1] @ half for part, half in zip(parts, halves, strict=True)]
        return np.concatenate([part[0] for part in parts]), np.vstack(jacobians)

    generator, solutions = np.random.default_rng(0), []
    for _ in range(_RANDOM_STARTS):
        time = np.arange(length) - generator.uniform(0.2, 0.8) * length
        ideal = np.sinc(np.r_[time, time - 0.5] / 2) / 2**0.5
        start = basis.T @ (ideal + generator.normal(0, 0.2, 2 * length))
        unknowns = _newton(residuals, start, steps=40)
        if np.abs(residuals(unknowns)[0]).max() < _EXACT / 10:
            taps = basis @ unknowns
            solutions.append(HilbertPair(*np.split(taps * np.sign(taps.sum()), 2)))
    return solutions


def _newton(residuals: Callable[[Taps], tuple[Taps, Taps]], start: Taps, steps: int) -> Taps:
    """Solve `residuals` = 0 by Gauss-Newton steps, which cope with redundant equations."""
    for _ in range(steps):
        values, jacobian = residuals(start)
        if not 5e-16 < np.abs(values).max() < 1e12:
            break
        start = start - np.linalg.lstsq(jacobian, values, rcond=1e-12)[0]
    return start


def _minimum_phase(half: Taps) -> Taps:
    """Return the monic minimum-phase factor of the symmetric polynomial that ends in `half`."""
    roots = np.roots(np.r_[half[:0:-1], half])
    return np.atleast_1d(np.poly(roots[np.argsort(np.abs(roots))][: len(half) - 1])).real


def _check_orders(least: int, **orders: object) -> None:
    for name, order in orders.items():
        if isinstance(order, bool) or not isinstance(order, numbers.Integral):
            raise TypeError(f"{name} must be an integer, got {order!r}")
        if not least <= int(order) <= _MAX_ORDER:
            raise ValueError(f"{name} must be from {least} to {_MAX_ORDER}, got {order}")


def _degrees(K: int, L: int, R: int | None, B: int | None) -> tuple[int, int]:
    """Return the degrees (R, B) for `design_common_factor`, filling in any that is None."""
    _check_orders(0, **{name: n for name, n in (("R", R), ("B", B)) if n is not None})
    valid = [(max(K + L - 1 - 2 * b, 0), b) for b in range((K + L) // 2 + 1)]
    for degrees in valid:
        if R in (None, degrees[0]) and B in (None, degrees[1]):
            return degrees
    raise ValueError(
        f"no pair has K={K}, L={L}, R={R}, B={B}: the equations must match the unknowns in number. "
        f"(R, B) can be {', '.join(map(str, valid))}."
    )
