"""Adds the launches of a stage to a program, and tries their kernels out for the self-check."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.triton.program import Array, Bound, Buffer, Program, work_for_a_thread
from ....backends.triton.self_check import Target, exact
from .. import reference
from ..plan import Bank, Plan, Stage, Subband
from .epilogues import Layout, Outlet, Stored
from .sliding_window import Pass

# Longer strips read fewer rows twice, and shorter ones give a small input enough threads.
_SHORTEST_STRIP, _LONGEST_STRIP = 4, 32
# For each number of axes, a size that is padded and one that is not.
_TRIAL_SIZES: dict[int, list[Shape]] = {
    1: [(209,), (216,)],
    2: [(21, 54), (24, 56)],
    3: [(21, 6, 8), (24, 6, 8)],
}
# Splits an array into the trees that it interleaves.
_TREES = Bank(2, 0, (((1.0, 0.0), (0.0, 1.0)),))


def run_stage(
    program: Program,
    stage: Stage,
    repeat_padding: bool,
    signal: Buffer,
    outlets: Mapping[int, Outlet],
    adjoint: bool = False,
) -> None:
    """From the signal to those targets that have outlets, or back from them."""
    subbands = tuple(subband for subband in stage.subbands if subband.target in outlets)
    if not subbands:
        return
    stage = stage._replace(subbands=subbands)
    if len(stage.banks) < 3:
        _launch(program, stage, repeat_padding, signal, outlets, adjoint)
        return
    # A volume is filtered slice by slice, and then each subband of the slices in depth. One kernel
    # for all three axes would need more registers than a thread has.
    paths = list(dict.fromkeys(subband.branches[1:] for subband in subbands))
    size = [2 * n for n in counts_of(stage, signal.shape)[1:]]
    slices = [program.new(*signal.shape[:-2], *size) for _ in paths]
    planes = math.prod(signal.shape[:-2])
    flat = Stage(0, stage.banks[1:], tuple(map(Subband, paths, range(len(paths)))), stage.border)
    passes = [(flat, signal, {k: Outlet(Stored(), s.planes(planes)) for k, s in enumerate(slices)})]
    for path, source in zip(paths, slices, strict=True):
        own = [
            s._replace(branches=(s.branches[0], 0, 0)) for s in subbands if s.branches[1:] == path
        ]
        deep = Stage(0, (stage.banks[0], _TREES, _TREES), tuple(own), stage.border)
        passes.append((deep, source, dict(outlets)))
    for part, source, ends in reversed(passes) if adjoint else passes:
        _launch(program, part, repeat_padding, source, ends, adjoint)


def counts_of(stage: Stage, shape: Shape) -> list[int]:
    """The positions along each axis, for a signal of this shape."""
    return [b.count(n) for b, n in zip(stage.banks, shape[-len(stage.banks) :], strict=True)]


def lanes(planes: int, counts: Sequence[int]) -> int:
    """The threads of each plane, and so the shares of each sum."""
    grid = _grid(planes, counts)
    return grid["strips"] * grid["columns"]


def _grid(planes: int, counts: Sequence[int]) -> dict[str, int]:
    rows, *across = counts if len(counts) > 1 else (1, *counts)
    columns = math.prod(across)
    strips = -(-rows // work_for_a_thread(planes * rows * columns, _SHORTEST_STRIP, _LONGEST_STRIP))
    strip = -(-rows // strips)
    return {"rows": rows, "columns": columns, "line": counts[-1], "strips": strips, "strip": strip}


def _launch(
    program: Program,
    stage: Stage,
    repeat_padding: bool,
    signal: Buffer,
    outlets: Mapping[int, Outlet],
    adjoint: bool,
) -> None:
    axes, counts = len(stage.banks), counts_of(stage, signal.shape)
    planes, size = math.prod(signal.shape[:-axes]), signal.shape[-axes:]
    arguments: dict[str, Any] = _grid(planes, counts)
    is_padded = any(n % bank.stride for n, bank in zip(size, stage.banks, strict=True))
    arguments |= {"height": size[0], "width": size[-1], "is_padded": int(is_padded)}
    # Slots are arguments, so that the many stages of a packet share a few binaries.
    slots: dict[int, list[int]] = {}
    renumbered = []
    for subband in stage.subbands:
        used = slots.setdefault(subband.target, [])
        own = tuple(range(len(used), len(used) + len(subband.slots)))
        renumbered.append(Subband(subband.branches, list(slots).index(subband.target) + 1, own))
        used += subband.slots
    for number, (target, used) in enumerate(slots.items(), start=1):
        arguments |= {f"slot{number}_{k}": slot for k, slot in enumerate(used)}
        arguments |= {f"{name}{number}": v for name, v in outlets[target]._asdict().items()}
    epilogues = tuple(outlets[target].epilogue for target in slots)
    alone = stage._replace(source=0, subbands=tuple(renumbered))
    kernel = Pass(
        alone,
        repeat_padding,
        epilogues,
        signal.dtype,
        adjoint,
        program.is_reproducible and not adjoint,
    )
    threads = planes * lanes(planes, counts)
    program.launch(kernel, _StageTrial(kernel), threads, signal=signal, **arguments)


@dataclass(frozen=True)
class _StageTrial:
    kernel: Pass

    def try_out(self, target: Target) -> tuple[list[Tensor], list[Tensor]]:
        stage = self.kernel.stage
        slots = [0] * len(self.kernel.epilogues)
        for subband in stage.subbands:
            slots[subband.target - 1] += len(subband.slots)
        outputs = tuple(range(1, len(slots) + 1))
        plan = Plan((stage,), outputs, tuple(slots), self.kernel.repeat_padding)
        run = self._synthesis if self.kernel.adjoint else self._analysis
        found: list[Tensor] = []
        expected: list[Tensor] = []
        for size in _TRIAL_SIZES[plan.axes]:
            ours, wanted = run(plan, (5, *size), target)
            found, expected = found + ours, expected + wanted
        return found, expected

    def _analysis(
        self, plan: Plan, shape: Shape, target: Target
    ) -> tuple[list[Tensor], list[Tensor]]:
        program, number, bias = Program(target.precision), 0.7, 0.3
        program.is_reproducible = self.kernel.is_reproducible
        inputs = [target.noise(*shape, dtype=self.kernel.dtype)]
        signal, counts = program.given(shape, self.kernel.dtype), counts_of(plan.stages[0], shape)
        outlets, results, expected, are_sums = {}, [], [], []
        bands = reference.analysis(plan, exact(inputs[0]))
        for k, slots, epilogue, z in zip(
            plan.outputs, plan.slots, self.kernel.epilogues, bands, strict=True
        ):
            z = z.view(shape[0], slots, *counts, 2) if slots else z
            layouts, places = epilogue.layouts(), slots or 2 ** (plan.axes - 1)
            arrays: dict[str, Any] = {}
            given = torch.zeros(())
            if layouts.get("given"):
                inputs.append(target.noise(*_shape_in(layouts["given"], z.shape)))
                given = exact(inputs[-1])
                arrays["given"] = _planes(program.given(given.shape), slots)
            defined = epilogue.reference(z, given, number, bias)
            if layouts["target"]:
                expected.append(_laid_out(defined[0], layouts["target"], plan.axes, slots))
                results.append(program.new(*expected[-1].shape))
                planar = layouts["target"] == "planes"
                arrays["target"] = _planes(results[-1], places if planar else slots)
                are_sums.append(0)
            if epilogue.has_sums:
                expected.append(defined[-1].flatten(2 if slots else 1).sum(-1))
                results.append(program.new(shape[0], places, lanes(shape[0], counts)))
                arrays["sums"] = _planes(results[-1], places)
                are_sums.append(2 if slots else 1)
            outlets[k] = Outlet(epilogue, number=number, bias=bias, **arrays)
        _launch(program, plan.stages[0], plan.repeat_padding, signal, outlets, False)
        found = Bound(program, results, target)(*inputs)
        pairs = zip(found, are_sums, strict=True)
        return [y.flatten(axis).sum(-1) if axis else y for y, axis in pairs], expected

    def _synthesis(
        self, plan: Plan, shape: Shape, target: Target
    ) -> tuple[list[Tensor], list[Tensor]]:
        program, outlets, inputs = Program(target.precision), {}, []
        bands = [target.noise(*s) for s in plan.output_shapes(shape)]
        for k, slots, epilogue, z in zip(
            plan.outputs, plan.slots, self.kernel.epilogues, bands, strict=True
        ):
            layout = epilogue.layouts()["target"]
            inputs.append(_laid_out(z.unsqueeze(1) if slots == 1 else z, layout, plan.axes, slots))
            places = slots or (2 ** (plan.axes - 1) if layout == "planes" else 0)
            outlets[k] = Outlet(epilogue, _planes(program.given(inputs[-1].shape), places))
        signal = program.new(*shape)
        _launch(program, plan.stages[0], plan.repeat_padding, signal, outlets, True)
        expected = reference.synthesis(plan, [exact(z) for z in bands], shape[1:])
        return Bound(program, [signal], target)(*inputs), [expected]


def _planes(buffer: Buffer, bands: int) -> Array:
    return buffer.planes(buffer.shape[0], bands or 1)


def _shape_in(layout: Layout, shape: Shape) -> Shape:
    """Of an array beside bands of this shape."""
    if layout == "scalars":
        return (*shape[:2], *[1] * (len(shape) - 3))
    return shape[:-1] if layout == "singles" else shape


def _laid_out(z: Tensor, layout: Layout, axes: int, slots: int) -> Tensor:
    if layout != "planes":
        return z
    pairs = z if slots else torch.stack(reference.pairs_of(z), 1)
    return pairs.movedim(axes + 2, 2)
