"""Filtering along one axis of (planes, *size, channels), for the references of filter banks."""

import math

from torch import Tensor

from ...backends.precision import exact_conv2d


def convolved(x: Tensor, axis: int, weight: Tensor, stride: int, padding: int) -> Tensor:
    """Correlates along one axis, as a channels-last conv2d with the other axes merged."""
    before, length, after = x.shape[:axis], x.shape[axis], x.shape[axis + 1 : -1]
    if after:
        image = x.reshape(math.prod(before), length, math.prod(after), x.shape[-1])
        y = exact_conv2d(image.movedim(3, 1), weight.unsqueeze(3), (stride, 1), (padding, 0))
    else:
        image = x.reshape(before[0], math.prod(before[1:]), length, x.shape[-1])
        y = exact_conv2d(image.movedim(3, 1), weight.unsqueeze(2), (1, stride), (0, padding))
    return y.movedim(1, 3).reshape(*before, y.shape[2 if after else 3], *after, y.shape[1])


def merged_phases(x: Tensor, axis: int, stride: int) -> Tensor:
    """Interleave the polyphase components, which lead the channels, along an axis."""
    size, channels = list(x.shape[:-1]), x.shape[-1]
    phases = x.reshape(*size, stride, channels // stride).movedim(len(size), axis + 1)
    size[axis] = size[axis] * stride
    return phases.reshape(*size, channels // stride)
