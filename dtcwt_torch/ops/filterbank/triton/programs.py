"""Adds the launches of a whole plan to a program: its analysis, its adjoint, or a gradient."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from ...._torch import Shape
from ....backends import Declined
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Program
from ....plans.plan import Plan, Stage
from .epilogues import Gradients, Outlet, Stored
from .passes import Direction
from .stages import Added, Filtering, Slices, Task, siblings
from .trials import launch

# By the number of axes: how many other positions a filter may reach, for analysis and synthesis to
# be one kernel. In 2D two windows must fit in the registers, and in 1D two margins in a warp.
_MOST_REACH_FOR_ONE_KERNEL = {1: 8, 2: 4}


def analyse(
    program: Program,
    plan: Plan,
    signal: Buffer,
    outlets: Mapping[int, Outlet],
    taps: Buffer | None = None,
) -> dict[int, Buffer]:
    """Record the analysis of the outputs that have outlets, and return each stage's input."""
    how = Filtering(program, plan.repeat_padding, taps)
    sources = {0: signal} | _inner_arrays(program, plan, signal.shape)
    ends = _stored(sources, plan.axes) | dict(outlets)
    for stages in _by_depth(plan):
        _run(how, "analysis", [Task(stage, sources[stage.source]) for stage in stages], ends)
    return sources


def synthesise(
    program: Program,
    plan: Plan,
    shape: Shape,
    outlets: Mapping[int, Outlet],
    taps: Buffer | None = None,
    sources: Mapping[int, Buffer] | None = None,
    added: Added | None = None,
) -> Buffer:
    """Record the adjoint, which reads the outlets, and return the signal's buffer.

    Outlets whose epilogues are `Gradients` need the `sources` that `analyse` returned.
    """
    if plan.has_unmirrored_border:
        raise Declined("its adjoint needs trees that mirror each other, or a periodic border")
    how = Filtering(program, plan.repeat_padding, taps)
    results = {0: program.new(*shape)} | _inner_arrays(program, plan, shape)
    ends = _stored(results, plan.axes) | dict(outlets)
    for stages in reversed(_by_depth(plan)):
        tasks = [Task(s, None, results[s.source], None if s.source else added) for s in stages]
        targets = {subband.target for stage in stages for subband in stage.subbands}
        if unstored := [k for k in sorted(targets) if isinstance(ends[k].epilogue, Gradients)]:
            assert sources is not None
            both = [task._replace(signal=sources[task.stage.source]) for task in tasks]
            if _fits_one_kernel(how, both, ends):
                _run(how, "gradient", both, ends)
                continue
            shapes = dict(zip(plan.outputs, plan.output_shapes(shape), strict=True))
            planes = math.prod(shape[: -plan.axes])
            slots = dict(zip(plan.outputs, plan.slots, strict=True))
            arrays = {k: program.new(*shapes[k]).planes(planes, slots[k]) for k in unstored}
            analyses = [Task(task.stage, task.signal) for task in both]
            _run(
                how,
                "analysis",
                analyses,
                {k: ends[k]._replace(target=a) for k, a in arrays.items()},
            )
            ends |= {k: Outlet(Stored(), array) for k, array in arrays.items()}
        _run(how, "synthesis", tasks, ends)
    return results[0]


def _fits_one_kernel(how: Filtering, tasks: Sequence[Task], outlets: Mapping[int, Outlet]) -> bool:
    axes = len(tasks[0].stage.banks)
    if axes == 3:
        return False
    kernel, _ = siblings(how, "analysis", tasks, outlets)
    return all(sum(kernel.reach(axis)) <= _MOST_REACH_FOR_ONE_KERNEL[axes] for axis in range(axes))


def _run(
    how: Filtering, direction: Direction, tasks: Sequence[Task], outlets: Mapping[int, Outlet]
) -> None:
    """Record sibling stages, leaving out the subbands whose targets have no outlet."""
    wanted = []
    for task in tasks:
        if subbands := tuple([s for s in task.stage.subbands if s.target in outlets]):
            wanted.append(task._replace(stage=task.stage._replace(subbands=subbands)))
    if wanted and len(wanted[0].stage.banks) < 3:
        launch(how, direction, wanted, outlets)
        return
    for task in wanted:
        slices = Slices.of(how.program, task.stage, task.samples.shape)
        steps = [
            ([task._replace(stage=slices.flat)], slices.outlets),
            (slices.deep_tasks(direction), outlets),
        ]
        for step in steps if direction == "analysis" else reversed(steps):
            launch(how, direction, *step)


def _by_depth(plan: Plan) -> list[list[Stage]]:
    """Group a plan's stages into siblings. Only a packet has several stages at one depth."""
    depths, found = {0: 0}, defaultdict(list)
    for stage in plan.stages:
        found[depths[stage.source]].append(stage)
        depths |= {subband.target: depths[stage.source] + 1 for subband in stage.subbands}
    return [found[depth] for depth in sorted(found)]


def _inner_arrays(program: Program, plan: Plan, shape: Shape) -> dict[int, Buffer]:
    leading, sizes = shape[: -plan.axes], plan.sizes(shape[-plan.axes :])
    return {s.source: program.new(*leading, *sizes[s.source]) for s in plan.stages if s.source}


def _stored(arrays: Mapping[int, Buffer], axes: int) -> dict[int, Outlet]:
    return {k: Outlet(Stored(), a.planes(math.prod(a.shape[:-axes]))) for k, a in arrays.items()}


def stored_outputs(plan: Plan, planes: int, outputs: Sequence[Buffer]) -> dict[int, Outlet]:
    """Return outlets that store each of a plan's outputs, unchanged, in its buffer."""
    each = zip(plan.outputs, plan.slots, outputs, strict=True)
    return {k: Outlet(Stored(), output.planes(planes, slots or 1)) for k, slots, output in each}
