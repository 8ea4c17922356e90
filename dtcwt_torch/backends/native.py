"""Hands tensors to the fastest build of the C++ kernels."""

import os
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import torch
from torch import Tensor

from .._cache import cached
from .._torch import Shape
from .._torch.private import allocator
from .memory import dense, dense_strides, in_memory
from .native_builds import installed
from .precision import precision_of

Form = tuple[Shape, Shape, torch.dtype]
to_dlpack: Callable[[Tensor], Any] = torch.utils.dlpack.to_dlpack  # type: ignore[attr-defined]
allocate = allocator(torch.device("cpu"))

# The largest plane that the kernels pack one to a vector lane, and the most lanes in a vector.
_MOST_PACKED_SAMPLES, _MOST_LANES = 8192, 16
# At a larger stride, gathering one plane would mostly read the memory of the others.
_MOST_GATHERED_STRIDE = 4


def builds() -> dict[str, ModuleType]:
    """Return the C++ builds that are installed and that this processor can run, fastest first."""
    return installed().builds


def empty(shape: Sequence[int], like: Tensor) -> Tensor:
    """Allocate a result on the CPU, in the precision that `like` is transformed in."""
    return allocate(*form(tuple(shape), like.dtype))


@cached
def form(shape: Shape, dtype: torch.dtype) -> Form:
    """Return the shape, strides and dtype that `allocate` needs for a contiguous result."""
    return shape, dense_strides(shape), precision_of(dtype)


def buffer(x: Tensor) -> Any:
    """Return x as a DLPack capsule for a kernel, after making it contiguous."""
    return to_dlpack(dense(x))


def shaped(x: Tensor, *shape: int) -> Any:
    """Return the `buffer` of x, viewed in another shape."""
    return to_dlpack(dense(x).view(*shape))


def signal_buffer(x: Tensor, axes: int) -> Any:
    """Return a DLPack capsule for a kernel that reads any strides, copying x if that is quicker."""
    if x.is_contiguous():
        return to_dlpack(dense(x))
    channels_last = x.ndim > axes and x.stride(-axes - 1) == 1
    fills_lanes = channels_last and x.shape[-axes - 1] % _MOST_LANES == 0
    is_packed = fills_lanes and x.shape[-axes:].numel() <= _MOST_PACKED_SAMPLES
    in_place = is_packed or x.stride(-1) <= _MOST_GATHERED_STRIDE
    return to_dlpack(in_memory(x) if in_place else dense(x))


def kernels(dtype: torch.dtype) -> Any:
    """The fastest build's kernels for tensors of this dtype."""
    module = next(iter(builds().values()))
    return module.float64 if dtype is torch.float64 else module.float32


def threads() -> int:
    # OpenMP hangs in a forked process if the parent has used it.
    return 1 if _forked else torch.get_num_threads()


_forked = False


def _note_fork() -> None:
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
