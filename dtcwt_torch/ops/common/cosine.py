"""The orthonormal cosine transform (DCT-II) of the last axis: the FFT of a mirrored signal.

It takes one FFT of the signal's own length, as in Makhoul, "A fast cosine transform in one and two
dimensions". That FFT is of the *ring*: the even samples, followed by the odd ones reversed.
"""

import math

import torch
from torch import Tensor

from ...backends.constants import cached_tensors
from ...backends.memory import size_of
from .fft import from_half_spectrum, half_spectrum, paired, product
from .indexing import with_zeros


def dct(x: Tensor) -> Tensor:
    return ring_to_cosines(to_ring(x), is_wavelet=False)


def idct(coefficients: Tensor) -> Tensor:
    return from_ring(cosines_to_ring(coefficients, is_wavelet=False))


def to_ring(x: Tensor, odd_sign: int = 1) -> Tensor:
    """Reorder x as its ring: the even samples, then the odd ones reversed and times `odd_sign`."""
    odd = x[..., 1::2].flip(-1)
    return torch.cat([x[..., ::2], odd if odd_sign > 0 else -odd], -1)


def from_ring(ring: Tensor, odd_sign: int = 1) -> Tensor:
    (length,) = size_of(ring, 1)
    even, odd = ring[..., : (length + 1) // 2], ring[..., length // 2 :].flip(-1)
    x = paired(even, odd if odd_sign > 0 else -odd).flatten(ring.ndim - 1)
    return x[..., :length].contiguous() if length % 2 else x


def ring_to_cosines(ring: Tensor, is_wavelet: bool) -> Tensor:
    """Return a ring's coefficients in the orthonormal basis cos(pi k (2 p + 1/2) / length).

    With `is_wavelet` the basis is cos(pi k (2 p + 1) / length + pi / 4), which is the phase that a
    q-shift highpass gives.
    """
    length = int(ring.shape[-1])
    twiddles = _twiddles(length, is_wavelet, -1, ring.dtype, ring.device)
    parts = product(half_spectrum(ring), twiddles).unbind(-1)
    lower, upper = parts if is_wavelet else parts[::-1]
    return torch.cat([lower, upper[..., 1 : (length + 1) // 2].flip(-1)], -1)


def cosines_to_ring(coefficients: Tensor, is_wavelet: bool) -> Tensor:
    """The inverse of `ring_to_cosines`, which is also its adjoint."""
    length = int(coefficients.shape[-1])
    # Frequency k of the ring holds the coefficients k and length - k.
    lower = coefficients[..., : length // 2 + 1]
    upper = with_zeros(coefficients[..., (length + 1) // 2 :].flip(-1), -1, 1, 0)
    pairs = paired(lower, upper) if is_wavelet else paired(upper, lower)
    twiddles = _twiddles(length, is_wavelet, 1, pairs.dtype, pairs.device)
    return from_half_spectrum(product(pairs, twiddles), length)


@cached_tensors
def _twiddles(
    length: int, is_wavelet: bool, sign: int, dtype: torch.dtype, device: torch.device
) -> Tensor:
    """Return twiddle factors: from the coefficients to the FFT for `sign` 1, and back for -1."""
    angles = math.pi / length * torch.arange(length // 2 + 1, dtype=torch.float64, device="cpu")
    angles = angles + math.pi / 4 if is_wavelet else angles / 2 - math.pi / 2
    gains = torch.full_like(angles, 0.5 ** (sign / 2))
    # Frequency 0 holds only one coefficient.
    angles[0], gains[0] = 0 if is_wavelet else -math.pi / 2, 1
    gains /= length**0.5
    return torch.stack([gains * angles.cos(), sign * gains * angles.sin()], -1).to(dtype).to(device)
