"""The filter bank on a GPU: a launch for each stage and its siblings. See `sliding_window.py`."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Program, bound
from ....backends.triton.self_check import Target
from ....plans.plan import Plan, parsed
from ....plans.sizes import rounded_up
from ...common.padding.copies import Copies, copied, gather
from . import programs

Form = tuple[Shape, torch.dtype]


def analyse(target: Target, x: Tensor, text: str, *taps: Tensor) -> list[Tensor]:
    """Return the plan's outputs. A tensor of taps, if one is given, replaces `Bank.taps`."""
    return _analysis(target, text, x.shape, x.dtype, *map(_form, taps))(x, *taps)


def synthesise(
    target: Target, outputs: Sequence[Tensor], size: Shape, text: str, *taps: Tensor
) -> Tensor:
    return _synthesis(target, text, outputs[0].shape, size, *map(_form, taps))(*outputs, *taps)[0]


def _form(x: Tensor) -> Form:
    return x.shape, x.dtype


@bound
def _analysis(
    program: Program, text: str, shape: Shape, dtype: torch.dtype, taps: Form | None = None
) -> list[Buffer]:
    plan, signal = parsed(text), program.given(shape, dtype)
    outputs = [program.new(*each) for each in plan.output_shapes(shape)]
    outlets = programs.stored_outputs(plan, math.prod(shape[: -plan.axes]), outputs)
    if plan.multiple > 1:
        signal = copied(program, signal, _padding(plan, shape))
    programs.analyse(program, plan, signal, outlets, taps and program.given(*taps))
    # A backward pass needs the adjoint, and an inverse all of it but the first level.
    size = shape[-plan.axes :]
    program.likely_next = lambda other: _record_synthesis(other, text, outputs[0].shape, size, taps)
    return outputs


def _record_synthesis(
    program: Program, text: str, first_shape: Shape, size: Shape, taps: Form | None = None
) -> list[Buffer]:
    plan = parsed(text)
    shape = (*plan.leading_shape(first_shape), *size)
    outputs = [program.given(each) for each in plan.output_shapes(shape)]
    outlets = programs.stored_outputs(plan, math.prod(shape[: -plan.axes]), outputs)
    whole = (*shape[: -plan.axes], *rounded_up(size, plan.multiple))
    padded = programs.synthesise(program, plan, whole, outlets, taps and program.given(*taps))
    if plan.multiple == 1:
        return [padded]
    signal = program.new(*shape)
    gather(program, padded, _padding(plan, shape), signal, adds=False)
    return [signal]


def _padding(plan: Plan, shape: Shape) -> Copies:
    return Copies(rounded_up(shape[-plan.axes :], plan.multiple), (0,) * plan.axes, plan.padding)


_synthesis = bound(_record_synthesis)
