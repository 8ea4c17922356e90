"""Calls csrc/filterbank/transform.h."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..._torch import Shape
from ...backends import native
from ...backends.cache import cached
from ...backends.native import buffer, empty, signal_buffer, to_dlpack
from ...backends.precision import precision_of
from .plan import parsed


def analyse(x: Tensor, text: str, taps: Tensor | None = None) -> list[Tensor]:
    """`taps`, if given, replaces the taps that are not 0 in every bank."""
    axes, shapes = _axes_and_shapes(text, x.shape)
    outputs = [empty(shape, x) for shape in shapes]
    signal, buffers = signal_buffer(x, axes), [to_dlpack(output) for output in outputs]
    compiled_plan(text, x.dtype, taps).run(signal, buffers, False, native.threads())
    return outputs


def synthesise(
    outputs: Sequence[Tensor], size: Shape, text: str, taps: Tensor | None = None
) -> Tensor:
    x = empty((*parsed(text).leading_shape(outputs[0].shape), *size), outputs[0])
    buffers = [buffer(output) for output in outputs]
    compiled_plan(text, x.dtype, taps).run(to_dlpack(x), buffers, True, native.threads())
    return x


def compiled_plan(text: str, dtype: torch.dtype, taps: Tensor | None = None) -> Any:
    compiled = compiled_by(native.kernels(dtype), text)
    if taps is None:
        return compiled
    return compiled.with_taps(buffer(taps.detach().to(precision_of(dtype)).flatten()))


@cached
def compiled_by(kernels: Any, text: str) -> Any:
    plan = parsed(text)
    return kernels.Plan(plan.axes, plan.stages, plan.outputs, plan.slots, plan.repeat_padding)


@cached
def _axes_and_shapes(text: str, shape: Shape) -> tuple[int, list[Shape]]:
    return parsed(text).axes, parsed(text).output_shapes(shape)
