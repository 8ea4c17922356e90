"""Short undecimated wavelets, and the share of samples at which they pass thresholds."""

from __future__ import annotations

import math
from typing import Any

import torch
from torch import Tensor

from ..._torch.modes import RECORDING, current_mode
from ...backends.constants import constant
from ..fft import fft_of_real, ifft, mix
from ..fused import fused
from ..shrinkage import reference as spellings
from ..table import fused_kernels

# In cycles a sample.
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
    """Down to about one cycle in the signal."""
    return int(min(math.log2(max(_HIGHEST_FREQUENCY * length, 1)), _MOST_OCTAVES) * per_octave) + 1


def centre_frequencies(count: int, per_octave: int) -> list[float]:
    return [_HIGHEST_FREQUENCY * 2 ** (-band / per_octave) for band in range(count)]


def centred(x: Tensor) -> tuple[Tensor, Tensor]:
    """x less its middle value, which no band sees, and the rounding in its bands, as (..., 1)."""
    least, most = x.detach().amin(-1, keepdim=True), x.detach().amax(-1, keepdim=True)
    half_range = (most - least) / 2
    return x - (least + half_range), (_ROUNDING * half_range).clamp(min=torch.finfo(x.dtype).tiny)


def bands(x: Tensor, count: int, per_octave: int) -> Tensor:
    """(..., L) to (..., count, L, 2): the even samples, and then the odd ones in reverse.

    The signal and its mirror image are filtered as one period, of which every other sample is kept.
    Those in the mirror image are the conjugates of the odd ones, so a short inverse FFT gives all.
    """
    length = int(x.shape[-1])
    spectrum = fft_of_real(torch.cat([x, x.flip(-1)], -1), [-1])
    folded = mix(spectrum, _responses(count, per_octave, 2 * length, x.dtype, x.device), -1)
    parts = ifft(folded.reshape(*x.shape[:-1], count, length, 2), [-1])
    return parts * _conjugating_the_mirror(length, x.dtype, x.device)


def shares(x: Tensor, thresholds: Tensor, widths: Tensor | None, per_octave: int) -> Tensor:
    """(N, C, L) and thresholds (C, bands, phases + 1, steps) to (N, *thresholds.shape).

    With `widths`, which is (C, bands, phases + 1), each step is a sigmoid. A width of 0 is a step.
    """
    count, phases = thresholds.shape[1], thresholds.shape[2] - 1
    units = directions(phases, x.dtype, x.device)

    def prepared(x: Tensor) -> tuple[Tensor, Tensor]:
        """The bands, and each signal's thresholds, which keep clear of its rounding errors."""
        x, rounding = centred(x)
        rounding = rounding[..., None, None]
        return bands(x, count, per_octave), torch.where(
            thresholds.abs() < rounding, rounding, thresholds
        )

    def soft(x: Tensor) -> list[Tensor]:
        assert widths is not None
        parts, limits = prepared(x)
        return [spellings.soft_band_shares(parts, units, limits, widths)]

    def of_some(x: Tensor) -> Tensor:
        kernels = fused_kernels(x, thresholds)
        if widths is not None:
            return soft(x)[0] if kernels is None else fused(None, soft, x)[0]
        parts, limits = prepared(x.detach())
        if kernels is None:
            return spellings.band_shares(parts, units, limits)
        inputs = parts.flatten(0, 2)[None], units, limits.flatten(0, 2)
        found = fused(kernels.shares(), lambda *given: [spellings.band_shares(*given)], *inputs)
        return found[0].view(limits.shape)

    if current_mode() in RECORDING:
        return of_some(x)
    budget = _BAND_VALUES.get(x.device.type, _BAND_VALUES_ELSEWHERE)
    step = max(budget // (len(thresholds) * count * x.shape[-1]), 1)
    return torch.cat([of_some(some) for some in x.split(step)])


@constant
def directions(phases: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    """Over half a turn, since the other half has the same values with the other sign."""
    angles = [math.pi * k / phases for k in range(phases)]
    units = [[math.cos(angle), math.sin(angle)] for angle in angles]
    return torch.tensor(units, dtype=dtype, device=device).view(phases, 2)


@constant
def _conjugating_the_mirror(length: int, dtype: torch.dtype, device: torch.device) -> Tensor:
    signs = torch.ones(length, 2, dtype=dtype, device=device)
    signs[(length + 1) // 2 :, 1] = -1
    return signs


@constant
def _responses(
    count: int, per_octave: int, total: int, dtype: torch.dtype, device: torch.device
) -> Tensor:
    """Of Morlet wavelets, as a matrix for `mix`. Each has a gain of about 1 at its centre."""
    exact: dict[str, Any] = {"dtype": torch.float64, "device": "cpu"}
    centres = torch.tensor(centre_frequencies(count, per_octave), **exact).unsqueeze(1)
    frequencies = torch.arange(total, **exact) / total

    def bell(offsets: Tensor) -> Tensor:
        # Sampling repeats a spectrum, which keeps the finest wavelets short.
        repeats = [(_WIDTH * (offsets + k) / centres).square() for k in (-2, -1, 0, 1)]
        return sum([(-0.5 * each).exp() for each in repeats], 0 * centres)

    wave, envelope = bell(frequencies - centres), bell(frequencies)
    gains = (wave - envelope * wave[:, :1] / envelope[:, :1]).view(count, 2, -1) / math.sqrt(2)
    return torch.stack([gains, torch.zeros_like(gains)], -1).to(dtype).to(device)
