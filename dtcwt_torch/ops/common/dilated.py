"""Filters whose taps lie far apart, as sums of shifted lines, for the undecimated references."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..._torch.modes import Mode, current_mode
from ...backends.constants import cached_tensors
from ...plans.undecimated import Filter
from .indexing import selected


class ExtendedLines:
    """A signal, or two trees, extended along one axis by as much border as some filters reach."""

    def __init__(
        self, arrays: Sequence[Tensor], filters: Sequence[Filter], axis: int, symmetric: bool
    ) -> None:
        self.axis, self.length, self.period = axis, arrays[0].shape[axis], 0
        self.reach = max([abs(offset) for _, offsets, _ in filters for offset in offsets])
        mirrors = symmetric
        if self.length == 1:  # A branch, so that `mirrors` is a plain bool even at a symbolic size.
            mirrors = False
        # Offsets wrap at the border's period, so taps beyond the signal's length cost no more.
        if current_mode() is not Mode.EXPORT and self.reach > self.length:
            self.period = int(2 * self.length - 2 if mirrors else self.length)
            self.reach = self.period // 2
        both = torch.cat(list(arrays), axis)
        places = _places(self.length, self.reach, len(arrays), mirrors, both.device)
        self.arrays = [selected(both, axis, each) for each in places]

    def terms(
        self, source: int, offsets: Sequence[int], weights: Sequence[Any]
    ) -> list[tuple[Tensor, Any]]:
        """Return one filter's terms for `weighted_sum`: each tap's shifted source, and weight."""
        starts = [offset + self.reach for offset in offsets]
        starts = [start % self.period for start in starts] if self.period else starts
        lines = [self.arrays[source].narrow(self.axis, start, self.length) for start in starts]
        return list(zip(lines, weights, strict=True))


def weighted_sum(terms: Sequence[tuple[Tensor, Any]]) -> Tensor:
    total = terms[0][0] * terms[0][1]
    for line, weight in terms[1:]:
        is_learned = isinstance(weight, Tensor)
        total = total.addcmul(line, weight) if is_learned else total.add(line, alpha=weight)
    return total


@cached_tensors
def _places(
    length: int, reach: int, count: int, mirrors: bool, device: torch.device
) -> list[Tensor]:
    """Return the indices that extend each of `count` concatenated arrays by `reach` each way."""
    position = torch.arange(-reach, length + reach, device=device)
    # A tensor, since the ONNX exporter cannot divide by a dynamic size.
    period = position.new_full((), 2 * length - 2 if mirrors else length)
    position = position % period
    if not mirrors:
        return [position + tree * length for tree in range(count)]
    if count == 1:
        return [torch.minimum(position, period - position)]
    is_mirrored, image = 2 * position >= period, period - 1 - position
    return [
        torch.where(is_mirrored, image + length, position),
        torch.where(is_mirrored, image, position + length),
    ]
