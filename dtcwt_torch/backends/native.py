"""The C++ backend for the CPU: hands tensors to the fastest build."""

import functools
import os
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import torch
from torch import Tensor
from torch.utils.dlpack import to_dlpack  # type: ignore[attr-defined]

from ..ops.filterbank.plan import Plan, Shape
from .memory import dense, in_memory
from .native_builds import load_installed
from .precision import precision_of

# The kernels put a plane in each vector lane up to this size, and a vector has up to so many lanes.
_MOST_PACKED_SAMPLES, _MOST_LANES = 8192, 16
# Gathering one plane from among more would read mostly the others.
_MOST_GATHERED_STRIDE = 4


@functools.cache
def builds() -> dict[str, ModuleType]:
    """Those that are installed and that this processor can run, fastest first."""
    return load_installed()


def analyse(plan: Plan, x: Tensor, taps: Tensor | None = None) -> list[Tensor]:
    """`taps`, if given, replaces the taps that are not 0 in every bank."""
    outputs = [empty(shape, x) for shape in _output_shapes(plan, x.shape)]
    signal, buffers = signal_buffer(x, plan.axes), [to_dlpack(output) for output in outputs]
    compiled_plan(plan, x.dtype, taps).run(signal, buffers, False, threads())
    return outputs


def synthesise(
    plan: Plan, outputs: Sequence[Tensor], size: Shape, taps: Tensor | None = None
) -> Tensor:
    x = empty((*plan.leading_shape(outputs[0].shape), *size), outputs[0])
    buffers = [buffer(output) for output in outputs]
    compiled_plan(plan, x.dtype, taps).run(to_dlpack(x), buffers, True, threads())
    return x


_output_shapes = functools.lru_cache(maxsize=256)(Plan.output_shapes)


def empty(shape: Sequence[int], like: Tensor) -> Tensor:
    """A result, in the precision that `like` is transformed in."""
    if shape and like.itemsize > 2:  # torch reads this form of the call in half the time.
        return like.new_empty(*shape)
    return like.new_empty(shape, dtype=precision_of(like.dtype))


def buffer(x: Tensor, in_place: bool = False) -> Any:
    """x for a kernel: copied into order if need be, unless the kernel takes it as it lies."""
    return to_dlpack(in_memory(x) if in_place else dense(x))


def signal_buffer(x: Tensor, axes: int) -> Any:
    """The kernels read a signal of any layout. It is copied first only where that is quicker."""
    if x.is_contiguous() or x.stride(-1) <= _MOST_GATHERED_STRIDE:
        return buffer(x, in_place=True)
    channels_last = x.ndim > axes and x.stride(-axes - 1) == 1
    fills_lanes = channels_last and x.shape[-axes - 1] % _MOST_LANES == 0
    return buffer(x, in_place=fills_lanes and x.shape[-axes:].numel() <= _MOST_PACKED_SAMPLES)


def kernels(dtype: torch.dtype) -> Any:
    """The fastest build's kernels for tensors of this dtype."""
    module = next(iter(builds().values()))
    return module.float64 if dtype == torch.float64 else module.float32


def compiled_plan(plan: Plan, dtype: torch.dtype, taps: Tensor | None = None) -> Any:
    compiled = _compiled(plan, dtype)
    if taps is None:
        return compiled
    return compiled.with_taps(buffer(taps.detach().to(precision_of(dtype)).flatten()))


@functools.lru_cache(maxsize=256)
def _compiled(plan: Plan, dtype: torch.dtype) -> Any:
    fields = (plan.axes, plan.stages, plan.outputs, plan.slots, plan.repeat_padding)
    return kernels(dtype).Plan(*fields)


def threads() -> int:
    # OpenMP hangs in a forked process if the parent has used it.
    return 1 if _forked else torch.get_num_threads()


_forked = False


def _note_fork() -> None:
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
