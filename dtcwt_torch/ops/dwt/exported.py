"""The 2D DWT in the form that an export holds if its filters are short: a convolution a level."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pixel_shuffle

from ..._torch import Shape
from ..._torch.modes import Mode, current_mode
from ...backends.constants import cached_tensors
from ...backends.precision import exact_conv2d, widened, without_autocast
from ...plans.real_bank import BAND_CHANNELS, UNDECIMATED, RealBank, Wanted
from .extension import extended, folded

# A dense convolution's cost grows with the square of the filters' length.
_MOST_TAPS = 12


def suits(bank: RealBank) -> bool:
    """Whether an export is recording, and should use this module for this bank."""
    is_short = all(len(filters.low) <= _MOST_TAPS for filters in bank.filters)
    return (
        current_mode() is Mode.EXPORT and bank.axes == 2 and bank.mode != UNDECIMATED and is_short
    )


def analyse(x: Tensor, bank: RealBank, wanted: Wanted) -> list[Tensor]:
    leading, levels = x.shape[:-2], []
    # In an inference runtime, folding the channels into the batch costs a copy each way.
    has_groups = bank.is_stacked and len(leading) == 2 and isinstance(leading[1], int)
    groups = max(leading[1], 1) if has_groups else 1
    x = widened(x).reshape(math.prod(leading) // groups, groups, *x.shape[-2:])
    weight = _weight(bank, False, groups, x.dtype, x.device)
    for is_wanted in bank.levels(wanted):
        for axis, filters in enumerate(bank.filters, start=2):
            x = extended(x, axis, len(filters.low), filters.start, bank.mode)
        with without_autocast(x.device):
            y = torch.conv2d(x, weight, stride=2, groups=groups)
        x, bands = (y, y) if bank.is_stacked else y.split([1, 3], 1)
        if is_wanted:
            levels.append(bands.reshape(*leading, bands.shape[1] // groups, *bands.shape[2:]))
    has_lowpass = wanted[0] and not bank.is_stacked
    return [x.reshape(*leading, *x.shape[2:]), *levels] if has_lowpass else levels


def synthesise(outputs: Sequence[Tensor], size: Shape, bank: RealBank, wanted: Wanted) -> Tensor:
    leading, levels = bank.leading_shape(outputs[0].shape, wanted), bank.levels(wanted)
    planes, sizes, given = math.prod(leading), bank.sizes(size, len(levels)), list(outputs)
    weight = _weight(bank, True, 1, given[0].dtype, given[0].device)
    x = given.pop(0) if wanted[0] or bank.is_stacked else given[0].new_zeros(planes, *sizes[-1])
    for level in reversed(range(len(levels))):
        y = x.reshape(planes, 4 if bank.is_stacked else 1, *sizes[level + 1])
        if not bank.is_stacked:
            shape = (planes, 3, *sizes[level + 1])
            y = torch.cat(
                [y, given.pop().reshape(shape) if levels[level] else y.new_zeros(shape)], 1
            )
        x = pixel_shuffle(
            exact_conv2d(y, weight, (1, 1), (weight.shape[2] - 1, weight.shape[3] - 1)), 2
        )
        for axis, filters in enumerate(bank.filters, start=2):
            x = folded(x, axis, sizes[level][axis - 2], filters.start, bank.mode)
    return x.reshape(*leading, *size).contiguous()


@cached_tensors
def _weight(
    bank: RealBank, adjoint: bool, groups: int, dtype: torch.dtype, device: torch.device
) -> Tensor:
    """Return the dense 2D filters of the lowpass and each band. The adjoint's are polyphase."""
    down, across = [filters.taps for filters in bank.filters]
    dense = [np.outer(down[k // 2], across[k % 2]) for k in (0, *BAND_CHANNELS[2])]
    weight = torch.tensor(np.stack(dense), dtype=dtype, device=device)
    if not adjoint:
        return weight.unsqueeze(1).repeat(groups, 1, 1, 1)
    phases = weight.unflatten(2, (-1, 2)).unflatten(1, (-1, 2))
    return phases.flip(1, 3).permute(2, 4, 0, 1, 3).flatten(0, 1).contiguous()
