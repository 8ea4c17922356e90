"""Means in plain torch: over a grid of windows, over a sliding window, and over whole planes."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, pad

from ..._torch import Shape
from ..._torch.modes import Mode, current_mode
from ...backends.memory import unflattened
from ...plans.graph import Graph
from .indexing import samples_at, selected, with_zeros


class PoolingGrid(NamedTuple):
    """A grid of pooling windows of width `window`, at a stride of `window / 2^oversampling`.

    Each point of a finer grid comes from the usual one on a shifted copy of the signal. A copy is
    padded to whole windows, so that no level pads and all their grids align.
    """

    axes: int
    window: int
    oversampling: int
    border: str

    @staticmethod
    def of(graph: Graph) -> "PoolingGrid":
        border = "symmetric" if graph.mirrors else "edge"
        return PoolingGrid(graph.axes, graph.multiple, graph.oversampling, border)

    def offsets(self) -> list[Shape]:
        """Return where each shifted copy starts along each axis."""
        step = self.window >> self.oversampling
        shifts = [k * step - (self.window - step) // 2 for k in range(2**self.oversampling)]
        return list(itertools.product(*[shifts] * self.axes))

    def results(self, of_copy: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
        """Pool each shifted copy of x with `of_copy`, and interleave the results."""
        copies = [of_copy(self.copy(x, offsets)) for offsets in self.offsets()]
        if not self.oversampling:
            return copies[0]
        factor, step = 2**self.oversampling, self.window >> self.oversampling
        for axis in range(-1, -self.axes - 1, -1):
            groups = [copies[k : k + factor] for k in range(0, len(copies), factor)]
            count = (x.shape[axis] + step - 1) // step
            copies = [
                torch.stack(g, axis).flatten(axis - 1, axis).narrow(axis, 0, count) for g in groups
            ]
        return copies[0].contiguous()

    def copy(self, x: Tensor, offsets: Shape) -> Tensor:
        """Return the copy of x that starts at these offsets, padded to whole windows."""
        for axis, offset in enumerate(offsets, start=-self.axes):
            if offset or x.shape[axis] % self.window:
                length = x.shape[axis]
                end = offset + (length + self.window - 1) // self.window * self.window
                if self.border == "zeros":
                    x = with_zeros(x, axis, -offset, end - length)
                else:
                    x = selected(x, axis, samples_at(offset, end, length, self.border, x.device))
        return x


def average(x: Tensor, width: int, axes: int) -> Tensor:
    """The mean of each window along the last axes. `width` divides their sizes."""
    if width == 1:
        return x
    if axes == 2 and current_mode() is Mode.EXPORT:
        return by_planes(lambda planes: avg_pool2d(planes, width), x)
    for axis in range(-axes, 0):
        x = _window_sums(x, axis, width)
    return x / width**axes


def by_planes(function: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
    """Apply an image operation to each plane of x. In an export that beats adding slices."""
    y = function(x.reshape(math.prod(x.shape[:-2]), 1, *x.shape[-2:]))
    return y.reshape(*x.shape[:-2], *y.shape[-2:])


def _window_sums(x: Tensor, axis: int, width: int) -> Tensor:
    # Adding slices is several times faster on the CPU than avg_pool, or a sum over a short axis.
    windows = unflattened(x, axis, (x.shape[axis] // width, width))
    if width > 4:
        return windows.sum(axis)
    parts: Sequence[Tensor] = windows.unbind(axis)
    return sum(parts[1:], parts[0])


def local_mean(energy: Tensor, axes: int, window: int) -> Tensor:
    """Return the mean over a sliding window, counting only the samples inside the band."""
    reach = window // 2
    for axis in range(-axes, 0):
        size = energy.shape[axis]
        padded = pad(energy, (0, 0) * (-1 - axis) + (reach, reach))
        shifted = [padded.narrow(axis, k, size) for k in range(window)]
        position = torch.arange(size, device=energy.device).view(-1, *[1] * (-1 - axis))
        inside = position.clamp(max=reach) + position.flip(0).clamp(max=reach) + 1
        energy = sum(shifted[1:], shifted[0]) / inside
    return energy


def weighted_errors(
    errors: Sequence[Tensor], leading: int, weights: Sequence[float], masks: Sequence[Tensor]
) -> Tensor:
    """Return the weighted sum of the errors' means, each masked first if there are masks."""
    if masks:
        errors = [masked(error, mask, leading) for error, mask in zip(errors, masks, strict=True)]
    terms = [w * error.flatten(leading).mean(-1) for w, error in zip(weights, errors, strict=True)]
    return sum(terms[1:], terms[0])


def masked(field: Tensor, mask: Tensor, leading: int) -> Tensor:
    """Multiply by a mask. The field may have an axis of bands or trees after the leading ones."""
    return field * (mask.unsqueeze(leading) if field.ndim > mask.ndim else mask)
