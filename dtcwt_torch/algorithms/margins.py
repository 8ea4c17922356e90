"""Mirrored margins, which bring a signal to a size that no level has to pad."""

import torch
from torch import Tensor

from .._torch import Shape
from ..ops.common.padding import padded
from ..plans.sizes import Margins, Sizes
from ..transforms.base import Transform
from ..transforms.recording import held_to_traced_size


def margins_for(transform: Transform, size: Shape, levels: int) -> Margins:
    """Return the samples to add before and after each axis, in place of the levels' own padding.

    The levels pad by repeating the last sample, which a loss would then count many times. With a
    mirrored margin of zero weight, each sample counts once, if the margin is wide enough to hold
    the wavelets at the edge.
    """
    sizes, margins = transform.sizes, []
    for n in size:
        stride = _stride_to_fill(sizes, n, levels)
        after = stride // 2 + -(n + stride // 2) % stride if stride > 1 else 0
        margins.append((0 if transform.symmetric or not after else stride, after))
    return tuple(margins)


def _stride_to_fill(sizes: Sizes, length: int, levels: int) -> int:
    """Return the stride of the deepest level whose margin fits the signal, or 1 for no margin."""
    if not levels or not sizes.decimates or length % sizes.stride(levels) == 0:
        return 1
    strides = [s for s in map(sizes.stride, range(1, levels + 1)) if 3 * s <= 2 * length]
    # A real DWT that extends the signal has coefficients beyond it at every size.
    if not strides or length % strides[-1] == 0 or sizes.band(strides[-1:], len(strides)) != (1,):
        return 1
    return strides[-1]


def with_mirror_images(x: Tensor, margins: Margins) -> Tensor:
    """Return x with its mirror image in the margins of its last axes."""
    if not any(after for _, after in margins):
        return x
    if x.is_complex():
        return torch.complex(*[with_mirror_images(part, margins) for part in (x.real, x.imag)])
    return padded(held_to_traced_size(x, range(-len(margins), 0)), "symmetric", margins)


def without_margins(x: Tensor, margins: Margins) -> Tensor:
    for axis, (before, after) in enumerate(margins, start=-len(margins)):
        x = x.narrow(axis, before, x.shape[axis] - before - after) if after else x
    return x
