"""The filter bank on the CPU. It calls csrc/filterbank/transform.h."""

import itertools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..._cache import cached
from ..._torch import Shape
from ...backends import native
from ...backends.memory import dense
from ...backends.native import buffer, empty, signal_buffer, to_dlpack
from ...backends.precision import precision_of
from ...plans.plan import Plan, parsed


def analyse(x: Tensor, text: str, taps: Tensor | None = None) -> list[Tensor]:
    """Return the plan's outputs. `taps`, if given, replaces the nonzero taps of every bank."""
    axes, forms, options = _form_of_call(text, x.shape, x.dtype)
    outputs = [*itertools.starmap(native.allocate, forms)]
    signal, buffers = signal_buffer(x, axes), [*map(to_dlpack, outputs)]
    compiled_plan(text, x.dtype, taps).run(signal, buffers, False, native.threads(), *options)
    return outputs


def synthesise(
    outputs: Sequence[Tensor], size: Shape, text: str, taps: Tensor | None = None
) -> Tensor:
    plan = parsed(text)
    x = empty((*plan.leading_shape(outputs[0].shape), *size), outputs[0])
    buffers = [*map(to_dlpack, map(dense, outputs))]
    compiled_plan(text, x.dtype, taps).run(
        to_dlpack(x), buffers, True, native.threads(), *_options(plan)
    )
    return x


def compiled_plan(text: str, dtype: torch.dtype, taps: Tensor | None = None) -> Any:
    """Return the C++ form of a plan, with `taps` in place of its own if they are given."""
    compiled = cached_native_plan(native.kernels(dtype), text)
    if taps is None:
        return compiled
    return compiled.with_taps(buffer(taps.detach().to(precision_of(dtype)).flatten()))


@cached
def cached_native_plan(kernels: Any, text: str) -> Any:
    """Return the cached C++ form of a plan, for this module of kernels."""
    return new_plan(kernels, parsed(text))


def new_plan(kernels: Any, plan: Plan) -> Any:
    """Return a fresh C++ form of a plan, which the caller may change."""
    return kernels.Plan(plan.axes, plan.stages, plan.outputs, plan.slots, plan.repeat_padding)


@cached
def _form_of_call(
    text: str, shape: Shape, dtype: torch.dtype
) -> tuple[int, list[native.Form], tuple[int, bool]]:
    """Return the number of axes, how to allocate each output, and the kernel's options."""
    plan = parsed(text)
    forms = [native.form(each, dtype) for each in plan.output_shapes(shape)]
    return plan.axes, forms, _options(plan)


def _options(plan: Plan) -> tuple[int, bool]:
    """The last arguments of the kernel: `multiple` and `mirrors`."""
    return plan.multiple, plan.padding == "symmetric"
