"""Makes a tensor safe to hand to code that reads its memory."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .._torch import Shape, private
from .._torch.modes import Mode, current_mode

_PLAIN_TYPES = frozenset([Tensor, torch.nn.Parameter])


def is_plain(x: Tensor) -> bool:
    """Whether x is an ordinary tensor: not a subclass, nor a wrapper with no memory of its own."""
    return type(x) in _PLAIN_TYPES and private.has_storage(x)


def are_plain(tensors: Sequence[Tensor]) -> bool:
    """Whether all the tensors are plain. This takes half the time of `is_plain` on each."""
    return _PLAIN_TYPES.issuperset(map(type, tensors)) and all(map(private.has_storage, tensors))


def is_readable(x: Tensor) -> bool:
    """Whether x's values can be read without waiting for a device or upsetting a tracer."""
    return current_mode() is Mode.EAGER and is_plain(x) and x.is_cpu


def reshaped(x: Tensor, shape: Sequence[int]) -> Tensor:
    """Reshape a temporary tensor. Autograd sees no view, so users may edit the result in place."""
    if current_mode() is Mode.TRACE:  # It would record the shape as a constant.
        return x.contiguous().view(shape)
    return private.untracked_view(x.contiguous(), tuple(shape))


def size_of(x: Tensor, axes: int) -> Shape:
    """Return the size of x's last axes, as ints even under torch.jit.trace, which gives tensors."""
    size = x.shape[x.ndim - axes :]
    return tuple([int(n) for n in size]) if current_mode() is Mode.TRACE else tuple(size)


def unflattened(x: Tensor, axis: int, sizes: Sequence[int]) -> Tensor:
    """Unflatten an axis. `x.unflatten` would make the older ONNX exporter fix the batch size."""
    axis %= x.ndim
    return x.reshape(*x.shape[:axis], *sizes, *x.shape[axis + 1 :])


def dense_strides(shape: Shape) -> Shape:
    lengths = [max(n, 1) for n in shape]
    return tuple([math.prod(lengths[k + 1 :]) for k in range(len(lengths))])


def dense(x: Tensor) -> Tensor:
    """Return x as a contiguous tensor whose values are in memory, copying it only if need be."""
    x = x.contiguous()
    is_lazy = x.is_neg() or private.is_lazy_zero(x)
    is_whole = not (is_lazy or x.storage_offset()) and x.untyped_storage().nbytes() == x.nbytes
    return x if is_whole else in_memory(x)


def in_memory(x: Tensor) -> Tensor:
    """Return x with its values in memory, and check that its storage is large enough.

    A lazily negated tensor, or one of torch's zero tensors with no memory, is copied.
    """
    if x.is_neg() or private.is_lazy_zero(x):
        return x.clone(memory_format=torch.contiguous_format)
    if x.is_contiguous():
        span = x.numel()
    else:
        span = 1 + sum([(n - 1) * stride for n, stride in zip(x.shape, x.stride(), strict=True)])
    # Sharded training frees storage under live tensors, and DLPack does not say how much there is.
    if span and x.untyped_storage().nbytes() < (x.storage_offset() + span) * x.itemsize:
        raise ValueError(f"a tensor of shape {tuple(x.shape)} is larger than its storage")
    return x


def broadcasts_to(shape: Sequence[int], target: Sequence[int]) -> bool:
    if len(shape) > len(target):
        return False
    pairs = zip(shape, target[len(target) - len(shape) :], strict=True)
    return all(n == 1 or n == wanted for n, wanted in pairs)
