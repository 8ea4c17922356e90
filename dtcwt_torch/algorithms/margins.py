"""Mirror images at a signal's ends, which bring it to a size that no level has to pad."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from .._torch import Shape
from .._torch.modes import Mode, current_mode
from ..backends.memory import is_plain
from ..plans.sizes import Sizes
from ..transforms.base import Transform
from ..transforms.recording import held_to_traced_size

Margins = tuple[tuple[int, int], ...]


def margins_for(transform: Transform, size: Shape, levels: int) -> Margins:
    """The samples to add before and after each axis, in place of the levels' own padding.

    That repeats the last sample, which a loss would then count many times. A mirror image that has
    no weight counts each sample once, if it is wide enough to hold the wavelets at the edge.
    """
    sizes, margins = transform.sizes, []
    for n in size:
        stride = _stride_to_fill(sizes, n, levels)
        after = stride // 2 + -(n + stride // 2) % stride if stride > 1 else 0
        margins.append((0 if transform.symmetric or not after else stride, after))
    return tuple(margins)


def _stride_to_fill(sizes: Sizes, length: int, levels: int) -> int:
    """Of the deepest level whose margin is no longer than the signal, or 1 if it needs none."""
    if not levels or not sizes.decimates or length % sizes.stride(levels) == 0:
        return 1
    strides = [s for s in map(sizes.stride, range(1, levels + 1)) if 3 * s <= 2 * length]
    # A real DWT that extends the signal has coefficients beyond it at every size.
    if not strides or length % strides[-1] == 0 or sizes.band(strides[-1:], len(strides)) != (1,):
        return 1
    return strides[-1]


def mirrored(x: Tensor, margins: Margins) -> Tensor:
    """Return x with its mirror image in the margins of its last axes."""
    if not any(after for _, after in margins):
        return x
    if current_mode() is Mode.EAGER and is_plain(x):
        return _Mirrored.apply(x, margins)
    x = held_to_traced_size(x, range(-len(margins), 0))
    for axis, (before, after) in enumerate(margins, start=-len(margins)):
        if after:
            head, tail = x.narrow(axis, 0, before), x.narrow(axis, x.shape[axis] - after, after)
            x = torch.cat([head.flip(axis), x, tail.flip(axis)], axis)
    return x


def without_margins(x: Tensor, margins: Margins) -> Tensor:
    for axis, (before, after) in enumerate(margins, start=-len(margins)):
        x = x.narrow(axis, before, x.shape[axis] - before - after) if after else x
    return x


def with_zeros(x: Tensor, margins: Margins) -> Tensor:
    return pad(x, [n for margin in margins[::-1] for n in margin])


class _Mirrored(torch.autograd.Function):
    """`mirrored` in one pass over the signal, however many axes it has."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, margins: Margins) -> Tensor:
        ctx.margins, axes = margins, len(margins)
        size = [n + sum(margin) for n, margin in zip(x.shape[-axes:], margins, strict=True)]
        whole = x.new_empty(*x.shape[:-axes], *size)
        without_margins(whole, margins).copy_(x)
        for axis, (before, after) in enumerate(margins, start=-axes):
            for start, source, width in ((0, before, before), (-after, -2 * after, after)):
                if width:
                    whole.narrow(axis, start, width).copy_(
                        whole.narrow(axis, source, width).flip(axis)
                    )
        return whole

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return _folded(gradient, ctx.margins), None


def _folded(x: Tensor, margins: Margins) -> Tensor:
    """Add the margins of the last axes to the samples that they mirror."""
    axis = -len(margins)
    if not margins:
        return x
    inner = without_margins(x, margins).clone(memory_format=torch.contiguous_format)
    for number, (before, after) in enumerate(margins):
        for start, width in ((0, before), (-after, after)):
            if width:
                strip = _folded(x.narrow(axis, start, width), margins[number + 1 :])
                inner.narrow(axis, start, width).add_(strip.flip(axis))
        x, axis = x.narrow(axis, before, x.shape[axis] - before - after), axis + 1
    return inner
