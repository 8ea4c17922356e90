"""The loss on a GPU. One signal's magnitudes are stored, and the other's compared with them."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Array, Buffer, for_every_band
from ....backends.triton.program import Program, bound
from ....backends.triton.self_check import Target
from ....plans.plan import parsed
from ...common.reduction import without_masks
from ..triton.epilogues import Errors, Magnitudes, Modulus, Outlet, Stored
from ..triton.programs import analyse, stored_outputs, synthesise
from ..triton.stages import partial_sum_count


def forward(target: Target, inputs: Sequence[Tensor], *settings: Any) -> list[Tensor]:
    *own, count, needed = settings
    needed, masks, gradients = without_masks(needed, count), inputs[count:], []
    # The distance is symmetric, so the second signal gets its gradient by going first.
    for k in [k for k, is_needed in enumerate(needed) if is_needed] or [0]:
        signals = inputs[:count][::-1] if k else inputs[:count]
        dtypes, shape = tuple([x.dtype for x in signals]), inputs[0].shape
        bound_program = _distance(target, tuple(own), shape, dtypes, bool(masks), needed[k])
        shares, *found = bound_program(*signals, *masks)
        gradients += found
    return [shares.sum(-1), *gradients]


@bound
def _distance(
    program: Program,
    settings: tuple[str, tuple[float, ...], int, bool],
    shape: Shape,
    dtypes: tuple[torch.dtype, ...],
    is_masked: bool,
    with_gradient: bool,
) -> list[Buffer]:
    """Record each thread's partial sum of the distance, and any gradient of the first signal."""
    text, weights, p, real = settings
    plan, leading = parsed(text), shape[: -parsed(text).axes]
    # The gradient of |a - b| is its sign. If equal signals were rounded apart, that would be noise.
    program.is_reproducible = len(dtypes) > 1
    planes, sizes = math.prod(leading), plan.sizes(shape[-plan.axes :])
    signal, *others = [program.given(shape, dtype) for dtype in dtypes]
    outputs = list(zip(plan.outputs, plan.slots, strict=True))
    masks = {
        k: for_every_band(program.given((*leading, *sizes[k])), planes, sizes[k] if slots else ())
        for k, slots in outputs
        if is_masked
    }
    of_other = {}
    for other in others:
        for k, slots in outputs:
            array = program.new(planes, slots or 1, *sizes[k]).planes(planes, slots or 1, sizes[k])
            of_other[k] = Outlet(Magnitudes(Modulus(real)) if slots else Stored(), array)
        analyse(program, plan, other, of_other)

    shares = {
        k: (
            slots or 2 ** (plan.axes - 1),
            partial_sum_count(program, planes, _positions(sizes[k], slots)),
        )
        for k, slots in outputs
    }
    total = sum(map(math.prod, shares.values()))
    sums, offset = program.new(*leading, total), 0
    gradients = stored_outputs(plan, planes, [program.new(*s) for s in plan.output_shapes(shape)])
    outlets = {}
    for (k, slots), weight in zip(outputs, weights, strict=True):
        outlets[k] = Outlet(
            Errors(Modulus(real) if slots else None, p, bool(others), with_gradient, is_masked),
            target=gradients[k].target,
            given=of_other[k].target if others else None,
            mask=masks.get(k),
            sums=Array(sums, (1, 1, planes, *shares[k]), (0, 0, total, shares[k][1]), offset),
            weight=weight / ((slots or 1) * math.prod(sizes[k])),
        )
        offset += math.prod(shares[k])
    analyse(program, plan, signal, outlets)
    return [sums, synthesise(program, plan, shape, gradients)] if with_gradient else [sums]


def _positions(size: Shape, slots: int) -> Shape:
    """Return the positions along each axis of the stage that makes an output of this size."""
    return size if slots else tuple([n // 2 for n in size])
