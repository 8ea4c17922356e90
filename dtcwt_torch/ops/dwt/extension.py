"""Extending a signal by its border along one axis, and the adjoint of that, in plain torch."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...backends.constants import cached_tensors
from ...backends.memory import size_of
from ...plans.real_bank import band_length
from ..common.indexing import added_at, selected, with_zeros
from .borders import border_terms


def extended(x: Tensor, axis: int, taps: int, start: int, mode: str) -> Tensor:
    """Extend an axis of x to every sample that filters of length `taps` read, from `start` on."""
    length = size_of(x, x.ndim - axis)[0]
    total = 2 * band_length(length, taps, mode) + taps + taps % 2 - 2
    if start == 0 and total == length:  # As for Haar's filters at an even length.
        return x
    if mode == "zero":
        return with_zeros(x, axis, -start, total + start - length)
    terms = [
        _weighted(selected(x, axis, index), axis, factor)
        for index, *factor in _terms(length, start, total, mode, x.dtype, x.device)
    ]
    return sum(terms[1:], terms[0])


def folded(y: Tensor, axis: int, length: int, start: int, mode: str) -> Tensor:
    """The adjoint of `extended`, for a signal of this length."""
    total = size_of(y, y.ndim - axis)[0]
    if mode == "zero" or (start == 0 and total == length):
        return y.narrow(axis, -start, length)
    x = y.new_zeros(*y.shape[:axis], length, *y.shape[axis + 1 :])
    for index, *factor in _terms(length, start, total, mode, x.dtype, x.device):
        x = added_at(x, axis, index, _weighted(y, axis, factor))
    return x


@cached_tensors
def _terms(
    length: int, start: int, total: int, mode: str, dtype: torch.dtype, device: torch.device
) -> list[list[Tensor]]:
    """Return the `border_terms` of `total` positions, each as [index] or [index, weight]."""
    position = torch.arange(start, start + total, device=device)
    # A tensor, since the ONNX exporter cannot divide by a dynamic size.
    terms = border_terms(position, position.new_full((), length), mode)
    return [[index] if weight is None else [index, weight.to(dtype)] for index, weight in terms]


def _weighted(x: Tensor, axis: int, factor: Sequence[Tensor]) -> Tensor:
    return x * factor[0].view(-1, *[1] * (x.ndim - 1 - axis)) if factor else x
