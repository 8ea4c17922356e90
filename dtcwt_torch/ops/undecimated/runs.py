"""What all backends do around a run of levels: reshape to planes, and scale the signal's ends."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..._cache import cached
from ..._torch import Shape
from ...backends.constants import cached_tensors
from ...backends.memory import reshaped
from ...plans.plan import parsed
from ...plans.subbands import BAND_COUNTS
from ...plans.undecimated import UndecimatedLevel, levels_of

# A backend's kernels take the levels, the planes, and the flags `symmetric` and `transposed`.
Split = Callable[[tuple[UndecimatedLevel, ...], Tensor, bool, bool], list[Tensor]]
Merge = Callable[[tuple[UndecimatedLevel, ...], list[Tensor], bool, bool], Tensor]


class LevelGroup(NamedTuple):
    """The consecutive levels that one call runs, and the options that they share."""

    levels: tuple[UndecimatedLevel, ...]
    axes: int
    symmetric: bool
    inverts: bool
    has_lowpass: bool = True

    @property
    def starts_at_the_signal(self) -> bool:
        return self.levels[0][2] == 1


@cached
def run_of(
    plans: tuple[str, str], first: int, inverts: bool, wanted: tuple[bool, ...]
) -> LevelGroup:
    """Return the `LevelGroup` that the operation's settings describe."""
    levels, plan = levels_of(plans, first, wanted[1:], gain_of(inverts)), parsed(plans[1])
    return LevelGroup(levels, plan.axes, plan.stages[0].border == "symmetric", inverts, wanted[0])


def gain_of(inverts: bool) -> float:
    """Return the filters' gain. The inverse makes each sample twice along an axis, so it halves."""
    return 0.5 if inverts else 1.0


def analyse(split: Split, x: Tensor, run: LevelGroup) -> list[Tensor]:
    levels, axes, symmetric, inverts, has_lowpass = run
    trees, transposed = 1 if run.starts_at_the_signal else 2 * axes, inverts and symmetric
    leading, size = x.shape[: x.ndim - axes - (trees > 1)], x.shape[-axes:]
    source = x.reshape(math.prod(leading), trees, *size)
    if transposed and trees == 1:
        source = _with_ends_scaled(source, axes, 2.0)
    lowpass, *bands = split(levels, source, symmetric, transposed)
    bands = [reshaped(h, (*leading, *h.shape[1 if axes > 1 else 2 :])) for h in bands]
    return [reshaped(lowpass, (*leading, 2 * axes, *size)), *bands] if has_lowpass else bands


def synthesise(merge: Merge, outputs: Sequence[Tensor], run: LevelGroup) -> Tensor:
    levels, axes, symmetric, inverts, has_lowpass = run
    transposed, bands = symmetric and not inverts, list(outputs)
    if has_lowpass:
        lowpass = bands.pop(0)
    else:
        lowpass = bands[0].new_zeros(
            *bands[0].shape[: -2 * axes], 2 * axes, *bands[0].shape[-axes - 1 : -1]
        )
    leading, size = lowpass.shape[: -axes - 1], lowpass.shape[-axes:]
    planes, slots = math.prod(leading), BAND_COUNTS[axes]
    flat = [
        lowpass.reshape(planes, 2 * axes, *size),
        *[h.reshape(planes, slots, *size, 2) for h in bands],
    ]
    x = merge(levels, flat, symmetric, transposed)
    if not run.starts_at_the_signal:
        return reshaped(x, (*leading, 2 * axes, *size))
    return reshaped(_with_ends_scaled(x, axes, 0.5) if transposed else x, (*leading, *size))


def _with_ends_scaled(x: Tensor, axes: int, factor: float) -> Tensor:
    return x * _end_weights(tuple(x.shape[-axes:]), factor, x.dtype, x.device)


@cached_tensors
def _end_weights(size: Shape, factor: float, dtype: torch.dtype, device: torch.device) -> Tensor:
    weights = torch.ones((), dtype=dtype, device=device)
    for length in size:
        position = torch.arange(length, device=device)
        is_an_end = (position == 0) ^ (position == length - 1)
        weights = weights.unsqueeze(-1) * (1 + (factor - 1) * is_an_end.to(dtype))
    return weights
