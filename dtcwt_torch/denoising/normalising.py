"""Measures the noise of some items, and brings them to decorrelated channels with unit noise.

Items are (items, channels, *size). What is measured counts as a constant for gradients.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..algorithms.noise import estimate_sigma
from ..backends.precision import exact_matmul, finest_precision
from . import poisson
from .methods import Method, haar, transform_for
from .poisson import Photons

# Noise counts as at least this share of the signal.
_LEAST_NOISE = 1e-7
# Coarser levels are mostly signal, so their noise is taken to be that of the last of these.
_MEASURED_LEVELS = {1: 3, 2: 3, 3: 2}


class Known(NamedTuple):
    """What the user has said of the noise. `sigma` is (items, channels, 1, ...) or None."""

    noise: str
    sigma: Tensor | None
    gain: float | None
    offset: float


class Normaliser:
    """Measured on whole items, or on a sample of a large one. It then serves any part of them."""

    @torch.no_grad()
    def __init__(self, x: Tensor, known: Known) -> None:
        self._last = last = list(range(2, x.ndim))
        self._transform = transform_for(x.shape[2:])
        self.mean = x.mean(last, keepdim=True)
        self.spread = (x - self.mean).abs().amax(last, keepdim=True)
        self.spread = self.spread.masked_fill(self.spread == 0, 1)
        self.photons: Photons | None = None
        x = (x - self.mean) / self.spread
        if known.noise == "poisson":
            self.photons, self.darkest = self._photons(x, known), x.amin(last, keepdim=True)
            x = self.photons.stabilised(x)
            self.sigma = torch.ones_like(self.mean)
        else:
            self.sigma = (
                self._estimate(x, known) if known.sigma is None else known.sigma / self.spread
            )
            self.sigma = self.sigma.clamp(min=_LEAST_NOISE)
        self.rotation = _principal_axes(x / self.sigma) if x.shape[1] > 1 else None
        are_copies = (x == x[:, :1]).flatten(1).all(1).view(-1, *[1] * (x.ndim - 1))
        x = _mixed(self.rotation, x / self.sigma)
        # Noise that the channels share is no longer of unit variance.
        is_unknown = self.rotation is not None and known.sigma is None and known.noise == "white"
        if is_unknown:
            self.remaining = self._estimate(x, known).clamp(min=1e-3)
        else:
            is_shared = are_copies & (known.noise != "correlated")
            self.remaining = torch.where(is_shared, x.shape[1] ** 0.5, 1.0).to(x.dtype)
        self.range = [bound(last, keepdim=True) / self.remaining for bound in (x.amin, x.amax)]
        self.band_sigma = self._of_bands(x) if known.noise == "correlated" else None

    def denoised(self, x: Tensor, shares: Tensor | None, method: Method) -> Tensor:
        """`shares` is a map of the noise, as a share of its level."""
        centred = (x - self.mean) / self.spread
        flat = centred if self.photons is None else self.photons.stabilised(centred)
        noisy = _mixed(self.rotation, flat / self.sigma) / self.remaining
        # With too large a sigma, the network would draw what is not there.
        low, high = noisy.minimum(self.range[0]), noisy.maximum(self.range[1])
        found = method.apply(noisy, shares, self.band_sigma)
        found = torch.where(found < low, low, torch.where(found > high, high, found))
        change = (found - noisy) * self.remaining
        change = self.sigma * _mixed(None if self.rotation is None else self.rotation.mT, change)
        if self.photons is not None:
            restored = self.photons.restored(flat + change, poisson.noisiness(change, x.ndim - 2))
            # Ringing must not make a black background negative.
            change = restored.maximum(centred.minimum(self.darkest)) - centred
        return x + self.spread * change

    def _photons(self, x: Tensor, known: Known) -> Photons:
        if known.gain is None:
            variance, gain, _ = poisson.fitted(x, self._transform)
        else:
            gain, read = (
                known.gain / self.spread,
                0 if known.sigma is None else known.sigma / self.spread,
            )
            variance = gain * (self.mean - known.offset) / self.spread + read * read
        photons = Photons(variance, gain).about_a_count()
        return photons._replace(variance=photons.variance.clamp(min=_LEAST_NOISE**2))

    def _estimate(self, x: Tensor, known: Known) -> Tensor:
        if known.noise == "correlated":
            sigma = self._of_bands(x).amax((-2, -1))
        else:
            sigma = estimate_sigma(self._transform(x))
            # Long wavelets find little that is constant in a drawing, and take its edges for noise.
            is_drawn = estimate_sigma(haar(len(self._last))(x)) < _LEAST_NOISE
            sigma = sigma.masked_fill(is_drawn, 0)
        return sigma.reshape(self.mean.shape)

    def _of_bands(self, x: Tensor) -> Tensor:
        each = estimate_sigma(self._transform(x), per_band=True)
        last = min(_MEASURED_LEVELS[len(self._last)], each.shape[-2]) - 1
        return each[..., [min(k, last) for k in range(each.shape[-2])], :]


def _principal_axes(x: Tensor) -> Tensor:
    """For each item, the orthonormal rows that decorrelate its channels."""
    rows = x.flatten(2).to(finest_precision(x.device))
    rows = rows - rows.mean(-1, keepdim=True)
    covariance = exact_matmul(rows, rows.mT).nan_to_num(0, 0, 0)
    axes = torch.linalg.eigh(covariance.cpu().double()).eigenvectors.mT
    # Their signs are arbitrary, and would otherwise turn on rounding errors.
    signs = axes.gather(-1, axes.abs().argmax(-1, keepdim=True)).sign()
    return (signs * axes).to(x.dtype).to(x.device)


def _mixed(matrices: Tensor | None, x: Tensor) -> Tensor:
    return x if matrices is None else exact_matmul(matrices, x.flatten(2)).reshape(x.shape)
