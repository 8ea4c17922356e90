"""The design of filters, against published examples and their defining equations."""

import math

import numpy as np
import pytest

import dtcwt_torch as dt
from dtcwt_torch import filters, metrics

OMEGA = np.linspace(0, np.pi, 1001)


def assert_orthonormal(pair):
    for response in (pair.response, pair.response_b):
        power = abs(response(OMEGA)) ** 2 + abs(response(OMEGA + np.pi)) ** 2
        np.testing.assert_allclose(power, 2, atol=2e-12, rtol=0)
        assert response(0).real == pytest.approx(2**0.5)


@pytest.mark.parametrize(
    ("R", "B", "denominator", "gain", "delay_error"),
    [
        (5, 0, None, 0.5854, 0.04273),
        (3, 1, [1, 0.46902285], 0.3499, 0.02680),
        (0, 3, [1, 0.65654943, 0.06739854, 0.00045373], 0.2790, 0.02529),
    ],
)
def test_the_three_designs_of_zhang_and_wang(R, B, denominator, gain, delay_error):
    pair = filters.design_common_factor(4, 2, R, B)
    assert (
        pair == filters.design_common_factor(4, 2, R=R) == filters.design_common_factor(4, 2, B=B)
    )
    assert pair.denominator == (denominator and pytest.approx(denominator, abs=5e-9))
    assert abs(pair.response(0.6 * np.pi)) == pytest.approx(gain, abs=5e-5)
    assert metrics.half_sample_delay_error(pair) == pytest.approx(delay_error, abs=5e-6)
    assert metrics.wrong_side_energy(dt.FourierDTCWT1d(3, pair))[-1] < -30


@pytest.mark.parametrize("K", [1, 2, 5, 8])
@pytest.mark.parametrize("L", [1, 2, 3, 8])
def test_every_split_of_degrees(K, L):
    for B in range((K + L) // 2 + 1):
        pair = filters.design_common_factor(K, L, B=B)
        assert_orthonormal(pair)
        assert metrics.vanishing_moments(pair) == K
        assert B == 0 or max(abs(np.roots(pair.denominator))) < 1


def test_the_common_factor_has_minimum_phase():
    known = np.convolve([1, 4, 6, 4, 1], [1, 2, 0.2])
    factor, remainder = np.polydiv(filters.design_common_factor(4, 2).h0a, known)
    assert max(abs(remainder)) < 1e-10
    assert max(abs(np.roots(factor))) < 1


def test_hard_orders_are_exact_or_refused():
    refused = []
    for K, L, B in [(K, L, B) for K in (12, 20, 40) for L in (1, 9, 40) for B in (0, 3, 6)]:
        try:
            assert_orthonormal(filters.design_common_factor(K, L, B=B))
        except ValueError as error:
            refused.append(str(error))
    assert 0 < len(refused) < 27
    assert all("ill-conditioned" in message for message in refused)


def design_residual(pair, K, L):
    """The five design equations. A zero's order is tested by derivatives over factorials."""
    h, g = pair.h0a, pair.h0b
    errors = [np.correlate(f, f, "full")[len(f) - 1 :: 2] - np.eye(len(f) // 2)[0] for f in (h, g)]

    def taylor(taps, at, order):
        return [sum(math.comb(n, k) * at**n * t for n, t in enumerate(taps)) for k in range(order)]

    difference = np.stack([g, -h], 1).ravel()
    return max(
        abs(np.concatenate([*errors, taylor(h, -1, K), taylor(g, -1, K), taylor(difference, 1, L)]))
    )


@pytest.mark.parametrize(("K", "L"), [(4, 5), (3, 7)])
def test_selesnicks_equations(K, L):
    solved, printed = filters.design_selesnick(K, L), filters.qshift(f"selesnick_k{K}_l{L}")
    assert len(solved.h0a) == 10
    assert design_residual(solved, K, L) < 1e-10
    assert design_residual(printed, K, L) < 1e-9
    errors = [metrics.half_sample_delay_error(pair) for pair in (solved, printed)]
    assert errors[0] < errors[1] + 1e-9
    for pair in (solved, printed):
        assert metrics.wrong_side_energy(dt.DTCWT1d(4, qshift=pair, mode="periodic"))[-1] < -20


@pytest.mark.parametrize(
    ("design", "arguments", "error", "message"),
    [
        (filters.design_common_factor, (4, 2, 4, 1), ValueError, r"\(5, 0\), \(3, 1\), \(1, 2\)"),
        (filters.design_common_factor, (4, 2, None, 4), ValueError, "no pair has"),
        (filters.design_common_factor, (0, 2), ValueError, "K must be from 1"),
        (filters.design_common_factor, (4, 2, -1), ValueError, "R must be from 0"),
        (filters.design_selesnick, (4, 2.5), TypeError, "L must be an integer"),
        (filters.design_selesnick, (12, 9), ValueError, "ill-conditioned"),
        (filters.HilbertPair, ([1, 1], [1, 1], [1, 2]), ValueError, "inside the unit circle"),
        (filters.HilbertPair, ([0.5**0.5] * 2, [1, 1]), ValueError, "h0b does not reconstruct"),
    ],
)
def test_impossible_parameters(design, arguments, error, message):
    with pytest.raises(error, match=message):
        design(*arguments)


def test_the_solver_finds_selesnicks_first_example():
    np.testing.assert_allclose(
        filters.design_selesnick(4, 5).h0a, filters.qshift("selesnick_k4_l5").h0a, atol=1e-12
    )


def test_battle_lemarie_1_has_its_closed_form():
    cos = np.cos(OMEGA / 2)
    expected = cos**2 * np.sqrt(2 * (1 + 2 * cos**2) / (1 + 2 * np.cos(OMEGA) ** 2))
    np.testing.assert_allclose(
        filters.wavelet("battle_lemarie1").response(OMEGA), expected, atol=1e-14
    )
