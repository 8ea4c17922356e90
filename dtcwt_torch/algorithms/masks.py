"""Between a signal's own grid and those of its levels: masks go down, and maps come back up."""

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


def _runs(steps: Sequence[_Step]) -> list[list[_Step]]:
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
    """From (..., *size) to the means under the lowpass, and under each level that is wanted.

    Each plane of each has the mean of the mask's own.
    """
    steps = _steps(transform, tuple(mask.shape[-transform.axes :]), len(wanted))
    return _means(mask, transform.axes, steps, _trees(transform), wanted)


def masks_of_margins(
    transform: Transform, signal: Tensor, margins: Margins, wanted: tuple[bool, ...]
) -> tuple[list[Tensor], Tensor]:
    """`masks_of` a weight of 1 inside a signal's margins, and its mean. They are made only once."""
    steps = tuple(_steps(transform, tuple(signal.shape[-transform.axes :]), len(wanted)))
    dtype = precision_of(signal.real.dtype)
    return _of_margins(steps, _trees(transform), margins, wanted, dtype, signal.device)


@cached_tensors
def _of_margins(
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
        return _means(mask, len(margins), steps, trees, wanted), mask.mean()


def _means(
    mask: Tensor, axes: int, steps: Sequence[_Step], trees: int, wanted: tuple[bool, ...]
) -> list[Tensor]:
    levels, lowpass, given = [], mask, mask
    for run in _runs(steps):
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
    target, *means = [each.mean(list(range(-axes, 0)), keepdim=True) for each in (given, *found)]
    return [
        m * (target / own.masked_fill(own == 0, 1)) for m, own in zip(found, means, strict=True)
    ]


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
