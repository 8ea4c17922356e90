"""The padding that brings a signal, or a level's input, to a size that its stride divides."""

import torch
from torch import Tensor

from .._torch import Shape
from ..plans.sizes import Sizes


def padded_for_level(x: Tensor, sizes: Sizes, axes: int, done: int) -> Tensor:
    """Repeat the last sample, or that of each tree, for the level after `done` levels."""
    repeated, size = _trees(done), x.shape[-axes:]
    for axis, length in enumerate(sizes.padded_size(size, done), start=-axes):
        if length != size[axis]:
            last = x.narrow(axis, size[axis] - repeated, repeated)
            x = torch.cat([x, *[last] * ((length - size[axis]) // repeated)], axis)
    return x


def unpadded_for_level(x: Tensor, size: Shape, done: int, adjoint: bool) -> Tensor:
    """Crop to a size. The adjoint also adds the padding to the samples that it repeats."""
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
    """The signal is one tree along an axis, and a lowpass interleaves two."""
    return 2 if done else 1
