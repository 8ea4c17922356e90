"""The C++ backend for the CPU: picks the build for this processor and hands it tensors."""

import contextlib
import functools
import importlib
import os
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import torch
from torch import Tensor
from torch.utils.dlpack import to_dlpack  # type: ignore[attr-defined]

from .memory import dense
from .plan import Plan, Shape

_BUILDS_BY_CAPABILITY = {"AVX512": ("avx512", "avx2", "baseline"), "AVX2": ("avx2", "baseline")}


def runnable_builds() -> tuple[str, ...]:
    """The builds that this processor can run, fastest first."""
    return _BUILDS_BY_CAPABILITY.get(torch.backends.cpu.get_cpu_capability(), ("baseline",))


@functools.cache
def builds() -> dict[str, ModuleType]:
    """Those of them that are installed."""
    found = {}
    for name in runnable_builds():
        with contextlib.suppress(ModuleNotFoundError):
            found[name] = importlib.import_module(f"._native_{name}", __package__)
            found[name].attach_to_torch(torch._C.__file__)
    return found


def analyse(plan: Plan, x: Tensor) -> list[Tensor]:
    outputs = [x.new_empty(*shape) for shape in _output_shapes(plan, x.shape)]
    _run(plan, dense(x), outputs, synthesise=False)
    return outputs


def magnitudes(plan: Plan, x: Tensor, smoothing: float) -> list[Tensor]:
    """`analyse` with smoothed magnitudes for bands. The complex bands are never stored."""
    shapes = zip(_output_shapes(plan, x.shape), plan.slots, strict=True)
    outputs = [x.new_empty(shape[:-1] if slots else shape) for shape, slots in shapes]
    _run(plan, dense(x), outputs, synthesise=False, smoothing=smoothing)
    return outputs


def synthesise(plan: Plan, outputs: Sequence[Tensor], size: Shape) -> Tensor:
    x = outputs[0].new_empty((*plan.leading_shape(outputs[0].shape), *size))
    _run(plan, x, [dense(output) for output in outputs], synthesise=True)
    return x


_output_shapes = functools.lru_cache(maxsize=256)(Plan.output_shapes)


def _run(
    plan: Plan, x: Tensor, outputs: list[Tensor], synthesise: bool, smoothing: float | None = None
) -> None:
    # OpenMP hangs in a forked process if the parent has used it.
    threads = 1 if _forked else torch.get_num_threads()
    buffers = [to_dlpack(output) for output in outputs]
    _compiled(plan, x.dtype).run(to_dlpack(x), buffers, synthesise, threads, smoothing)


@functools.lru_cache(maxsize=256)
def _compiled(plan: Plan, dtype: torch.dtype) -> Any:
    module = next(iter(builds().values()))
    kind = module.Float64Plan if dtype == torch.float64 else module.Float32Plan
    return kind(plan.axes, plan.stages, plan.outputs, plan.slots, plan.repeat_padding)


_forked = False


def _note_fork() -> None:
    global _forked
    _forked = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
