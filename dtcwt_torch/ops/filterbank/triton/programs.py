"""Programs that run a plan: to its bands, to real planes, and to a distance."""

import math
from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.triton.program import Array, Buffer, Program, bound
from ....backends.triton.self_check import Target
from ... import plan_kernels
from ...autograd import Gradients
from ...scattering.graph import Distance
from ..plan import Plan
from .epilogues import Errors, Magnitudes, Modulus, Outlet, Stored
from .stages import lanes, run_stage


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


def positions(size: Shape, slots: int) -> Shape:
    """Of the stage that makes an output of this size."""
    return size if slots else tuple([n // 2 for n in size])


def _inner_arrays(program: Program, plan: Plan, shape: Shape) -> dict[int, Buffer]:
    leading, sizes = shape[: -plan.axes], plan.sizes(shape[-plan.axes :])
    return {s.source: program.new(*leading, *sizes[s.source]) for s in plan.stages if s.source}


def _stored(arrays: Mapping[int, Buffer], axes: int) -> dict[int, Outlet]:
    return {k: Outlet(Stored(), a.planes(math.prod(a.shape[:-axes]))) for k, a in arrays.items()}


def stored_outputs(plan: Plan, planes: int, outputs: Sequence[Buffer]) -> dict[int, Outlet]:
    each = zip(plan.outputs, plan.slots, outputs, strict=True)
    return {k: Outlet(Stored(), as_bands(output, planes, slots)) for k, slots, output in each}


@bound
def _distance(
    program: Program,
    distance: Distance,
    shape: Shape,
    dtypes: tuple[torch.dtype, ...],
    with_gradient: bool,
) -> list[Buffer]:
    """Each thread's share of each plane's distance, and the gradient of the first signal."""
    (plan, weights, p, real), leading = distance, shape[: -distance.plan.axes]
    planes, sizes = math.prod(leading), plan.sizes(shape[-plan.axes :])
    signal, *others = [program.given(shape, dtype) for dtype in dtypes]
    outputs = list(zip(plan.outputs, plan.slots, strict=True))
    references = {}
    for other in others:
        for k, slots in outputs:
            array = as_bands(program.new(planes, slots or 1, *sizes[k]), planes, slots)
            references[k] = Outlet(Magnitudes(Modulus(real)) if slots else Stored(), array)
        analyse(program, plan, other, references)

    shares = {
        k: (slots or 2 ** (plan.axes - 1), lanes(planes, positions(sizes[k], slots)))
        for k, slots in outputs
    }
    total = sum(map(math.prod, shares.values()))
    sums, offset = program.new(*leading, total), 0
    gradients = stored_outputs(plan, planes, [program.new(*s) for s in plan.output_shapes(shape)])
    outlets = {}
    for (k, slots), weight in zip(outputs, weights, strict=True):
        outlets[k] = Outlet(
            Errors(Modulus(real) if slots else None, p, bool(others), with_gradient),
            gradients[k].target,
            references[k].target if others else None,
            Array(sums, (1, 1, planes, *shares[k]), (0, 0, total, shares[k][1]), offset),
            weight / ((slots or 1) * math.prod(sizes[k])),
        )
        offset += math.prod(shares[k])
    analyse(program, plan, signal, outlets)
    return [sums, synthesise(program, plan, shape, gradients)] if with_gradient else [sums]


class DistanceKernel(plan_kernels.DistanceKernel):
    def __init__(self, target: Target, distance: Distance) -> None:
        super().__init__(distance)
        self.target = target

    def measure(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> tuple[Tensor, Gradients]:
        gradients_of_errors: list[Tensor | None] = [None] * len(inputs)
        # The distance is symmetric, so the second signal gets its gradient by going first.
        for k in [k for k, is_needed in enumerate(needed) if is_needed] or [0]:
            signals = inputs[::-1] if k else inputs
            dtypes = tuple([x.dtype for x in signals])
            run = _distance(self.target, self.distance, inputs[0].shape, dtypes, needed[k])
            shares, *found = run(*signals)
            gradients_of_errors[k] = found[0] if found else None
        return shares.sum(-1), gradients_of_errors
