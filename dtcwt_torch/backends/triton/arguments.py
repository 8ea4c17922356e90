"""The arguments of one launch, or of several that are merged: its pointers, and its table."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._torch import Shape
from .arrays import covering
from .merging import Launch, Place
from .source import Source

# The number of an allocation, and the arguments of `as_strided` if only some of it is used.
Pointer = tuple[int, tuple[Shape, Shape, int] | None]


def pointers_of(
    group: Sequence[Launch], source: Source, places: dict[int, Place]
) -> tuple[list[Pointer], list[dict[str, int]]]:
    """Return the kernel's pointers, and for each launch its own arrays' offsets from them."""
    arrays = {name: [launch.array(name) for launch in group] for name in source.pointers}
    pointers: list[Pointer] = []
    offsets: list[dict[str, int]] = [{} for _ in group]
    for name, each in arrays.items():
        assert all(array.buffer.dtype == source.pointers[name] for array in each)
        allocation, start = places[each[0].buffer.number]
        if len({array.buffer for array in each}) == 1:
            shape, strides, offset = covering(each)
            part = (shape, strides, start + offset)
        else:  # From the first to the last of the buffers in this allocation that any launch uses.
            spans = [
                (place.offset, place.offset + math.prod(array.buffer.shape))
                for others in arrays.values()
                for array in others
                if (place := places[array.buffer.number]).allocation == allocation
            ]
            begin, end = min(spans)[0], max(spans)[1]
            part = ((end - begin,), (1,), begin)
        is_whole = not part[2] and math.prod(part[0]) >= math.prod(allocation.shape)
        pointers.append((allocation.number, None if is_whole else part))
        for own, array in zip(offsets, each, strict=True):
            own[f"{name}_offset"] = places[array.buffer.number].offset + array.offset - part[2]
    return pointers, offsets


def table_of(source: Source, rows: list[list[Any]], blocks: list[int]) -> bytes:
    """Pack merged launches' arguments into the table that `Source` reads, with reals as float64."""
    columns = [
        np.array(column, np.float64 if "float" in kind else np.int64).view(np.int64)
        for column, (kind, _) in zip(zip(*rows, strict=True), source.numbers.values(), strict=True)
    ]
    starts = sum(blocks) + len(columns) * np.arange(len(rows), dtype=np.int64)
    return np.repeat(starts, blocks).tobytes() + np.stack(columns, 1).tobytes()
