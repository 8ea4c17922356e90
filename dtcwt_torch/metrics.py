"""Figures of merit for transforms and filters. All are computed on the CPU in float64."""

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.polynomial.chebyshev import chebvander
from torch import Tensor

from . import filters
from .backends.choice import own_work
from .filters import FrequencyResponse, HilbertPair
from .filters._design import delay_error
from .filters._named import QShiftLike, WaveletLike
from .filters._taps import alternate
from .nn._base import ForwardLayer, checked_layer, transform_of
from .transforms import calls
from .transforms.arguments import check_values
from .transforms.atoms import atoms

__all__ = [
    "Aliasing",
    "aliasing_ratio",
    "half_sample_delay_error",
    "shift_variance",
    "vanishing_moments",
    "wrong_side_energy",
]

# Coefficients in a test signal: enough for the slow tails of IIR wavelets.
_COEFFICIENTS = 256
_MOST_VALUES = 2**28


class Aliasing(NamedTuple):
    """Aliasing ratios in dB, each `(levels,)`, for each level's lowpass and for its bands."""

    lowpass: Tensor
    highpass: Tensor


@own_work()
def aliasing_ratio(layer: ForwardLayer) -> Aliasing:
    """Measure how far rebuilding a signal from one level alone is from a shift-invariant filter.

    The ratio is the energy of the aliased terms over that of the unaliased one, in dB, as in Table
    2 of Neumann and Steidl. Lower is better. `layer` must be a 1D forward layer.

    Example:
        >>> import dtcwt_torch as dt
        >>> round(aliasing_ratio(dt.FourierDTCWT1d(2, "db3")).lowpass[1].item(), 2)
        -18.83
    """
    transform, rows = transform_of(checked_layer(layer, (1,))).fixed(), []
    longest = transform.sizes.stride(layer.levels)
    check_values(
        _COEFFICIENTS * longest**2, f"the impulses for {layer.levels} levels", _MOST_VALUES
    )
    for level in range(1, layer.levels + 1):
        period = transform.sizes.stride(level)
        length = _COEFFICIENTS * period
        impulses = torch.zeros(period, length, dtype=torch.float64)
        impulses.diagonal(length // 2).fill_(1)
        pyramid = transform.forward(impulses, level, range(1, level), False)
        alone = (
            pyramid.replace(highpasses=[None] * level),
            pyramid.replace(lowpass=0 * pyramid.lowpass),
        )
        row = []
        for part in alone:
            rebuilt = transform.inverse(part, None)
            responses = torch.stack([y.roll(-shift) for shift, y in enumerate(rebuilt)])
            unaliased = responses.mean(0)
            row.append((responses - unaliased).square().sum() / period / unaliased.square().sum())
        rows.append(row)
    return Aliasing(*_decibels(torch.tensor(rows, dtype=torch.float64).view(-1, 2).T))


@own_work()
def shift_variance(layer: ForwardLayer, signal: Tensor | None = None) -> Tensor:
    """Return the sample variance of `layer.energies` over every circular shift of a signal.

    Table 1 of Neumann and Steidl is twice this, since each of their trees has unit energy.

    Args:
        layer: A 1D layer. Use periodic mode, or the borders add variance of their own.
        signal: The signal to shift, `(L,)`. By default, the paper's step: 128 zeros and 128 ones.
    """
    checked_layer(layer, (1,))
    signal = (torch.arange(256) >= 128).double() if signal is None else signal
    if not isinstance(signal, Tensor) or signal.ndim != 1 or len(signal) < 2:
        raise ValueError(
            f"signal must be a tensor of one axis and 2 samples or more, got {signal!r}"
        )
    signal, length = signal.to("cpu", torch.promote_types(signal.dtype, torch.float64)), len(signal)
    transform = transform_of(layer).fixed()
    shifts = signal.repeat(2).unfold(0, length, 1)[:length]
    return torch.cat(
        [calls.energies(transform, some, layer.levels, -1) for some in shifts.split(256)]
    ).var(0)


@own_work()
def wrong_side_energy(layer: ForwardLayer) -> Tensor:
    """Return each band's share of energy on the wrong half of the spectrum, in dB.

    The shape is `(levels, bands)`. An ideal band responds to `exp(-jwn)` and not to `exp(jwn)`, for
    w > 0. `layer` must be a 1D forward layer.
    """
    rows = []
    # The deepest goes first, so that one that is too deep is refused at once.
    for level in range(checked_layer(layer, (1,)).levels, 0, -1):
        power = torch.fft.fft(atoms(transform_of(layer), level, _COEFFICIENTS)).abs().square()
        half = power.shape[-1] // 2
        # 0 and Nyquist belong to both sides.
        wrong = power[:, half + 1 :].sum(-1) + (power[:, 0] + power[:, half]) / 2
        rows.append(wrong / power.sum(-1))
    return _decibels(torch.stack(rows[::-1]) if rows else layer.centre_frequencies)


def half_sample_delay_error(pair: QShiftLike) -> float:
    """Measure how far tree b's lowpass is from tree a's delayed by half a sample.

    The error is the largest `|H_a(w) exp(-jw/2) - H_b(w)|` over 4096 frequencies. `pair` is
    anything that `filters.qshift` takes.

    Example:
        >>> round(half_sample_delay_error(filters.design_common_factor(K=4, L=2)), 5)
        0.04273
    """
    return delay_error(filters.qshift(pair))


def vanishing_moments(wavelet: WaveletLike) -> float:
    """Return the number of vanishing moments: the order of the lowpass's zero at Nyquist.

    It is a whole number, or infinite for a response that is 0 around Nyquist. For a Hilbert pair it
    is the lesser of the two trees'.

    Example:
        >>> vanishing_moments("db4"), vanishing_moments("battle_lemarie3")
        (4, 4)
    """
    found = filters.wavelet(wavelet)
    if isinstance(found, FrequencyResponse):
        gains = np.abs(found.response(np.pi - np.array([0.06, 0.03, 0.015])))
        if not gains.all():
            return math.inf
        # The slope on log axes, minus its error, which falls with the square of the distance.
        far, near = -np.diff(np.log2(gains))
        return round((4 * near - far) / 3)
    orders = []
    for taps in (found.h0a, found.h0b) if isinstance(found, HilbertPair) else (found.h0,):
        # Orthonormal polynomials, since raw moments lose every digit at high orders.
        polynomials = np.linalg.qr(chebvander(np.linspace(-1, 1, len(taps)), len(taps) - 1))[0]
        moments = np.abs(alternate(taps) @ polynomials)
        # Taps are exact to anywhere from 5 to 16 digits, so find the jump out of their noise.
        noise = np.maximum.accumulate(np.maximum(moments, 1e-16))[:-1]
        orders.append(int(np.argmax(np.r_[1, moments[1:] / noise * (noise < 1e-5)])))
    return min(orders)


def _decibels(ratio: Tensor) -> Tensor:
    return 10 * ratio.log10()
