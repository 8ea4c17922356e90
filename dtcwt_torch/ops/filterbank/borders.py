"""Padding and border extension along one axis, and its adjoint, in torch operations."""

import torch
from torch import Tensor

from ...backends.constants import cached_tensors
from ...plans.plan import Bank, Border
from ..common.indexing import added_at, at_border, selected, with_zeros


def extend(x: Tensor, axis: int, bank: Bank, border: Border, repeat_padding: bool) -> Tensor:
    """Return x extended with every sample that `bank` reads along `axis`, the first at index 0."""
    size = x.shape[axis]
    if not repeat_padding:
        padding = bank.count(size) * bank.stride - size
        x = with_zeros(x, axis, padding // 2, padding - padding // 2)
    head, tail = _outside(x.shape[axis], bank.stride, bank.start, bank.width, border, x.device)
    x = torch.cat([selected(x, axis, head), x, selected(x, axis, tail)], axis)
    if border == "zero":
        return with_zeros(x, axis, -bank.start, bank.start + bank.width - bank.stride)
    return x


def fold(
    extended: Tensor, axis: int, size: int, bank: Bank, border: Border, repeat_padding: bool
) -> Tensor:
    """The adjoint of `extend` for `size` samples. Anything past the extension is ignored."""
    inner = size if repeat_padding else bank.count(size) * bank.stride
    head, tail = _outside(inner, bank.stride, bank.start, bank.width, border, extended.device)
    before, after = head.shape[0], tail.shape[0]
    if border == "zero":
        extended = extended.narrow(axis, -bank.start, before + inner + after)
    x = extended.narrow(axis, before, inner).clone(memory_format=torch.contiguous_format)
    x = added_at(x, axis, head, extended.narrow(axis, 0, before))
    x = added_at(x, axis, tail, extended.narrow(axis, before + inner, after))
    return x.narrow(axis, (inner - size) // 2, size)


@cached_tensors
def _outside(
    size: int, stride: int, start: int, width: int, border: Border, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Return the indices of the samples that extend the signal before its start and after its end.

    The zeros of a zero border are not among them.
    """
    if border == "zero":
        start, width = 0, stride
    padded = (size + stride - 1) // stride * stride
    before = (padded - size) // 2

    def samples(begin: int, end: int) -> Tensor:
        position = at_border(torch.arange(begin, end, device=device), padded, border)
        return (position - before).clamp(0, size - 1)

    return samples(start, before), samples(before + size, padded - stride + start + width)
