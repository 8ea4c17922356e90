"""Rules that shrink magnitudes and keep phases. `kernels/spellings.py` defines them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from torch import Tensor

from ..ops.fused import fused
from ..ops.shrinkage import reference as spellings
from ..ops.table import fused_kernels


def soft_threshold(levels: Sequence[Tensor], thresholds: Tensor, axes: int) -> Sequence[Tensor]:
    def spelling(*inputs: Tensor) -> list[Tensor]:
        return spellings.soft_threshold(inputs[:-1], inputs[-1], axes)

    kernels = fused_kernels(*levels, thresholds)
    if kernels is None or not _fits(levels, thresholds.shape, axes):
        return spelling(*levels, thresholds)
    return fused(kernels.soft_threshold(axes), spelling, *levels, thresholds)


def bivariate(
    levels: Sequence[Tensor], settings: Tensor, axes: int, window: int
) -> Sequence[Tensor]:
    def spelling(*inputs: Tensor) -> list[Tensor]:
        return spellings.bivariate(inputs[:-1], inputs[-1], axes, window)

    kernels = fused_kernels(*levels, settings)
    if kernels is None or not (_fits(levels, settings.shape[:-1], axes) and _halve(levels, axes)):
        return spelling(*levels, settings)
    return fused(kernels.bivariate(axes, window), spelling, *levels, settings)


def broadcasts_to(shape: Sequence[int], target: Sequence[int]) -> bool:
    if len(shape) > len(target):
        return False
    pairs = zip(shape, target[len(target) - len(shape) :], strict=True)
    return all(n == 1 or n == wanted for n, wanted in pairs)


def _fits(levels: Sequence[Tensor], settings: Sequence[int], axes: int) -> bool:
    """Whether the levels are complex and alike, and settings (..., levels, bands) enlarge none."""
    items, given = levels[0].shape[: -axes - 1], (*settings[:-2], settings[-1])
    if any(x.shape[: -axes - 1] != items or x.shape[-1] != 2 or not x.numel() for x in levels):
        return False
    return broadcasts_to(given, items)


def _halve(levels: Sequence[Tensor], axes: int) -> bool:
    sizes = [x.shape[-axes - 1 : -1] for x in levels]
    return all(
        list(parent) == [(n + 1) // 2 for n in child] for child, parent in itertools.pairwise(sizes)
    )
