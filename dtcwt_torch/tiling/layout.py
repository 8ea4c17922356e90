"""Chooses the size of a tile along each axis, and lists the tiles."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from .._torch import Shape
from ..transforms.arguments import checked_count
from ..transforms.axes import Dim
from .footprints import Footprint, aligned_up
from .inputs import MOVING_GRID, axes_to_cut
from .spans import Span, spans_of

# The values in a tile with its margins, if no size is given. A denoiser takes 30 bytes for each.
_VALUES_ON_A_CPU, _VALUES_ON_A_GPU = 1 << 22, 1 << 26

# The keys of both are the axes that are cut, counted from the end.
Tile = dict[int, Span]
TileSizes = dict[int, int]


def tile_sizes(
    tile: Any, dim: Dim, footprint: Footprint, shape: Shape, device: torch.device
) -> tuple[TileSizes, TileSizes]:
    """Return the tile's sizes along the model's axes, and along others, which need no margin."""
    axes, is_one_size = axes_to_cut(dim, footprint, len(shape)), np.ndim(tile) == 0
    if axes is None:
        count = len(shape) if len(shape) <= 3 else len(shape) - 2
        axes = tuple(range(-(count if is_one_size else min(len(tile), len(shape))), 0))
    others: TileSizes = {}
    if tile is None:
        most = _VALUES_ON_A_CPU if device.type == "cpu" else _VALUES_ON_A_GPU
        others = _fewer_planes(shape, footprint, most)
        planes = tuple([others.get(axis, n) for axis, n in enumerate(shape, -len(shape))])
        tile = _default_tile(planes, axes, footprint, most)
    given = [checked_count(n, "tile") for n in ([tile] * len(axes) if is_one_size else tile)]
    if len(given) != len(axes):
        raise ValueError(f"tile must be one size, or one for each of the axes {axes}; got {tile}")
    sizes = [aligned_up(n, footprint.alignment) for n in given]
    return {axis: n for axis, n in zip(axes, sizes, strict=True) if n < shape[axis]}, others


def _fewer_planes(shape: Shape, footprint: Footprint, most: int) -> TileSizes:
    """Cut the batch and channels towards `most` values. That costs no margins, so comes first."""
    own, found, values = axes_to_cut(None, footprint, len(shape)) or (), {}, math.prod(shape)
    for axis in range(-len(shape), 0) if footprint.keeps_planes else ():
        if axis not in own and values > most and shape[axis] > 1:
            found[axis] = max(most // (values // shape[axis]), 1)
            values = values // shape[axis] * found[axis]
    return found


def _default_tile(shape: Shape, axes: Sequence[int], footprint: Footprint, most: int) -> int:
    """Return a large tile size that keeps to `most` values with its margins, if they allow that."""
    both_margins = 2 * (footprint.margin or 0)

    def values(tile: int) -> int:
        each = enumerate(shape, start=-len(shape))
        return math.prod(min(n, tile + both_margins) if axis in axes else n for axis, n in each)

    # A multiple of any usual stride, which is not yet known for a function that is not ours.
    step = aligned_up(64, footprint.alignment)
    tile = aligned_up(max(1, *[shape[axis] for axis in axes]), step)
    while values(tile) > most and tile - step >= max(both_margins, step):
        tile -= aligned_up(tile // 64, step)
    return tile


def tiles_of(sizes: TileSizes, others: TileSizes, footprint: Footprint, shape: Shape) -> list[Tile]:
    """List the tiles from last to first, since the last one's result gives the whole's size."""
    for axis in sizes if footprint.has_moving_grid else ():
        if shape[axis] % footprint.alignment:
            raise ValueError(
                f"axis {axis} has {shape[axis]} samples, and {MOVING_GRID}, or crop the input to a "
                f"multiple of {footprint.alignment}."
            )
    spans = {axis: spans_of(shape[axis], n, Footprint()) for axis, n in others.items()}
    spans |= {axis: spans_of(shape[axis], n, footprint) for axis, n in sizes.items()}
    choices = itertools.product(*[own[::-1] for own in spans.values()])
    return [dict(zip(spans, each, strict=True)) for each in choices]
