"""Rearranges the trees of an undecimated volume between the steps of a level.

`t` is the two trees along the depth, and `s` the four of a slice. Levels count from 0, and the
input of level 0 has neither axis.

| Array                | Shape                        |
| -------------------- | ---------------------------- |
| A lowpass            | (..., t * s, D, H, W)        |
| As lines             | (..., s, H, W, t, D)         |
| As slices            | (..., t, D, s, H, W)         |
| The bands of slices  | (..., t, D, bands, H, W, 2)  |
"""

import torch
from torch import Tensor

from ..backends.memory import unflattened
from ..ops.undecimated.reference import combined_trees, separated_trees
from ..plans.subbands import SLOTS

# For each slot of a volume: its sign along the depth, and the band of the slices that it is from.
# Bands 0 to 5 are those of the lowpass along the depth, and 6 to 11 those of the highpass.
# 12 and 13 come from the slices' lowpass of that highpass.
_SOURCES = {
    slots[2 * sign + k]: (sign, 6 * deep + slot)
    for (deep, *branches), slots in SLOTS[3].items()
    for k, slot in enumerate(SLOTS[2].get(tuple(branches), (6, 7)))
    for sign in (0, 1)
}
_SLOTS = {source: slot for slot, source in _SOURCES.items()}


def as_lines(x: Tensor, level: int) -> Tensor:
    """Rearrange a lowpass into lines along the depth."""
    if not level:
        return _moved(x, -3, -1)
    return _moved(_moved(unflattened(x, -4, (2, 4)), -5, -1), -4, -1)


def from_lines(x: Tensor, level: int) -> Tensor:
    if not level:
        return _moved(x, -1, -3).contiguous()
    return _moved(_moved(x, -1, -4), -1, -5).flatten(-5, -4)


def as_slices(lines: Tensor, level: int) -> Tensor:
    """Rearrange a level's result on lines, which always has the axis `t`, into slices."""
    first = -5 if level else -4
    return _moved(_moved(lines, -1, first), -1, first)


def from_slices(slices: Tensor, level: int) -> Tensor:
    first = -5 if level else -4
    return _moved(_moved(slices, first, -1), first, -1)


def as_lowpass(slices: Tensor) -> Tensor:
    """Rearrange the lowpass of the slices into that of the volume."""
    return slices.transpose(-4, -3).flatten(-5, -4)


def from_lowpass(lowpass: Tensor) -> Tensor:
    return unflattened(lowpass, -4, (2, 4)).transpose(-4, -3)


def combined(of_low: Tensor, of_high: Tensor, flat: Tensor) -> Tensor:
    """Combine the trees along the depth into the 28 bands: tree 0 plus or minus j tree 1.

    `of_low` and `of_high` are the slices' bands for the lowpass and the highpass along the depth.
    `flat` is the slices' lowpass for that highpass.
    """
    planes = flat.reshape(-1, 2, 2, *flat.shape[-2:]).unbind(2)
    of_flat = [band.reshape(*flat.shape[:-3], *band.shape[1:]) for band in combined_trees(planes)]
    by_sign = []
    for band in (*of_low.unbind(-4), *of_high.unbind(-4), *of_flat):
        first, second = (0.5**0.5 * band).unbind(-5)
        turned = _times_j(second)
        by_sign.append((first + turned, first - turned))
    return torch.stack([by_sign[_SOURCES[k][1]][_SOURCES[k][0]] for k in range(28)], flat.ndim - 5)


def separated(bands: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The inverse of `combined`, which is also its adjoint."""
    each, trees = bands.unbind(-5), []
    for k in range(14):
        plus, minus = each[_SLOTS[0, k]], each[_SLOTS[1, k]]
        trees.append(0.5**0.5 * torch.stack([plus + minus, _times_j(minus - plus)], bands.ndim - 5))
    planes = separated_trees([band.reshape(-1, *band.shape[-3:]) for band in trees[12:]])
    flat = torch.stack(planes, 2).reshape(*trees[0].shape[:-3], 4, *bands.shape[-3:-1])
    return torch.stack(trees[:6], bands.ndim - 3), torch.stack(trees[6:12], bands.ndim - 3), flat


def _times_j(parts: Tensor) -> Tensor:
    re, im = parts.unbind(-1)
    return torch.stack([-im, re], -1)


def _moved(x: Tensor, source: int, target: int) -> Tensor:
    """`x.movedim` with negative axes made positive, which the older ONNX exporter fails to do."""
    return x.movedim(x.ndim + source, x.ndim + target)
