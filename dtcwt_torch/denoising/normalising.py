"""Measures the noise of some items, and maps them to decorrelated channels with unit noise.

Items are (items, channels, *size). The measurements count as constants for gradients.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..algorithms.noise import estimate_sigma
from ..backends.precision import exact_matmul, finest_precision
from . import poisson
from .methods import Method, haar, transform_for
from .poisson import Photons

# A floor on sigma, relative to the signal's largest distance from its mean.
_LEAST_NOISE = 1e-7
# By the number of axes: the levels whose noise is measured. Coarser ones are mostly signal, so
# they take the noise of the last measured level.
_MEASURED_LEVELS = {1: 3, 2: 3, 3: 2}


class KnownNoise(NamedTuple):
    """What the user has said about the noise. `sigma` is (items, channels, 1, ...) or None."""

    noise: str
    sigma: Tensor | None
    gain: float | None
    offset: float


class Normaliser:
    """Maps items to unit noise for a denoiser, and maps its result back.

    It is measured on whole items, or on a sample of a large one, and then serves any tile of them.

    Attributes:
        mean: Each plane's mean, which is subtracted first.
        spread: Each plane's largest distance from its mean, by which it is then divided.
        photons: The model of Poisson noise, whose variance is then stabilised, or None.
        sigma: Each plane's noise after those steps, by which it is divided next.
        rotation: The matrices that then decorrelate each item's channels, or None for one channel.
        remaining: The noise after the rotation, which is the last divisor.
        range: The least and greatest normalised values, which bound the denoiser's result.
        band_sigma: Each band's noise if it is correlated, or None.
    """

    @torch.no_grad()
    def __init__(self, x: Tensor, known: KnownNoise) -> None:
        self._last = last = list(range(2, x.ndim))
        self._transform = transform_for(x.shape[2:])
        self.mean, self.spread = _mean_and_spread(x, last)
        x = (x - self.mean) / self.spread
        self.photons: Photons | None = None
        if known.noise == "poisson":
            self.photons, self.darkest = self._photons(x, known), x.amin(last, keepdim=True)
            x = self.photons.stabilised(x)
        self.sigma = self._sigma_before_rotation(x, known)
        self.rotation = _principal_axes(x / self.sigma) if x.shape[1] > 1 else None
        are_copies = _channels_are_copies(x)
        x = _mixed(self.rotation, x / self.sigma)
        self.remaining = self._sigma_after_rotation(x, known, are_copies)
        self.range = [bound(last, keepdim=True) / self.remaining for bound in (x.amin, x.amax)]
        self.band_sigma = self._band_sigmas(x) if known.noise == "correlated" else None

    def denoised(self, x: Tensor, shares: Tensor | None, method: Method) -> Tensor:
        """Denoise x by `method`. `shares` is a map of the noise relative to its peak, or None."""
        centred = (x - self.mean) / self.spread
        flat = centred if self.photons is None else self.photons.stabilised(centred)
        noisy = _mixed(self.rotation, flat / self.sigma) / self.remaining
        # With too large a sigma, the network would invent values beyond the input's range.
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

    def _photons(self, x: Tensor, known: KnownNoise) -> Photons:
        """Return the Poisson model of normalised x, from the user's gain or else by a fit."""
        if known.gain is None:
            variance, gain, _ = poisson.fitted(x, self._transform)
        else:
            gain, read = (
                known.gain / self.spread,
                0 if known.sigma is None else known.sigma / self.spread,
            )
            variance = gain * (self.mean - known.offset) / self.spread + read * read
        photons = Photons(variance, gain).with_positive_centre()
        return photons._replace(variance=photons.variance.clamp(min=_LEAST_NOISE**2))

    def _sigma_before_rotation(self, x: Tensor, known: KnownNoise) -> Tensor:
        """Return each plane's sigma: 1 once stabilised, or else the user's or an estimate."""
        if known.noise == "poisson":
            return torch.ones_like(self.mean)
        if known.sigma is None:
            return self._estimated_sigma(x, known).clamp(min=_LEAST_NOISE)
        return (known.sigma / self.spread).clamp(min=_LEAST_NOISE)

    def _sigma_after_rotation(self, x: Tensor, known: KnownNoise, are_copies: Tensor) -> Tensor:
        """Return the sigma of rotated x, which is not 1 where the channels share their noise."""
        if self.rotation is not None and known.sigma is None and known.noise == "white":
            return self._estimated_sigma(x, known).clamp(min=1e-3)
        is_shared = are_copies & (known.noise != "correlated")
        return torch.where(is_shared, x.shape[1] ** 0.5, 1.0).to(x.dtype)

    def _estimated_sigma(self, x: Tensor, known: KnownNoise) -> Tensor:
        """Estimate each plane's sigma. For correlated noise it is that of the noisiest band."""
        if known.noise == "correlated":
            sigma = self._band_sigmas(x).amax((-2, -1))
        else:
            sigma = estimate_sigma(self._transform(x))
            # Long wavelets find little that is constant in a drawing, and take its edges for noise.
            is_drawn = estimate_sigma(haar(len(self._last))(x)) < _LEAST_NOISE
            sigma = sigma.masked_fill(is_drawn, 0)
        return sigma.reshape(self.mean.shape)

    def _band_sigmas(self, x: Tensor) -> Tensor:
        """Estimate each band's sigma, as (..., levels, bands)."""
        each = estimate_sigma(self._transform(x), per_band=True)
        last = min(_MEASURED_LEVELS[len(self._last)], each.shape[-2]) - 1
        return each[..., [min(k, last) for k in range(each.shape[-2])], :]


def _mean_and_spread(x: Tensor, axes: list[int]) -> tuple[Tensor, Tensor]:
    """Return each plane's mean, and its largest distance from that, or 1 if it is constant."""
    mean = x.mean(axes, keepdim=True)
    spread = (x - mean).abs().amax(axes, keepdim=True)
    return mean, spread.masked_fill(spread == 0, 1)


def _channels_are_copies(x: Tensor) -> Tensor:
    """Return whether all of each item's channels are equal, as (items, 1, ...)."""
    return (x == x[:, :1]).flatten(1).all(1).view(-1, *[1] * (x.ndim - 1))


def _principal_axes(x: Tensor) -> Tensor:
    """Return, for each item, the orthonormal rows that decorrelate its channels."""
    rows = x.flatten(2).to(finest_precision(x.device))
    rows = rows - rows.mean(-1, keepdim=True)
    covariance = exact_matmul(rows, rows.mT).nan_to_num(0, 0, 0)
    axes = torch.linalg.eigh(covariance.cpu().double()).eigenvectors.mT
    # Their signs are arbitrary, and would otherwise depend on rounding errors.
    signs = axes.gather(-1, axes.abs().argmax(-1, keepdim=True)).sign()
    return (signs * axes).to(x.dtype).to(x.device)


def _mixed(matrices: Tensor | None, x: Tensor) -> Tensor:
    """Apply each item's matrix to its channels."""
    return x if matrices is None else exact_matmul(matrices, x.flatten(2)).reshape(x.shape)
