"""Keeps the channels of images and volumes last in memory, as torch's own layers do.

A signal is (N, C, *size), and its coefficients are (N, C, bands, *size). With their channels last,
they lie as (N, *size, C) and (N, *size, C, bands). csrc/core/channels_last.h writes such tensors.
"""

from contextvars import ContextVar
from typing import Any

from torch import Tensor

from .._torch import Shape
from .._torch.modes import is_portable
from . import native
from .memory import dense_strides, in_memory

# Set while a custom operator runs, since its results must have the strides that it promised.
wants_dense_results = ContextVar("wants_dense_results", default=False)


def in_format_of(x: Tensor, y: Tensor) -> Tensor:
    """Return a layer's result y in the dtype and the memory format of its input x."""
    if x.ndim not in (4, 5) or is_portable() or x.is_contiguous() or not _has_channels_last(x):
        return y.to(x.dtype)
    last = y.ndim - 1
    return y.to(x.dtype).movedim(1, last).contiguous().movedim(last, 1)


def _has_channels_last(x: Tensor) -> bool:
    """Whether x is channels-last. `is_contiguous(memory_format=...)` fails under vmap."""
    return x.movedim(1, x.ndim - 1).is_contiguous()


def wants_channels_last(x: Tensor, axes: int, has_bands: bool = False) -> bool:
    """Whether a C++ kernel should give its result for x with the channels last."""
    if x.is_contiguous() or axes == 1 or x.ndim != axes + 2 + has_bands or x.itemsize < 4:
        return False
    if x.shape[1] == 1:  # The kernel goes by the signal's format, which is then ambiguous.
        return False
    return x.permute(_order(x.ndim, axes)).is_contiguous() and not wants_dense_results.get()


def empty(shape: Shape, axes: int, like: Tensor) -> Tensor:
    """Allocate a channels-last CPU tensor with the dtype of `like`."""
    order = _order(len(shape), axes)
    strides = dense_strides(tuple([shape[axis] for axis in order]))
    placed = tuple([strides[order.index(axis)] for axis in range(len(shape))])
    return native.allocate(tuple(shape), placed, like.dtype)


def buffers(*tensors: Tensor) -> list[Any]:
    """Return DLPack capsules for a C++ kernel, keeping each tensor's strides."""
    return [native.to_dlpack(in_memory(x)) for x in tensors]


def _order(rank: int, axes: int) -> list[int]:
    """Return the axes of a channels-last tensor in memory order, outermost first."""
    return [0, *range(rank - axes, rank), *range(1, rank - axes)]
