"""The weights of the bands, and where each coefficient lies in their inverse FFTs.

An inverse FFT of the signal's own length gives c[2 p], over the signal and then its mirror image.
There c[t] is the conjugate of c[2 length - 1 - t], so the second half holds the odd coefficients.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...backends.constants import cached_tensors
from ...plans.continuous import LEAST_COVER, responses

# The number of neighbouring bands that are computed together.
GROUP = 16
# Smaller responses count as zero.
_NEGLIGIBLE = 1e-17


class Tables(NamedTuple):
    """The CWT's constant tensors, for one length and stride.

    Attributes:
        weights: For each group, (bands, frequencies, 2), up to the last frequency that it passes.
        places: For each coefficient, its place in the inverse FFT.
        sources: For each place, its coefficient, or the count of coefficients if it is unused.
        signs: Factors of shape (coefficients, 2), which conjugate those from the mirror image.
    """

    weights: list[Tensor]
    places: Tensor
    sources: Tensor
    signs: Tensor


def fft_length(length: int, stride: int) -> int:
    """Return the inverse FFT's length. An even stride may fold it, to skip unwanted values."""
    return length if stride % 2 else length // math.gcd(stride // 2, length)


@cached_tensors
def tables(
    settings: tuple[Any, ...], length: int, dtype: torch.dtype, device: torch.device
) -> Tables:
    wavelet, width, centres, stride, inverts = settings
    count, groups = fft_length(length, stride), []
    for first in range(0, len(centres), GROUP):
        gains = responses(wavelet, width, centres[first : first + GROUP], length)
        passed = 1 + max(np.flatnonzero((gains > _NEGLIGIBLE).any(0)), default=0)
        # Folding takes whole periods.
        groups.append(gains[:, : passed + -passed % count if passed > count else passed].copy())
    # With this scale, the FFTs and the cosine transform may be orthonormal.
    scale = (2 * count / length) ** 0.5 * np.exp(0.5j * np.pi * np.arange(length) / length)
    if inverts:
        cover = sum(np.pad(np.square(g).sum(0), (0, length - g.shape[1])) for g in groups)
        scale /= 2 * np.maximum(cover, LEAST_COVER)
    # Products with subnormal numbers would be many times as slow.
    weights = [np.where(g > _NEGLIGIBLE, g, 0) * scale[: g.shape[1]] for g in groups]
    times = np.arange(0, length, stride)
    places = np.where(times % 2, 2 * length - 1 - times, times) // 2 // (length // count)
    sources = np.full(count, len(times))
    sources[places] = np.arange(len(times))
    signs = np.stack([np.ones(len(times)), 1 - 2 * (times % 2)], -1)
    return Tables(
        [torch.tensor(np.stack([w.real, w.imag], -1), dtype=dtype, device=device) for w in weights],
        torch.tensor(places, device=device),
        torch.tensor(sources, device=device),
        torch.tensor(signs, dtype=dtype, device=device),
    )
