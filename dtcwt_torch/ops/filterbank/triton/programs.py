"""Adds the launches of a whole plan, or of its adjoint, to a program."""

import math
from collections.abc import Mapping, Sequence

from ...._torch import Shape
from ....backends.triton.program import Array, Buffer, Program
from ..plan import Plan
from .epilogues import Outlet, Stored
from .stages import run_stage


def analyse(
    program: Program, plan: Plan, signal: Buffer, outlets: Mapping[int, Outlet]
) -> dict[int, Buffer]:
    """Fills the outputs that have outlets. Returns the source of each stage."""
    sources = {0: signal} | _inner_arrays(program, plan, signal.shape)
    ends = _stored(sources, plan.axes) | dict(outlets)
    for stage in plan.stages:
        run_stage(program, stage, plan.repeat_padding, sources[stage.source], ends)
    return sources


def synthesise(program: Program, plan: Plan, shape: Shape, outlets: Mapping[int, Outlet]) -> Buffer:
    sources = {0: program.new(*shape)} | _inner_arrays(program, plan, shape)
    ends = _stored(sources, plan.axes) | dict(outlets)
    for stage in reversed(plan.stages):
        run_stage(program, stage, plan.repeat_padding, sources[stage.source], ends, adjoint=True)
    return sources[0]


def as_bands(buffer: Buffer, planes: int, slots: int) -> Array:
    """An output of a plan, or its magnitudes."""
    return buffer.planes(planes, slots or 1)


def _inner_arrays(program: Program, plan: Plan, shape: Shape) -> dict[int, Buffer]:
    leading, sizes = shape[: -plan.axes], plan.sizes(shape[-plan.axes :])
    return {s.source: program.new(*leading, *sizes[s.source]) for s in plan.stages if s.source}


def _stored(arrays: Mapping[int, Buffer], axes: int) -> dict[int, Outlet]:
    return {k: Outlet(Stored(), a.planes(math.prod(a.shape[:-axes]))) for k, a in arrays.items()}


def stored_outputs(plan: Plan, planes: int, outputs: Sequence[Buffer]) -> dict[int, Outlet]:
    each = zip(plan.outputs, plan.slots, outputs, strict=True)
    return {k: Outlet(Stored(), as_bands(output, planes, slots)) for k, slots, output in each}
