"""Works out the one kernel that sibling stages share, and each stage's arguments for it."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...._cache import cached
from ...._torch import Shape
from ....backends.triton.arrays import Array, Buffer
from ....backends.triton.program import Program
from ....plans.plan import TREES, Stage, Subband
from .epilogues import Epilogue, Outlet, Stored
from .lanes import layout, strips_of
from .passes import Direction, Pass


class Added(NamedTuple):
    """An array that a synthesis scales and adds to its result.

    All the samples of a position must get the same value of the array.
    """

    array: Array
    scale: float


class Task(NamedTuple):
    """A stage, the signal that its analysis reads, and the result that its synthesis writes."""

    stage: Stage
    signal: Buffer | None
    result: Buffer | None = None
    added: Added | None = None

    @property
    def samples(self) -> Buffer:
        """The signal, or the result if there is no signal."""
        found = self.signal or self.result
        assert found is not None
        return found


class Filtering(NamedTuple):
    """The settings that all the stages of a plan share. `taps`, if given, replaces `Bank.taps`."""

    program: Program
    repeat_padding: bool
    taps: Buffer | None = None


def counts_of(stage: Stage, shape: Shape) -> list[int]:
    """Return the number of positions along each axis, for a signal of this shape."""
    return [b.count(n) for b, n in zip(stage.banks, shape[-len(stage.banks) :], strict=True)]


def partial_sum_count(program: Program, planes: int, counts: Sequence[int]) -> int:
    """Return how many threads hold a partial sum of each total that an analysis makes."""
    return strips_of(program, planes, counts) * math.prod(counts[-2 if len(counts) > 2 else -1 :])


class Sibling(NamedTuple):
    """The kernel's arguments for one task."""

    threads: int
    arguments: dict[str, Any]


def siblings(
    how: Filtering, direction: Direction, tasks: Sequence[Task], outlets: Mapping[int, Outlet]
) -> tuple[Pass, list[Sibling]]:
    """Return the kernel that these tasks share, and each task's threads and arguments.

    Every subband must have an outlet. A volume's slices must have been filtered; see `Slices`.
    """
    stages = tuple([task.stage for task in tasks])
    used = sorted({subband.target for stage in stages for subband in stage.subbands})
    kernel, target_by_role = _kernel_for(stages, tuple([(k, outlets[k].epilogue) for k in used]))
    first = tasks[0]
    kernel = dataclasses.replace(
        kernel,
        direction=direction,
        dtype=first.samples.dtype,
        is_reproducible=how.program.is_reproducible and direction == "analysis",
        taps=how.taps and how.taps.dtype,
        added_axes=0 if first.added is None else len(first.added.array.steps),
    )
    return kernel, [_sibling(how, kernel, target_by_role, task, outlets) for task in tasks]


def _role(stage: Stage, subband: Subband) -> tuple[Any, ...]:
    """Return a key for a subband's target. Siblings' targets with equal keys share kernel code."""
    if not subband.slots:
        return 0, subband.branches
    return 1, sorted({s.target for s in stage.subbands if s.slots}).index(subband.target)


@cached
def _kernel_for(
    stages: tuple[Stage, ...], epilogues: tuple[tuple[int, Epilogue], ...]
) -> tuple[Pass, dict[tuple[Any, ...], int]]:
    """Return a kernel with every subband that any stage has, and one target for each role."""
    found = [(_role(stage, s), s) for stage in stages for s in stage.subbands]
    target_by_role = dict(sorted((role, subband.target) for role, subband in found))
    kinds = [(role, subband.branches, len(subband.slots)) for role, subband in found]
    subbands, optional, slots_used = [], [], dict.fromkeys(target_by_role, 0)
    for role, branches, count in sorted(set(kinds)):
        slots = tuple(range(slots_used[role], slots_used[role] + count))
        slots_used[role] += count
        subbands.append(Subband(branches, list(target_by_role).index(role) + 1, slots))
        optional.append(kinds.count((role, branches, count)) < len(stages))
    banks = tuple(
        [tuple(sorted(set(each))) for each in zip(*[s.banks for s in stages], strict=True)]
    )
    own = tuple([dict(epilogues)[target] for target in target_by_role.values()])
    return Pass(banks, tuple(subbands), tuple(optional), own, stages[0].border), target_by_role


