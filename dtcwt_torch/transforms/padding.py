"""Padding to a size that a stride divides: once for all the levels, or for each in turn."""

import torch
from torch import Tensor

from .._torch import Shape
from ..backends.memory import size_of
from ..ops.common.padding import padded, unpadded
from ..plans.sizes import Sizes

# Padding may more than double every axis only while it gives no more samples than this.
_MOST_PADDING = 2**20


def check_stride_fits(stride: int, size: Shape, levels: int) -> None:
    if stride ** len(size) > _MOST_PADDING and stride > 2 * max(size):
        raise ValueError(
            f"{levels} levels have a stride of {stride} samples, far more than an input of size "
            f"{tuple(size)} has; use fewer levels"
        )


def padded_once(x: Tensor, padding: str, sizes: Sizes, axes: int, levels: int) -> Tensor:
    """Pad the end of each axis to a multiple of the last level's stride."""
    size, stride = size_of(x, axes), sizes.stride(levels)
    if all(n % stride == 0 for n in size):
        return x
    check_stride_fits(stride, size, levels)
    return padded(x, padding, ((0, 0),) * axes, stride)


def unpadded_once(x: Tensor, size: Shape, padding: str, stride: int) -> Tensor:
    """The adjoint of `padded_once`. With "zeros" it is the crop that an inverse needs."""
    if all(n % stride == 0 for n in size):
        return x
    return unpadded(x, size, padding, ((0, 0),) * len(size), stride)


def padded_for_level(x: Tensor, sizes: Sizes, axes: int, done: int) -> Tensor:
    """Pad the next level's input, after `done` levels, by repeating each tree's last sample."""
    repeated, size = _trees(done), x.shape[-axes:]
    for axis, length in enumerate(sizes.padded_size(size, done), start=-axes):
        if length != size[axis]:
            last = x.narrow(axis, size[axis] - repeated, repeated)
            x = torch.cat([x, *[last] * ((length - size[axis]) // repeated)], axis)
    return x


def unpadded_for_level(x: Tensor, size: Shape, done: int, adjoint: bool) -> Tensor:
    """Crop `padded_for_level`'s padding. The adjoint adds it to the samples that it repeats."""
    repeated = _trees(done)
    for axis, length in enumerate(size, start=-len(size)):
        kept, padding = x.narrow(axis, 0, length), x.shape[axis] - length
        if adjoint and padding:
            copies = x.narrow(axis, length, padding).split(repeated, axis)
            last = sum(copies, kept.narrow(axis, length - repeated, repeated))
            kept = torch.cat([kept.narrow(axis, 0, length - repeated), last], axis)
        x = kept
    return x


def _trees(done: int) -> int:
    """The number of trees interleaved along an axis: one in the signal, two in a lowpass."""
    return 2 if done else 1
