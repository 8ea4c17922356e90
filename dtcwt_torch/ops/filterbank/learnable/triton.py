"""The filter bank's kernels with their taps in registers, and a kernel for the taps' gradient."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Program, bound
from ....backends.triton.self_check import Target, as_cpu_float64
from ....backends.triton.source import WARP, Source, Value
from ....plans.plan import parsed
from ...common.autograd import Gradients
from .. import reference
from ..triton import analyse, synthesise
from ..triton.epilogues import Outlet
from ..triton.filters import Reader
from ..triton.passes import Pass, terms
from ..triton.programs import stored_outputs
from ..triton.sliding_window import SlidingWindow
from ..triton.stages import Filtering, Slices, Task, siblings
from ..triton.trials import Rehearsal, StageTrial, launch
from ..triton.values import ACROSS, DOWN, Values, moved
from .directions import Directions


def forward(target: Target, *arguments: Any) -> list[Tensor]:
    return _directions(target).forward(*arguments)


def backward(target: Target, *arguments: Any) -> Gradients:
    return _directions(target).backward(*arguments)


def _directions(target: Target) -> Directions:
    return Directions(
        partial(analyse, target), partial(synthesise, target), partial(_tap_gradient, target)
    )


def _tap_gradient(
    target: Target, signal: Tensor, outputs: Sequence[Tensor], text: str, taps: Tensor
) -> Tensor:
    shares = _program(target, text, signal.shape, taps.shape, taps.dtype)(signal, *outputs, taps)
    return (shares[0] if len(shares) == 1 else torch.cat(shares)).sum(0, dtype=taps.dtype)


@dataclass(frozen=True)
class _TapGradient:
    """The kernel that stores each warp's partial sum of the gradient of every tap.

    A tap and its mirror image in the other tree are one parameter, so each gets half of one sum.
    """

    kernel: Pass

    @property
    def name(self) -> str:
        return self.kernel.name

    def write(self, k: Source) -> None:
        kernel, own = self.kernel, SlidingWindow(k, self.kernel)
        bank, keys = kernel.banks[0][0], own.subbands.keys(kernel.subbands)
        by_channel = terms(bank, adjoint=False)
        totals = {
            tap: k.variable() for each in by_channel.values() for *_, tap in each if not tap[1]
        }

        def correlate(side: int, given: Values, read: Reader) -> None:
            for key, value in given.items():
                for offset, source, (branch, tree, j) in by_channel[key[side]]:
                    total = totals[branch, 0, bank.width - 1 - j if tree else j]
                    sample = read(offset, moved(key, side, source))
                    total.set(k.weighted_sum([(total, 1), (value, sample)]))

        with own.steps(own.samples.load, own.samples.phases, kernel.reach(kernel.down)) as window:
            row, _ = own.own_row()
            given = own.subbands.load(None if row is None else own.unextended(row))
            channels = list(dict.fromkeys(down for down, _ in keys))
            if kernel.across is not None:
                correlate(
                    ACROSS, given, own.filters.neighbours(own.filters.down(window, channels, False))
                )
            if kernel.down is not None:
                wanted = [
                    (down, across)
                    for down in channels
                    for (p,), across in own.samples.phases
                    if p == 0
                ]
                middle = kernel.reach(kernel.down)[0]
                correlate(
                    DOWN,
                    own.filters.across(given, wanted, True),
                    lambda d, key: window[middle + d][key],
                )
        sums = {}
        for (branch, _, j), total in totals.items():
            half = k.warp_sum(k.where(own.lanes.active, total, 0.0)) * 0.5
            sums[2 * branch * bank.width + j] = sums[2 * (branch + 1) * bank.width - 1 - j] = half
        _store_by_lane(k, sums, 2 * len(bank.taps) * bank.width)


def _store_by_lane(k: Source, values: Mapping[int, Value], count: int) -> None:
    """Store a row of `count` values for each warp, with 0 wherever `values` has no entry.

    Every thread of the warp holds all the values, and each stores different ones.
    """
    lane = k.thread & (WARP - 1)
    for first in range(0, count, WARP):
        chosen = k.variable()
        for place in filter(values.__contains__, range(first, first + WARP)):
            chosen = k.where(lane.equals(place - first), values[place], chosen)
        mask = k.active & (lane < count - first)
        k.store(k.pointer("shares"), k.thread // WARP * count + lane + first, chosen, mask)


def _launch(how: Filtering, tasks: Sequence[Task], outlets: Mapping[int, Outlet]) -> list[Buffer]:
    """Record the taps' gradient for sibling stages, and return each one's partial sums."""
    assert how.taps is not None
    kernel, each = siblings(how, "taps", tasks, outlets)
    found = [how.program.new(threads // WARP, *how.taps.shape) for threads, _ in each]
    for (threads, arguments), shares in zip(each, found, strict=True):
        how.program.launch(
            _TapGradient(kernel), _Trial(kernel), threads, shares=shares, **arguments
        )
    return found


@dataclass(frozen=True)
class _Trial(StageTrial):
    def record(self, rehearsal: Rehearsal) -> None:
        assert rehearsal.taps is not None
        expected = []
        for plan in rehearsal.plans:
            taps = rehearsal.taps.clone().requires_grad_()
            outputs = reference.analysis(plan, as_cpu_float64(rehearsal.x), taps)
            (gradient,) = torch.autograd.grad(outputs, taps, rehearsal.bands(plan))
            expected.append((gradient + gradient.flip(1, 2)) / 2 * (taps != 0))
        tasks = [Task(plan.stages[0], rehearsal.signal) for plan in rehearsal.plans]
        for wanted, shares in zip(
            expected, _launch(rehearsal.how, tasks, rehearsal.outlets), strict=True
        ):
            rehearsal.expect(wanted, shares, lambda found: found.sum(0))


@bound
def _program(
    program: Program, text: str, shape: Shape, taps_shape: Shape, taps_dtype: torch.dtype
) -> list[Buffer]:
    """Record the taps' gradient as partial sums. The inputs are the signal, outputs and taps."""
    plan, signal = parsed(text), program.given(shape)
    outputs = [program.given(each) for each in plan.output_shapes(shape)]
    how = Filtering(program, plan.repeat_padding, program.given(taps_shape, taps_dtype))
    (stage,), outlets = plan.stages, stored_outputs(plan, math.prod(shape[: -plan.axes]), outputs)
    if plan.axes < 3:
        return _launch(how, [Task(stage, signal)], outlets)
    slices, gradients = Slices.of(program, stage, shape), Slices.of(program, stage, shape)
    launch(how, "analysis", [Task(slices.flat, signal)], slices.outlets)
    launch(how, "synthesis", gradients.deep_tasks("synthesis"), outlets)
    flat = _launch(how, [Task(slices.flat, signal)], gradients.outlets)
    return flat + _launch(how, slices.deep_tasks("analysis"), outlets)
