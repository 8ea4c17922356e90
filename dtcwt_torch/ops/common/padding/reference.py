"""Padding in plain torch, an axis at a time."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.memory import size_of
from ....backends.precision import widened
from ....plans.sizes import Margins, padded_shape
from ..indexing import added_at, samples_at, selected, with_zeros


def analyse(x: Tensor, border: str, margins: Margins, multiple: int) -> list[Tensor]:
    x, size = widened(x), size_of(x, len(margins))
    for axis, length, before, after in _along_axes(size, margins, multiple):
        if border == "zeros":
            x = with_zeros(x, axis, before, after)
        elif before:
            head, tail = _mirror_images(x, length, before, after)
            x = torch.cat([selected(x, axis, head), x, selected(x, axis, tail)], axis)
        elif after:
            x = torch.cat([x, selected(x, axis, _mirror_images(x, length, 0, after)[1])], axis)
    return [x]


def synthesise(
    outputs: Sequence[Tensor], size: Shape, border: str, margins: Margins, multiple: int
) -> Tensor:
    (y,) = outputs
    for axis, length, before, after in _along_axes(size, margins, multiple):
        x = y.narrow(axis, before, length).clone(memory_format=torch.contiguous_format)
        if border != "zeros":
            head, tail = _mirror_images(x, length, before, after)
            if before:
                x = added_at(x, axis, head, y.narrow(axis, 0, before))
            if after:
                x = added_at(x, axis, tail, y.narrow(axis, before + length, after))
        y = x
    return y


def _along_axes(size: Shape, margins: Margins, multiple: int) -> list[tuple[int, int, int, int]]:
    """Each axis, its length, and the samples that are added before and after it."""
    each = zip(size, padded_shape(size, margins, multiple), margins, strict=True)
    return [
        (axis, length, before, total - length - before)
        for axis, (length, total, (before, _)) in enumerate(each, start=-len(size))
    ]


def _mirror_images(x: Tensor, length: int, before: int, after: int) -> list[Tensor]:
    """Return the indices of the mirrored samples before the signal, and of those after it."""
    ranges = ((-before, 0), (length, length + after))
    return [samples_at(begin, end, length, "symmetric", x.device) for begin, end in ranges]