def _sibling(
    how: Filtering,
    kernel: Pass,
    target_by_role: Mapping[tuple[Any, ...], int],
    task: Task,
    outlets: Mapping[int, Outlet],
) -> Sibling:
    stage, shape, axes = task.stage, task.samples.shape, kernel.axes
    counts = counts_of(stage, shape)
    arguments: dict[str, Any] = layout(how.program, kernel, math.prod(shape[:-axes]), counts)
    paddings = [-n % bank.stride for n, bank in zip(shape[-axes:], stage.banks, strict=True)]
    for name, axis in (("height", -axes), ("width", -1)):
        arguments |= {name: shape[axis], f"{name}_padding": paddings[axis] // 2}
    arguments |= {
        "is_padded": int(any(paddings)),
        "taps": how.taps,
        "repeats": int(how.repeat_padding),
    }
    arguments |= {"signal": task.signal, "result": task.result}
    if task.added is not None:
        array, scale = task.added
        arguments |= {"added": array, "added_scale": scale, "added_bands": array.shape[3]}
        arguments["depth"] = shape[-len(array.steps)]
    for axis, bank in enumerate(stage.banks):
        arguments[f"bank{axis}"] = kernel.banks[axis].index(bank)
    # A sibling that lacks a target never touches it, so it can pass another sibling's arrays.
    targets = {**target_by_role, **{_role(stage, s): s.target for s in stage.subbands}}
    for number, target in enumerate(targets.values(), start=1):
        arguments |= {f"{name}{number}": v for name, v in outlets[target]._asdict().items()}
    own = {(targets[_role(stage, s)], s.branches): s.slots for s in stage.subbands}
    for j, (branches, number, slots) in enumerate(kernel.subbands):
        places = own.get((list(targets.values())[number - 1], branches))
        arguments[f"wants{j}"] = int(places is not None)
        for k, slot in enumerate(slots):
            arguments[f"slot{number}_{slot}"] = 0 if places is None else places[k]
    return Sibling(arguments.pop("threads"), arguments)


class Slices(NamedTuple):
    """A 3D stage in two steps: `flat` filters each slice, and `deep` each subband in depth.

    One kernel for all three axes would need more registers than a thread has.
    """

    flat: Stage
    deep: list[Stage]
    arrays: list[Buffer]

    @staticmethod
    def of(program: Program, stage: Stage, shape: Shape) -> "Slices":
        paths = list(dict.fromkeys(subband.branches[1:] for subband in stage.subbands))
        flat = Stage(
            0, stage.banks[1:], tuple(map(Subband, paths, range(len(paths)))), stage.border
        )
        deep = []
        for path in paths:
            own = [s for s in stage.subbands if s.branches[1:] == path]
            subbands = tuple([s._replace(branches=(s.branches[0], 0, 0)) for s in own])
            deep.append(Stage(0, (stage.banks[0], TREES, TREES), subbands, stage.border))
        size = [2 * n for n in counts_of(stage, shape)[1:]]
        return Slices(flat, deep, [program.new(*shape[:-2], *size) for _ in paths])

    def deep_tasks(self, direction: Direction) -> list[Task]:
        return [
            Task(stage, array) if direction == "analysis" else Task(stage, None, array)
            for stage, array in zip(self.deep, self.arrays, strict=True)
        ]

    @property
    def outlets(self) -> dict[int, Outlet]:
        """The outlets of the `flat` stage, which store its subbands in `arrays`."""
        planes = math.prod(self.arrays[0].shape[:-2])
        return {k: Outlet(Stored(), array.planes(planes)) for k, array in enumerate(self.arrays)}
