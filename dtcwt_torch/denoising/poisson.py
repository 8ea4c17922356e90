"""Fits and stabilises noise whose variance grows with the signal, as that of photon counts does."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..algorithms.finest_bands import choose_finest_bands, finest_magnitudes, last_axes, short_axes
from ..algorithms.medians import median
from ..nn._base import ForwardLayer
from ..ops.common.pooling import PoolingGrid, average, local_mean

# The coefficients are sorted by brightness into groups: their greatest number, and least size.
_MOST_GROUPS, _LEAST_IN_A_GROUP = 24, 200
# The least photon count at a model's centre, where the variance is the count times gain^2.
_LEAST_COUNT = 1e-3
# The rounds of the line's fit, and the relative error at which a group's weight is halved.
_ROUNDS, _TOLERANCE = 5, 0.15
# Stabilised noise has a variance of 1, or far less below one count, so a region counts as noisy
# from this variance on. It is measured in windows of these widths, by the number of axes.
_LEAST_VARIANCE, _WINDOWS = 0.02, {1: 49, 2: 7, 3: 3}


class Photons(NamedTuple):
    """A model of each plane's noise, whose variance at x is `variance + gain * (x - centre)`."""

    variance: Tensor
    gain: Tensor
    centre: Tensor | float = 0.0

    def with_positive_centre(self) -> "Photons":
        """Return the same model, with its centre moved to a positive photon count if need be.

        The mean of a masked signal may lie below a count of 0.
        """
        lacking = (_LEAST_COUNT * self.gain.square() - self.variance).clamp(min=0)
        centre = self.centre + lacking / self.gain.masked_fill(self.gain == 0, 1)
        return Photons(self.variance + lacking, self.gain, centre)

    def stabilised(self, x: Tensor) -> Tensor:
        """Apply Anscombe's generalised transform, minus its value at the centre.

        The gain may be 0. Below a count of 0 the transform continues as a straight line, so a wrong
        dark level loses nothing.
        """
        x = x - self.centre
        is_dark = self.variance + self.gain * x < 0
        counted = torch.where(is_dark, self._dark(), x)
        root = self._root_at(counted)
        return 2 * counted / (root + self._root_at(0)) + (x - counted) / root

    def restored(self, z: Tensor, noisiness: Tensor | float = 1.0) -> Tensor:
        """Undo `stabilised` for a denoised z: estimate the mean of x from that of its transform.

        The algebraic inverse is biased by the noise. The correction, which `noisiness` scales, is
        from Mäkitalo and Foi, "A closed-form approximation of the exact unbiased inverse of the
        Anscombe variance-stabilizing transformation".
        """
        gain, at_zero = self.gain, self._root_at(0)
        is_dark = at_zero + gain * z / 2 < (3 / 8) ** 0.5 * gain.abs()
        counted = torch.where(is_dark, self.stabilised(self.centre + self._dark()), z)
        root = at_zero + gain * counted / 2
        w = gain.abs() / (2 * root)
        bias = 1 / 4 + 1.5**0.5 / 4 * w - 11 / 8 * w**2 + 5 / 8 * 1.5**0.5 * w**3
        inverse = counted * at_zero + gain * counted.square() / 4 + (z - counted) * root
        return self.centre + inverse + gain * bias * noisiness

    def _root_at(self, x: Tensor | float) -> Tensor:
        return ((self.variance + self.gain * x).clamp(min=0) + 3 / 8 * self.gain.square()).sqrt()

    def _dark(self) -> Tensor:
        """Return the value of `x - centre` at a count of 0, where the variance is 0."""
        return -self.variance / self.gain.masked_fill(self.gain == 0, 1)


def noisiness(removed: Tensor, axes: int) -> Tensor:
    """Return 1 where stabilised noise was removed, down to 0 in constant, unbiased regions."""
    return (local_mean(removed.square(), axes, _WINDOWS[axes]) / _LEAST_VARIANCE).clamp(max=1)


def fitted(x: Tensor, transform: ForwardLayer) -> Photons:
    """Fit a line to the noise's variance against brightness, for centred planes (..., *size)."""
    pyramid, axes = transform(x), transform.description.axes
    finest, leading = choose_finest_bands(pyramid, short_axes(pyramid, axes)), x.ndim - axes
    grid: tuple[Any, ...] = (..., *[slice((n + 1) // 2) for n in x.shape[leading:]])
    magnitudes = finest_magnitudes(pyramid, finest, axes, leading)[grid].flatten(-axes)
    magnitudes = magnitudes / finest.unit_median
    halved = average(PoolingGrid(axes, 2, 0, "edge").copy(x, (0,) * axes), 2, axes)
    means = local_mean(halved, axes, 3)
    # A mask's edge is not noise. It and the mask sort first, into groups that the fit leaves out.
    is_masked = _near_constant_regions((halved - means).abs(), axes)
    magnitudes = magnitudes.masked_fill(is_masked.flatten(-axes).unsqueeze(-2), 0)
    darkest = means.amin(last_axes(axes), keepdim=True)
    brightness, order = means.where(~is_masked, darkest).flatten(-axes).sort()
    groups = min(max(order.shape[-1] // _LEAST_IN_A_GROUP, 1), _MOST_GROUPS)
    each = order.shape[-1] // groups

    def grouped(values: Tensor) -> Tensor:
        return values[..., : groups * each].unflatten(-1, (groups, each))

    ordered = grouped(magnitudes.gather(-1, order.unsqueeze(-2).expand_as(magnitudes)))
    variances = median(ordered.transpose(-3, -2).flatten(-2), None, leading + 1).square()
    variance, gain = _fitted_line(grouped(brightness)[..., each // 2], variances)
    return Photons(*[each.reshape(*each.shape, *[1] * axes) for each in (variance, gain)])


def _near_constant_regions(deviations: Tensor, axes: int) -> Tensor:
    """Return which samples lie in or beside a constant region, such as a mask.

    None count if nearly all would, as happens when few pixels have a photon.
    """
    is_constant = local_mean(deviations, axes, _WINDOWS[axes]) < 1e-6
    is_near = local_mean(is_constant.to(deviations.dtype), axes, 2 * _WINDOWS[axes] + 1) > 1e-6
    return is_near & (is_near.float().mean(last_axes(axes), keepdim=True) < 0.9)


def _fitted_line(means: Tensor, variances: Tensor) -> tuple[Tensor, Tensor]:
    """Return the intercept and slope of variance against mean, by reweighted least squares.

    The errors are relative. A group with no noise has been clipped, and is left out.
    """
    typical = variances.mean(-1, keepdim=True).clamp(min=1e-30)
    is_noisy = variances > 1e-6 * typical
    expected, trust = typical, torch.ones_like(means)
    for _ in range(_ROUNDS):
        scales = expected.clamp(min=0) / typical + 0.05
        weights = is_noisy * trust / scales.square() + 1e-9
        weights = weights / weights.sum(-1, keepdim=True)
        centre, level = ((weights * each).sum(-1, keepdim=True) for each in (means, variances))
        moments = (weights * (means - centre) * each for each in (variances, means - centre))
        covariance, spread = (each.sum(-1, keepdim=True) for each in moments)
        # Where the brightness varies no more than the noise, the slope is unknown, and goes to 0.
        gain = covariance / (spread + 1e-3 * typical)
        expected = level + gain * (means - centre)
        # A group of texture, or of edges, lies far from the line.
        trust = 1 / (1 + ((variances - expected) / (typical * scales * _TOLERANCE)).square())
    return (level - gain * centre).squeeze(-1), gain.squeeze(-1)
