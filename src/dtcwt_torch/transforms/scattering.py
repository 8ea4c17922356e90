"""The scattering transform: magnitudes of bands, of their bands in turn, and local averages."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor

from .base import Transform
from .recording import unflattened

# The (level, band) of each wavelet on the way to a channel. Levels count from 1 and bands from 0.
Path = tuple[tuple[int, int], ...]
_MOST_PADDING = 2**20


def scatter(transform: Transform, x: Tensor, levels: int, order: int, oversampling: int) -> Tensor:
    """(..., *size) to (..., paths, *cells), in the order of `paths`."""
    cell, axes = transform.stride(levels), transform.axes
    x = transform.exportable(x, levels)
    if cell**axes > _MOST_PADDING and cell > 2 * max(x.shape[-axes:]):
        raise ValueError(
            f"{levels} levels average over {cell} samples, far more than an input of shape "
            f"{tuple(x.shape)} has; use fewer levels"
        )
    if not oversampling:
        return _scatter(transform, _whole_cells(x, cell, (0,) * axes), cell, order)
    # Each point of the finer grid is the usual transform of a shifted signal.
    factor, size = 2**oversampling, x.shape[-axes:]
    step = cell // factor
    shifts = [k * step - (cell - step) // 2 for k in range(factor)]
    copies = [
        _scatter(transform, _whole_cells(x, cell, offsets), cell, order)
        for offsets in itertools.product(shifts, repeat=axes)
    ]
    for axis in range(-1, -axes - 1, -1):
        groups = [copies[k : k + factor] for k in range(0, len(copies), factor)]
        count = (size[axis] + step - 1) // step
        copies = [
            torch.stack(g, axis).flatten(axis - 1, axis).narrow(axis, 0, count) for g in groups
        ]
    return copies[0].contiguous()


def paths(transform: Transform, levels: int, order: int) -> list[Path]:
    """By order, then by levels, then by bands. A later level counts from the band before it."""
    found: list[Path] = []
    frontier: list[tuple[tuple[int, ...], int]] = [((), transform.stride(levels))]
    for _ in range(order + 1):
        for chain, _ in frontier:
            choices = itertools.product(range(transform.bands), repeat=len(chain))
            found += [tuple(zip(chain, bands, strict=True)) for bands in choices]
        frontier = [
            ((*chain, level), cell // transform.stride(level))
            for chain, cell in frontier
            for level in range(1, _levels_within(transform, cell) + 1)
        ]
    return found


def _whole_cells(x: Tensor, cell: int, offsets: Sequence[int]) -> Tensor:
    """From each offset on, with edge samples repeated. Then no level pads, and all grids align."""
    for axis, offset in enumerate(offsets, start=-len(offsets)):
        size = x.shape[axis]
        if offset or size % cell:
            end = offset + (size + cell - 1) // cell * cell
            x = x.index_select(axis, torch.arange(offset, end, device=x.device).clamp(0, size - 1))
    return x


def _scatter(transform: Transform, x: Tensor, cell: int, order: int) -> Tensor:
    axes = transform.axes
    # Each entry is (..., paths, *size), with how many of its samples make a cell.
    frontier, averages = [(x.unsqueeze(-axes - 1), cell)], []
    for depth in range(order + 1):
        averages += [average(signals, width, axes) for signals, width in frontier]
        parents, frontier = frontier, []
        for signals, width in parents if depth < order else []:
            levels = _levels_within(transform, width)
            _, bands = transform.magnitudes(signals, levels)
            for level, band in enumerate(bands, start=1):
                merged = band.flatten(-axes - 2, -axes - 1) if transform.bands > 1 else band
                frontier.append((merged, width // transform.stride(level)))
    return torch.cat(averages, -axes - 1)


def _levels_within(transform: Transform, cell: int) -> int:
    levels = 0
    while transform.stride(levels + 1) <= cell:
        levels += 1
    return levels


def average(x: Tensor, width: int, axes: int) -> Tensor:
    """The mean of each cell along the last axes. `width` divides their sizes."""
    if width == 1:
        return x
    for axis in range(-axes, 0):
        x = _cell_sums(x, axis, width)
    return x / width**axes


def _cell_sums(x: Tensor, axis: int, width: int) -> Tensor:
    # Adding slices is several times faster on the CPU than avg_pool, or a sum over a short axis.
    cells = unflattened(x, axis, (x.shape[axis] // width, width))
    if width > 4:
        return cells.sum(axis)
    parts: Sequence[Tensor] = cells.unbind(axis)
    return sum(parts[1:], parts[0])
