"""The rules in plain torch. Results scale with the input, and have finite derivatives at zero."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from ...._torch.modes import Mode, current_mode
from ...common.magnitude.reference import power, scaled
from ...common.pooling import by_planes, local_mean


def forward(inputs: Sequence[Tensor], axes: int, window: int) -> list[Tensor]:
    *levels, parameters = inputs
    if window:
        return _bivariate(levels, parameters, axes, window)
    return _soft_threshold(levels, parameters, axes)


def _soft_threshold(levels: Sequence[Tensor], thresholds: Tensor, axes: int) -> list[Tensor]:
    return [
        _shrunk(parts, power(parts), _over_positions(threshold, axes))
        for parts, threshold in zip(levels, thresholds.unbind(-2), strict=True)
    ]


def _bivariate(
    levels: Sequence[Tensor], parameters: Tensor, axes: int, window: int
) -> list[Tensor]:
    energies, results = [power(parts) for parts in levels], []
    for level, (parts, energy) in enumerate(zip(levels, energies, strict=True)):
        values = [_over_positions(value, axes) for value in parameters[..., level, :, :].unbind(-1)]
        floor, least, scale, parent_weight = values
        variance = local_mean(energy, axes, window) - floor
        threshold = _over_root(scale, variance.relu() + least)
        if level + 1 < len(levels):
            energy = energy + parent_weight * _doubled(energies[level + 1], energy, axes)
        results.append(_shrunk(parts, energy, threshold))
    return results


def _over_positions(values: Tensor, axes: int) -> Tensor:
    return values.reshape(*values.shape, *[1] * axes)


def _over_root(numerator: Tensor, energy: Tensor) -> Tensor:
    """Return numerator / sqrt(energy), or a huge constant where the energy has underflowed."""
    tiny = torch.finfo(energy.dtype).tiny
    if current_mode() is Mode.EXPORT:  # ONNX Runtime is slow to select by a mask.
        return numerator / energy.clamp(min=tiny).sqrt()
    vanishes = energy < tiny
    ratio = numerator / energy.masked_fill(vanishes, 1).sqrt()
    return torch.where(vanishes, numerator.detach() * tiny**-0.5, ratio)


def _shrunk(parts: Tensor, energy: Tensor, threshold: Tensor) -> Tensor:
    """Scale the bands by max(0, 1 - threshold / sqrt(energy))."""
    tiny = torch.finfo(energy.dtype).tiny
    if current_mode() is Mode.EXPORT:
        radius = energy.clamp(min=tiny).sqrt()
        return scaled(parts, (radius - threshold).relu() / radius)
    vanishes = energy < tiny
    # There the gain is a constant, since its derivatives would be too large for the dtype.
    least_gain = (1 - threshold.detach() * tiny**-0.5).relu()
    radius = energy.masked_fill(vanishes, 1).sqrt()
    gain = torch.where(vanishes, least_gain, (radius - threshold).relu() / radius)
    return parts * gain.unsqueeze(-1)


def _doubled(parent: Tensor, child: Tensor, axes: int) -> Tensor:
    """Return a parent level's values at its child's size, repeating each along every axis."""
    if parent.shape == child.shape:  # Undecimated levels line up already.
        return parent
    resizes = axes == 2 and current_mode() is Mode.EXPORT
    parent = (
        by_planes(lambda planes: interpolate(planes, scale_factor=2), parent) if resizes else parent
    )
    for axis in range(-axes, 0):
        twice = parent if resizes else torch.stack([parent, parent], axis).flatten(axis - 1, axis)
        # A real DWT's parent reaches further beyond the signal, on both sides.
        length = child.shape[axis]
        parent = twice.narrow(axis, (twice.shape[axis] - length) // 2, length)
    return parent
