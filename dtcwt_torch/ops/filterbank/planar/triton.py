"""The filter bank's kernel, with an epilogue that stores each part in a plane of its own."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Array, Buffer
from ....backends.triton.program import Program, bound
from ....backends.triton.self_check import Target
from ....plans.plan import parsed
from ..triton import programs
from ..triton.epilogues import Outlet, Stored


def analyse(target: Target, x: Tensor, text: str) -> list[Tensor]:
    return _planar(target, text, x.shape, x.dtype, False)(x)


def synthesise(target: Target, outputs: Sequence[Tensor], size: Shape, text: str) -> Tensor:
    (planes,) = outputs
    shape = (*planes.shape[: -len(size) - 1], *size)
    return _planar(target, text, shape, planes.dtype, True)(planes)[0]


@bound
def _planar(
    program: Program, text: str, shape: Shape, dtype: torch.dtype, adjoint: bool
) -> list[Buffer]:
    plan = parsed(text)
    planar_shape = plan.planar_shape(shape)
    planar = program.given(planar_shape) if adjoint else program.new(*planar_shape)
    planes, area = math.prod(shape[: -plan.axes]), math.prod(planar_shape[-plan.axes :])
    strides, offset = (0, 0, planar_shape[-plan.axes - 1] * area, 2 * area), 0
    outlets = {}
    for k, slots in zip(plan.outputs, plan.slots, strict=True):
        pairs = slots or 2 ** (plan.axes - 1)
        array = Array(planar, (1, 1, planes, pairs, 2 * area), strides, offset)
        outlets[k] = Outlet(Stored("planes"), array)
        offset += pairs * 2 * area
    if adjoint:
        return [programs.synthesise(program, plan, shape, outlets)]
    programs.analyse(program, plan, program.given(shape, dtype), outlets)
    return [planar]
