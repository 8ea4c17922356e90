"""The real DWT in plain torch: an axis at a time, on (planes, *size, channels)."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..._torch import Shape
from ...backends.constants import cached_tensors
from ...backends.memory import reshaped, size_of
from ...backends.precision import widened
from ...plans.real_bank import BAND_CHANNELS, UNDECIMATED, AxisFilters, Wanted, parsed_bank
from ..common.convolution import convolved, merged_phases
from ..common.dilated import ExtendedLines, weighted_sum
from . import exported
from .extension import extended, folded


def analyse(x: Tensor, text: str, first: int, wanted: Wanted) -> list[Tensor]:
    bank = parsed_bank(text)
    if exported.suits(bank):
        return exported.analyse(x, bank, wanted)
    axes, leading, levels = bank.axes, x.shape[: -bank.axes], []
    x = widened(x).reshape(math.prod(leading), *size_of(x, axes))
    for level, is_wanted in enumerate(bank.levels(wanted), start=first):
        y = x.unsqueeze(-1)
        for axis, filters in enumerate(bank.filters, start=1):
            if bank.mode == UNDECIMATED:
                y = _undecimated(y, axis, filters, level, adjoint=False)
            else:
                weight = _weight(filters, 2 ** (axis - 1), False, y.dtype, y.device)
                y = split(y, axis, weight, len(filters.low), filters.start, bank.mode)
        x, *channels = y.unbind(-1)
        bands = ([x] if bank.is_stacked else []) + [channels[k - 1] for k in BAND_CHANNELS[axes]]
        if is_wanted:
            levels.append(torch.stack(bands, 1) if len(bands) > 1 else bands[0])
    outputs = [x, *levels] if wanted[0] and not bank.is_stacked else levels
    return [reshaped(y, (*leading, *y.shape[1:])) for y in outputs]


def synthesise(
    outputs: Sequence[Tensor], size: Shape, text: str, first: int, wanted: Wanted
) -> Tensor:
    bank, given = parsed_bank(text), list(outputs)
    if exported.suits(bank):
        return exported.synthesise(outputs, size, bank, wanted)
    axes, levels = bank.axes, bank.levels(wanted)
    leading = bank.leading_shape(given[0].shape, wanted)
    planes, sizes = math.prod(leading), bank.sizes(size, len(levels))
    if bank.is_stacked:
        x, bands = given[0].reshape(planes, 2**axes, *sizes[1]).split([1, 2**axes - 1], 1)
        given = [bands]
    else:
        x = given.pop(0) if wanted[0] else given[0].new_zeros(planes, *sizes[-1])
    for level in reversed(range(len(levels))):
        channels = [x.reshape(planes, *sizes[level + 1])]
        if levels[level]:
            each = given.pop().reshape(planes, 2**axes - 1, *sizes[level + 1]).unbind(1)
            channels += [each[BAND_CHANNELS[axes].index(k)] for k in range(1, 2**axes)]
        else:
            channels += [torch.zeros_like(channels[0])] * (2**axes - 1)
        x = torch.stack(channels, -1)
        for axis, filters in reversed(list(enumerate(bank.filters, start=1))):
            if bank.mode == UNDECIMATED:
                x = _undecimated(x, axis, filters, first + level, adjoint=True)
            else:
                weight = _weight(filters, 2 ** (axis - 1), True, x.dtype, x.device)
                x = merge(x, axis, weight, sizes[level][axis - 1], filters.start, bank.mode)
    return reshaped(x, (*leading, *size))


def split(x: Tensor, axis: int, weight: Tensor, taps: int, start: int, mode: str) -> Tensor:
    """Split each channel into a lowpass and a highpass one, decimated along an axis.

    `weight` is from `convolution_weight`, for filters of length `taps`.
    """
    return convolved(extended(x, axis, taps, start, mode), axis, weight, 2, 0)


def merge(y: Tensor, axis: int, weight: Tensor, length: int, start: int, mode: str) -> Tensor:
    """The adjoint of `split`, for a signal of this length."""
    phases = convolved(y, axis, weight, 1, int(weight.shape[-1]) - 1)
    return folded(merged_phases(phases, axis, 2), axis, length, start, mode)


def convolution_weight(taps: Tensor, channels: int, adjoint: bool) -> Tensor:
    """Make the weight for `split` or `merge` from `AxisFilters.taps`.

    The adjoint's weight is in polyphase form, with the phases first.
    """
    identity = torch.eye(channels, dtype=taps.dtype, device=taps.device)[:, None, :, None]
    weight = (identity * taps[:, None]).flatten(0, 1)
    if not adjoint:
        return weight
    return weight.reshape(2 * channels, channels, -1, 2).flip(2).permute(3, 1, 0, 2).flatten(0, 1)


@cached_tensors
def _weight(
    filters: AxisFilters, channels: int, adjoint: bool, dtype: torch.dtype, device: torch.device
) -> Tensor:
    taps = torch.tensor(filters.taps, dtype=dtype, device=device)
    return convolution_weight(taps, channels, adjoint).contiguous()


def _undecimated(x: Tensor, axis: int, filters: AxisFilters, level: int, adjoint: bool) -> Tensor:
    sign = -1 if adjoint else 1
    offsets = tuple([sign * (filters.start + k) * 2**level for k in range(len(filters.low))])
    sources = [x[..., ::2], x[..., 1::2]] if adjoint else [x]
    both = [(0, offsets, filters.low), (int(adjoint), offsets, filters.high)]
    lines = ExtendedLines(sources, both, axis, symmetric=False)
    low, high = [weighted_sum(lines.terms(*each)) for each in both]
    return low + high if adjoint else torch.stack([low, high], -1).flatten(x.ndim - 1)
