"""Rules that shrink magnitudes and keep phases. A level is (..., bands, *size, parts)."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..kernels.fused import can_fuse, fused
from ..kernels.native_bands import BivariateKernel, SoftThresholdKernel
from .magnitude import positive_root, power


def soft_threshold(parts: Tensor, thresholds: Tensor, axes: int) -> Tensor:
    """`thresholds` broadcasts to (..., bands)."""

    def spelling(parts: Tensor, thresholds: Tensor) -> list[Tensor]:
        return [_shrunk(parts, power(parts), _over_positions(thresholds, axes))]

    if can_fuse(parts, thresholds) and _fits([parts], thresholds.shape, axes):
        return fused(SoftThresholdKernel(axes), spelling, parts, thresholds)[0]
    return spelling(parts, thresholds)[0]


def bivariate(
    levels: Sequence[Tensor], settings: Tensor, axes: int, window: int
) -> Sequence[Tensor]:
    """For levels that follow each other. `settings` broadcasts to (..., bands, levels, 4).

    Its values are (floor, least, scale, parent_weight). With m the mean of |z|^2 in the window:

        threshold = scale / sqrt(max(m - floor, 0) + least)
        gain = max(0, 1 - threshold / sqrt(|z|^2 + parent_weight * |parent|^2))
    """

    def spelling(*inputs: Tensor) -> list[Tensor]:
        return _spelled_bivariate(inputs[:-1], inputs[-1], axes, window)

    if can_fuse(*levels, settings) and _fits(levels, settings.shape[:-2], axes):
        return fused(BivariateKernel(axes, window), spelling, *levels, settings)
    return spelling(*levels, settings)


def _fits(levels: Sequence[Tensor], settings: Sequence[int], axes: int) -> bool:
    """Whether the levels are complex and as a transform gives them, which the kernels need."""
    items = levels[0].shape[: -axes - 1]
    if levels[0].shape[-1] != 2 or len(settings) > len(items):
        return False
    if any(n not in (1, wanted) for n, wanted in zip(settings[::-1], items[::-1], strict=False)):
        return False
    return all(
        parent.shape == (*items, *[(n + 1) // 2 for n in child.shape[-axes - 1 : -1]], 2)
        for child, parent in itertools.pairwise(levels)
    )


def _spelled_bivariate(
    levels: Sequence[Tensor], settings: Tensor, axes: int, window: int
) -> list[Tensor]:
    energies, results = [power(parts) for parts in levels], []
    for level, (parts, energy) in enumerate(zip(levels, energies, strict=True)):
        values = [_over_positions(value, axes) for value in settings[..., level, :].unbind(-1)]
        floor, least, scale, parent_weight = values
        variance = _local_mean(energy, axes, window) - floor
        threshold = scale / positive_root(variance.relu() + least)
        if level + 1 < len(levels):
            energy = energy + parent_weight * _doubled(energies[level + 1], energy, axes)
        results.append(_shrunk(parts, energy, threshold))
    return results


def _over_positions(values: Tensor, axes: int) -> Tensor:
    return values.reshape(*values.shape, *[1] * axes)


def _shrunk(parts: Tensor, energy: Tensor, threshold: Tensor) -> Tensor:
    """Scales by max(0, 1 - threshold / sqrt(energy))."""
    radius = positive_root(energy)
    return parts * ((radius - threshold).relu() / radius).unsqueeze(-1)


def _local_mean(energy: Tensor, axes: int, window: int) -> Tensor:
    """Over the part of the window that lies inside the band."""
    reach = window // 2
    for axis in range(-axes, 0):
        size = energy.shape[axis]
        padded = pad(energy, (0, 0) * (-1 - axis) + (reach, reach))
        shifted = [padded.narrow(axis, k, size) for k in range(window)]
        position = torch.arange(size, device=energy.device).view(-1, *[1] * (-1 - axis))
        inside = position.clamp(max=reach) + position.flip(0).clamp(max=reach) + 1
        energy = sum(shifted[1:], shifted[0]) / inside
    return energy


def _doubled(parent: Tensor, child: Tensor, axes: int) -> Tensor:
    for axis in range(-axes, 0):
        twice = torch.stack([parent, parent], axis).flatten(axis - 1, axis)
        parent = twice.narrow(axis, 0, child.shape[axis])
    return parent
