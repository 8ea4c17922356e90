"""Between a signal's own grid and those of its levels: masks go down, and maps come back up."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .._torch import Shape
from ..ops.halving import with_halvings
from ..ops.indexing import selected
from ..ops.scattering.grid import average
from ..transforms.base import Transform


class _Step(NamedTuple):
    """A level takes a grid of this size, pads it evenly, and makes one of each `ratio` cells."""

    size: Shape
    padded: Shape
    ratio: int


def _steps(transform: Transform, size: Shape, levels: int) -> list[_Step]:
    sizes, steps, stride = transform.sizes, [], 1
    grids = [size, *[sizes.band(size, level + 1) for level in range(levels)]]
    for level in range(levels):
        ratio = sizes.stride(level + 1) // stride if sizes.decimates else 1
        steps.append(_Step(grids[level], tuple([ratio * n for n in grids[level + 1]]), ratio))
        stride *= ratio
    return steps


def _runs(steps: list[_Step]) -> list[list[_Step]]:
    """Steps in a row, of which only the first pads."""
    runs: list[list[_Step]] = []
    for step in steps:
        if not runs or step.padded != step.size:
            runs.append([])
        runs[-1].append(step)
    return runs


def _trees(transform: Transform) -> int:
    """The lowpass's samples for each coefficient, along an axis."""
    return 2 if transform.is_dual_tree and transform.sizes.decimates else 1


def masks_of(transform: Transform, mask: Tensor, wanted: tuple[bool, ...]) -> list[Tensor]:
    """From (..., *size) to the means under the lowpass, and under each level that is wanted."""
    axes, levels, lowpass = transform.axes, [], mask
    for run in _runs(_steps(transform, tuple(mask.shape[-axes:]), len(wanted))):
        for axis, (old, new) in enumerate(zip(run[0].size, run[0].padded, strict=True), -axes):
            if new != old:
                places = torch.arange(new, device=mask.device) - (new - old) // 2
                mask = selected(mask, axis, places.clamp(0, old - 1))
        counts = [step.ratio.bit_length() - 1 for step in run]
        means = with_halvings(mask, axes, sum(counts))
        levels += [means[sum(counts[: k + 1])] for k in range(len(run))]
        mask, lowpass = means[-1], means[-_trees(transform)]
    return [lowpass, *[mask for mask, is_wanted in zip(levels, wanted, strict=True) if is_wanted]]


def map_of(
    transform: Transform, fields: Sequence[Tensor], shape: Shape, wanted: tuple[bool, ...]
) -> Tensor:
    """For a signal of this shape, the sum of the fields of the lowpass and the wanted levels.

    Each is averaged over its bands or trees, and repeated over the samples that it stands for.
    """
    axes, leading = transform.axes, len(shape) - transform.axes
    total, *levels = [
        field.flatten(leading, -axes - 1).mean(leading) if field.ndim > len(shape) else field
        for field in fields
    ]
    total = average(total, _trees(transform), axes) if wanted else total
    steps = _steps(transform, tuple(shape[-axes:]), len(wanted))
    for step, is_wanted in zip(steps[::-1], wanted[::-1], strict=True):
        total = total + levels.pop() if is_wanted else total
        for axis, (old, new) in enumerate(zip(step.size, step.padded, strict=True), start=leading):
            total = total.repeat_interleave(step.ratio, axis).narrow(axis, (new - old) // 2, old)
    return total
