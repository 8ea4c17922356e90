"""Resampling between a signal's grid and its levels': masks go down, and error maps come up."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .._torch import Shape
from ..backends.choice import own_work
from ..backends.constants import cached_tensors
from ..backends.precision import precision_of
from ..ops.bandwise.halving import with_halvings
from ..ops.common.indexing import samples_at, selected
from ..ops.common.pooling import average
from ..plans.sizes import Margins
from ..transforms.base import Transform
from .margins import without_margins


class _Step(NamedTuple):
    """One level's downsampling: pad `size` at both ends to `padded`, then decimate by `ratio`."""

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


def _grouped_steps(steps: Sequence[_Step]) -> list[list[_Step]]:
    """Group consecutive steps so that only the first of each group pads."""
    runs: list[list[_Step]] = []
    for step in steps:
        if not runs or step.padded != step.size:
            runs.append([])
        runs[-1].append(step)
    return runs


def _trees(transform: Transform) -> int:
    """Return how many lowpass samples there are to each band coefficient, along an axis."""
    return 2 if transform.is_dual_tree and transform.sizes.decimates else 1


def level_masks(transform: Transform, mask: Tensor, wanted: tuple[bool, ...]) -> list[Tensor]:
    """Average a mask (..., *size) down to the grids of the lowpass and of each wanted level.

    Each plane of each result has the same mean as that plane of the mask.
    """
    steps = _steps(transform, tuple(mask.shape[-transform.axes :]), len(wanted))
    return _block_means(mask, transform.axes, steps, _trees(transform), wanted)


def margin_masks(
    transform: Transform, signal: Tensor, margins: Margins, wanted: tuple[bool, ...]
) -> tuple[list[Tensor], Tensor]:
    """Return the `level_masks` and the mean of a mask that is 0 in the margins, and else 1."""
    steps = tuple(_steps(transform, tuple(signal.shape[-transform.axes :]), len(wanted)))
    dtype = precision_of(signal.real.dtype)
    return _cached_margin_masks(steps, _trees(transform), margins, wanted, dtype, signal.device)


@cached_tensors
def _cached_margin_masks(
    steps: tuple[_Step, ...],
    trees: int,
    margins: Margins,
    wanted: tuple[bool, ...],
    dtype: torch.dtype,
    device: torch.device,
) -> tuple[list[Tensor], Tensor]:
    mask = torch.zeros(steps[0].size, dtype=dtype, device=device)
    without_margins(mask, margins).fill_(1)
    with own_work():
        return _block_means(mask, len(margins), steps, trees, wanted), mask.mean()


def _block_means(
    mask: Tensor, axes: int, steps: Sequence[_Step], trees: int, wanted: tuple[bool, ...]
) -> list[Tensor]:
    """Return the mask's block means for the lowpass, and then for each wanted level."""
    levels, lowpass, given = [], mask, mask
    for run in _grouped_steps(steps):
        for axis, (old, new) in enumerate(zip(run[0].size, run[0].padded, strict=True), -axes):
            if new != old:
                begin = -((new - old) // 2)
                mask = selected(
                    mask, axis, samples_at(begin, begin + new, old, "edge", mask.device)
                )
        counts = [step.ratio.bit_length() - 1 for step in run]
        means = with_halvings(mask, axes, sum(counts))
        levels += [means[sum(counts[: k + 1])] for k in range(len(run))]
        mask, lowpass = means[-1], means[-trees]
    found = [lowpass, *[mask for mask, is_wanted in zip(levels, wanted, strict=True) if is_wanted]]
    if all(step.padded == step.size for step in steps):
        return found
    # Padding changed the means, so scale each result back to the mask's.
    target, *means = [each.mean(list(range(-axes, 0)), keepdim=True) for each in (given, *found)]
    return [
        m * (target / own.masked_fill(own == 0, 1)) for m, own in zip(found, means, strict=True)
    ]


def summed_on_signal_grid(
    transform: Transform, fields: Sequence[Tensor], shape: Shape, wanted: tuple[bool, ...]
) -> Tensor:
    """Sum the fields of the lowpass and the wanted levels on the grid of a signal of `shape`.

    Each field is averaged over its bands or trees, and repeated over the samples that it covers.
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
