"""The short undecimated wavelets whose bands a histogram counts."""

from __future__ import annotations

import math
from collections.abc import Callable

import torch
from torch import Tensor

from ...._torch.modes import RECORDING, current_mode
from ....backends.constants import cached_tensors
from ....backends.memory import reshaped
from ...common.autograd import recomputed
from ...common.compiled_constants import cached_tensors_when_compiled
from ...common.fft import fft_of_real, ifft, mix

# Maps the bands, the directions and each signal's thresholds to the shares.
Counter = Callable[[Tensor, Tensor, Tensor], Tensor]

# The first band's centre frequency, in cycles a sample.
_HIGHEST_FREQUENCY = 0.4
# A wavelet's envelope has this standard deviation, in radians of its wave.
_WIDTH = 2.5
_MOST_OCTAVES = 12
# A band below this share of a signal's range is the FFT's rounding. It is float32's in every
# dtype, so that features do not depend on the precision.
_ROUNDING = 2.0**-19
# Signals are taken a few at a time, so that their bands stay in cache.
_BAND_VALUES = {"cpu": 2**19}
_BAND_VALUES_ELSEWHERE = 2**25


def band_count(length: int, per_octave: int) -> int:
    """Return how many bands reach down to about one cycle in the signal, within 12 octaves."""
    return int(min(math.log2(max(_HIGHEST_FREQUENCY * length, 1)), _MOST_OCTAVES) * per_octave) + 1


def centre_frequencies(count: int, per_octave: int) -> list[float]:
    return [_HIGHEST_FREQUENCY * 2 ** (-band / per_octave) for band in range(count)]


def centred(x: Tensor) -> tuple[Tensor, Tensor]:
    """Return x less the middle of its range, and its bands' rounding error, as (..., 1).

    No band responds to a constant, so the shift changes only the rounding.
    """
    least, most = x.detach().aminmax(dim=-1, keepdim=True)
    rounding = ((most - least) * (_ROUNDING / 2)).clamp(min=torch.finfo(x.dtype).tiny)
    return x - least.lerp(most, 0.5), rounding


def bands(x: Tensor, count: int, per_octave: int) -> Tensor:
    """Return the bands (..., count, L, 2) of x (..., L): even samples, then odd ones in reverse.

    The signal and its mirror image are filtered as one period, of which every other sample is kept.
    Those in the mirror image are the conjugates of the odd ones, so a short inverse FFT gives all.
    """
    length = int(x.shape[-1])
    spectrum = fft_of_real(torch.cat([x, x.flip(-1)], -1), [-1])
    (responses,) = _responses(count, per_octave, 2 * length, x.dtype, x.device)
    folded = mix(spectrum, responses, -1)
    parts = ifft(folded.reshape(*x.shape[:-1], count, length, 2), [-1])
    return parts * _conjugating_the_mirror(length, x.dtype, x.device)


def shares_by(count: Counter, x: Tensor, thresholds: Tensor, per_octave: int) -> Tensor:
    """Return the shares (..., *thresholds.shape) of signals (..., C, L), as `count` finds them.

    It filters a few signals at a time.
    """
    (x, rounding), (channels, band_count, views, _) = centred(x), thresholds.shape
    # A threshold within a signal's rounding error of 0 is raised to that error.
    rounding = rounding[..., None, None]
    limits = torch.where(thresholds.abs() < rounding, rounding, thresholds)
    units = directions(views - 1, x.dtype, x.device)

    def of_some(x: Tensor, limits: Tensor) -> Tensor:
        return count(bands(x, band_count, per_octave), units, limits)

    if current_mode() in RECORDING:
        return of_some(x, limits)
    budget = _BAND_VALUES.get(x.device.type, _BAND_VALUES_ELSEWHERE)
    step = max(budget // (channels * band_count * x.shape[-1]), 1)
    pairs = zip(x.flatten(0, -3).split(step), limits.flatten(0, -5).split(step), strict=True)
    each = [recomputed(of_some, *pair) for pair in pairs]
    return reshaped(torch.cat(each) if len(each) > 1 else each[0], limits.shape)


@cached_tensors
def directions(phases: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """Return `phases` unit vectors over half a turn. The other half would only change signs."""
    angles = [math.pi * k / phases for k in range(phases)]
    units = [[math.cos(angle), math.sin(angle)] for angle in angles]
    return torch.tensor(units, dtype=dtype, device=device).view(phases, 2)


@cached_tensors
def _conjugating_the_mirror(length: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    signs = torch.ones(length, 2, dtype=dtype, device=device)
    signs[(length + 1) // 2 :, 1] = -1
    return signs


@cached_tensors_when_compiled
def _responses(
    count: int, per_octave: int, total: int, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor]:
    """Return the Morlet wavelets' responses, as a matrix for `mix`.

    Each has a gain of about 1 at its centre frequency.
    """
    gains = torch.zeros(count, total, 2, dtype=dtype, device="cpu")
    if isinstance(total, torch.SymInt):  # The compiler asks only for the shape.
        return (gains.view(count, 2, -1, 2).to(device),)
    centres = centre_frequencies(count, per_octave)
    # Further than this from its centre, in multiples of the centre, a Gaussian is below rounding.
    reach = math.sqrt(-2 * math.log(torch.finfo(dtype).eps / 64)) / _WIDTH
    for first in range(0, count, per_octave):
        own = centres[first : first + per_octave]
        begin, end = -math.ceil(reach * own[0] * total), math.ceil((1 + reach) * own[0] * total)
        frequencies = torch.arange(begin, end, dtype=torch.float64, device="cpu") / total
        values = _gains(own, frequencies.to(dtype))
        # Sampling repeats a spectrum, which keeps the finest wavelets short.
        for start in range(begin - begin % total, end, total):
            low, high = max(begin, start), min(end, start + total)
            part = values[:, low - begin : high - begin]
            gains[first : first + per_octave, low - start : high - start, 0] += part
    return (gains.view(count, 2, -1, 2).to(device),)


def _gains(centres: list[float], frequencies: Tensor) -> Tensor:
    """Return a Gaussian at each centre, less enough of one at 0 that no constant passes."""

    def repeated(centre: float, offset: float) -> float:
        return sum([math.exp(-0.5 * (_WIDTH * (offset + k) / centre) ** 2) for k in range(-2, 3)])

    rates = frequencies.new_tensor([[_WIDTH / c * 0.5**0.5] for c in centres])
    leaks = frequencies.new_tensor([[repeated(c, -c) / repeated(c, 0)] for c in centres])
    scaled = rates * frequencies
    wave, envelope = [(-own.square()).exp() for own in (scaled - _WIDTH * 0.5**0.5, scaled)]
    return (wave - leaks * envelope) * 0.5**0.5
