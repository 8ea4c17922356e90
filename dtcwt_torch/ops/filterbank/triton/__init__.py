"""The filter bank on a GPU: a launch for each stage, whose kernel `sliding_window.py` writes."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.triton.program import Buffer, Program, bound
from ....backends.triton.self_check import Target
from ..plan import parsed
from . import programs


def analyse(target: Target, x: Tensor, text: str) -> list[Tensor]:
    return _analysis(target, text, x.shape, x.dtype)(x)


def synthesise(target: Target, outputs: Sequence[Tensor], size: Shape, text: str) -> Tensor:
    return _synthesis(target, text, outputs[0].shape, size)(*outputs)[0]


@bound
def _analysis(program: Program, text: str, shape: Shape, dtype: torch.dtype) -> list[Buffer]:
    plan, signal = parsed(text), program.given(shape, dtype)
    outputs = [program.new(*each) for each in plan.output_shapes(shape)]
    outlets = programs.stored_outputs(plan, math.prod(shape[: -plan.axes]), outputs)
    programs.analyse(program, plan, signal, outlets)
    return outputs


@bound
def _synthesis(program: Program, text: str, first_shape: Shape, size: Shape) -> list[Buffer]:
    plan = parsed(text)
    leading = plan.leading_shape(first_shape)
    outputs = [program.given(each) for each in plan.output_shapes((*leading, *size))]
    outlets = programs.stored_outputs(plan, math.prod(leading), outputs)
    return [programs.synthesise(program, plan, (*leading, *size), outlets)]
