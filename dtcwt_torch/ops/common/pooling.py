"""The grid of pooling windows, in plain torch: padding to whole ones, shifting, and their means."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..._torch import Shape
from ...backends.constants import constant
from ...backends.memory import unflattened
from .indexing import mirrored, selected


class Grid(NamedTuple):
    """Windows of one width, at every 2^oversampling-th of it.

    Each point of a finer grid comes from the usual one on a shifted copy of the signal. A copy is
    padded to whole windows, so that no level pads and all their grids align.
    """

    axes: int
    window: int
    oversampling: int
    mirrors: bool

    def offsets(self) -> list[Shape]:
        """Where each copy starts along each axis."""
        step = self.window >> self.oversampling
        shifts = [k * step - (self.window - step) // 2 for k in range(2**self.oversampling)]
        return list(itertools.product(*[shifts] * self.axes))

    def results(self, of_copy: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
        """From a function that pools one copy."""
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
        for axis, offset in enumerate(offsets, start=-self.axes):
            if offset or x.shape[axis] % self.window:
                samples = _samples(x.shape[axis], offset, self.window, self.mirrors, x.device)
                x = selected(x, axis, samples)
        return x


@constant
def _samples(size: int, offset: int, window: int, mirrors: bool, device: torch.device) -> Tensor:
    places = torch.arange(offset, offset + (size + window - 1) // window * window, device=device)
    return mirrored(places, size) if mirrors else places.clamp(0, size - 1)


def average(x: Tensor, width: int, axes: int) -> Tensor:
    """The mean of each window along the last axes. `width` divides their sizes."""
    if width == 1:
        return x
    for axis in range(-axes, 0):
        x = _window_sums(x, axis, width)
    return x / width**axes


def _window_sums(x: Tensor, axis: int, width: int) -> Tensor:
    # Adding slices is several times faster on the CPU than avg_pool, or a sum over a short axis.
    windows = unflattened(x, axis, (x.shape[axis] // width, width))
    if width > 4:
        return windows.sum(axis)
    parts: Sequence[Tensor] = windows.unbind(axis)
    return sum(parts[1:], parts[0])
