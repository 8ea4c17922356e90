"""Launches a stage's kernel, and compares it with the reference for the self-check."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from operator import methodcaller
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Array, Buffer
from ....backends.triton.program import Bound, Program
from ....backends.triton.self_check import Target, as_cpu_float64
from ....plans.plan import Plan, Stage, Subband
from .. import reference
from .epilogues import (
    Epilogue,
    Gradients,
    Layout,
    MagnitudeGradients,
    Mask,
    NormGradients,
    Outlet,
)
from .passes import Direction, Pass
from .sliding_window import StageKernel
from .stages import Added, Filtering, Task, counts_of, partial_sum_count, siblings


class _Setting(NamedTuple):
    """The run-time arguments of one trial. Every outlet gets the same `log_offset` and `weight`."""

    sizes: tuple[Shape, Shape, Shape]
    repeat_padding: bool
    log_offset: float
    weight: float


# These cover wide and narrow lines, both kinds of padding and none, and a logarithm and none.
_SETTINGS = (
    _Setting(((533,), (13, 133), (21, 6, 8)), True, log_offset=0.6, weight=1.6),
    _Setting(((29,), (5, 9), (5, 2, 4)), False, log_offset=0.0, weight=1.0),
    _Setting(((32,), (24, 32), (24, 6, 8)), True, log_offset=0.0, weight=1.0),
)
_PLANES, _SCALE, _BIAS, _WINDOW = 3, 0.7, 0.3, 8


def launch(
    how: Filtering, direction: Direction, tasks: Sequence[Task], outlets: Mapping[int, Outlet]
) -> None:
    """Record the launches of sibling stages, with the trial that checks their kernel."""
    kernel, each = siblings(how, direction, tasks, outlets)
    for threads, arguments in each:
        how.program.launch(StageKernel(kernel), StageTrial(kernel), threads, **arguments)


@dataclass(frozen=True)
class StageTrial:
    kernel: Pass

    def try_out(self, target: Target) -> tuple[list[Tensor], list[Tensor]]:
        found: list[Tensor] = []
        expected: list[Tensor] = []
        for setting in _SETTINGS:
            rehearsal = Rehearsal(self.kernel, target, setting)
            self.record(rehearsal)
            assert {launch.trial for launch in rehearsal.program.launches} == {self}
            found, expected = found + rehearsal.results(), expected + rehearsal.expected
        return found, expected

    def record(self, rehearsal: "Rehearsal") -> None:
        direction = self.kernel.direction
        tasks = [
            rehearsal.analysis(p) if direction == "analysis" else rehearsal.synthesis(p)
            for p in rehearsal.plans
        ]
        launch(rehearsal.how, direction, tasks, rehearsal.outlets)


class Rehearsal:
    """A test program on noise, whose siblings between them take every branch of a kernel."""

    def __init__(self, kernel: Pass, target: Target, setting: _Setting) -> None:
        self.kernel, self.target, self.setting = kernel, target, setting
        size = setting.sizes[kernel.axes - 1]
        if kernel.added_axes or kernel.pools:
            size = tuple([n + -n % _WINDOW for n in size])
        self.shape = (_PLANES, *size)
        self.program = Program(target.precision)
        self.program.is_reproducible, self.program.enough_threads = kernel.is_reproducible, 1
        self.inputs: list[Tensor] = []
        self.outlets: dict[int, Outlet] = {}
        self.expected: list[Tensor] = []
        self._results: list[tuple[Buffer, Callable[[Tensor], Tensor]]] = []
        self.plans = self._plans()
        self.x, self.taps = target.noise(*self.shape, dtype=kernel.dtype), None
        self.signal, taps = self.given(self.x), None
        if kernel.taps is not None:
            own = torch.tensor(kernel.banks[0][0].taps, device="cpu")[:, :1]
            own = own * as_cpu_float64(target.noise(*own.shape, dtype=torch.float16))
            self.taps = torch.cat([own, own.flip(2)], 1)
            taps = self.given(self.taps.to(target.device, kernel.taps))
        self.how = Filtering(self.program, setting.repeat_padding, taps)

    def _plans(self) -> list[Plan]:
        """Return a one-stage plan for each sibling. No two plans have a target in common."""
        kernel, plans = self.kernel, []
        optional = [s for s, flag in zip(kernel.subbands, kernel.optional, strict=True) if flag]
        usual = [s for s in kernel.subbands if s not in optional]
        choices = [[*usual, s] for s in optional] + ([usual] if usual else [])
        for j in range(max(len(choices), *map(len, kernel.banks))):
            subbands = []
            slots: dict[int, int] = {}
            for branches, target, own in choices[j % len(choices)]:
                target += j * len(kernel.epilogues)
                first = slots.get(target, 0)
                slots[target] = first + len(own)
                subbands.append((branches, target, tuple(range(first, slots[target]))))
            banks = tuple([each[(j + axis) % len(each)] for axis, each in enumerate(kernel.banks)])
            stage = Stage(0, banks, tuple([Subband(*s) for s in subbands]), kernel.border)
            plans.append(
                Plan((stage,), tuple(slots), tuple(slots.values()), self.setting.repeat_padding)
            )
        return plans

    def given(self, x: Tensor) -> Buffer:
        self.inputs.append(x)
        return self.program.given(x.shape, x.dtype)

    def expect(
        self, expected: Tensor, result: Buffer, finish: Callable[[Tensor], Tensor] = Tensor.flatten
    ) -> Buffer:
        """Note what a buffer should hold. `finish` first adds it up, if it has partial sums."""
        self.expected.append(expected)
        self._results.append((result, finish))
        return result

    def result(self, expected: Tensor) -> Buffer:
        return self.expect(expected, self.program.new(*expected.shape))

    def results(self) -> list[Tensor]:
        buffers, finishes = zip(*self._results, strict=True)
        found = Bound(self.program, buffers, self.target)(*self.inputs)
        return [finish(y) for finish, y in zip(finishes, found, strict=True)]

    def analysis(self, plan: Plan) -> Task:
        counts = counts_of(plan.stages[0], self.shape)
        for k, slots, epilogue, z in self._outputs(plan):
            outlet, defined = self._outlet(epilogue, z, slots)
            places = slots or 2 ** (plan.axes - 1)
            if form := epilogue.layouts()["target"]:
                stored = self.result(_laid_out(defined[0], form, plan.axes, slots))
                array = _planes(stored, form, places if form == "planes" else slots)
                outlet = outlet._replace(target=array._replace(shift=int(epilogue.pools)))
            if epilogue.has_sums:
                sums = self.program.new(
                    _PLANES, places, partial_sum_count(self.program, _PLANES, counts)
                )
                total = methodcaller("sum", 2 if slots else (1, 2))
                self.expect(
                    total(defined[-1].flatten(2) if slots else defined[-1].reshape(_PLANES, 1, -1)),
                    sums,
                    total,
                )
                outlet = outlet._replace(sums=sums.planes(_PLANES, places))
            self.outlets[k] = outlet
        return Task(plan.stages[0], self.signal)

    def synthesis(self, plan: Plan) -> Task:
        """Return the task for a synthesis or a gradient, and note its expected result."""
        expected = reference.synthesis(plan, self.bands(plan), self.shape[1:], self.taps)
        added = None
        if self.kernel.added_axes:
            size = self.shape[-self.kernel.added_axes :]
            counts = [-(-n // _WINDOW) for n in size]
            planes = _PLANES if len(size) < len(self.shape) else 1
            values = self.target.noise(planes, *counts)
            array = self.given(values).planes(planes, 1, counts)
            added = Added(array._replace(shift=_WINDOW.bit_length() - 1), _SCALE)
            spread = _SCALE * as_cpu_float64(values)
            for axis, n in enumerate(size, start=1):
                spread = spread.repeat_interleave(_WINDOW, axis).narrow(axis, 0, n)
            expected = expected + spread.view(self.shape)
        signal = self.signal if self.kernel.direction == "gradient" else None
        return Task(plan.stages[0], signal, self.result(expected), added)

    def bands(self, plan: Plan) -> list[Tensor]:
        """Return the exact inputs of a plan's synthesis, and make an outlet for each."""
        found = []
        for k, slots, epilogue, z in self._outputs(plan):
            if isinstance(epilogue, Gradients):
                self.outlets[k], (z,) = self._outlet(epilogue, z, slots)
            else:
                form, noise = epilogue.layouts()["target"], self.target.noise(*z.shape)
                places = slots or (2 ** (plan.axes - 1) if form == "planes" else 0)
                given = self.given(_laid_out(noise, form, plan.axes, slots))
                self.outlets[k], z = (
                    Outlet(epilogue, _planes(given, form, places)),
                    as_cpu_float64(noise),
                )
            found.append(z.squeeze(1) if slots == 1 else z)
        return found

    def _outputs(self, plan: Plan) -> list[tuple[int, int, Epilogue, Tensor]]:
        """Return each output's number, slots, epilogue and exact value.

        Complex outputs all get an axis for their slots, even if they have only one.
        """
        bands, epilogues = (
            reference.analysis(plan, as_cpu_float64(self.x), self.taps),
            self.kernel.epilogues,
        )
        return [
            (k, slots, epilogues[(k - 1) % len(epilogues)], z.unsqueeze(1) if slots == 1 else z)
            for k, slots, z in zip(plan.outputs, plan.slots, bands, strict=True)
        ]

    def _outlet(self, epilogue: Epilogue, z: Tensor, slots: int) -> tuple[Outlet, list[Tensor]]:
        """Return an outlet with the arrays that the epilogue reads, and its expected results."""
        arrays: dict[str, Any] = {}
        given = torch.zeros((), device="cpu")
        if form := epilogue.layouts().get("given"):
            noise = self.target.noise(*_shape_in(form, z.shape))
            arrays["given"], given = _planes(self.given(noise), form, slots), as_cpu_float64(noise)
        if isinstance(epilogue, NormGradients):
            norms = epilogue.norms(z).to(self.x.device, self.target.precision)
            arrays["norms"] = self.given(norms).planes(_PLANES, slots)
        scale = _SCALE if isinstance(epilogue, MagnitudeGradients) else 1.0
        mask: Mask = 1.0
        if form := epilogue.layouts().get("mask"):
            noise = self.target.noise(*_shape_in(form, z.shape)).flip(0)
            arrays["mask"], mask = _planes(self.given(noise), form, slots), as_cpu_float64(noise)
        log_offset, weight = self.setting.log_offset, self.setting.weight
        outlet = Outlet(
            epilogue, log_offset=log_offset, weight=weight, scale=scale, bias=_BIAS, **arrays
        )
        return outlet, epilogue.reference(z, given * scale, mask, outlet)


def _planes(buffer: Buffer, form: Layout, bands: int) -> Array:
    return buffer.planes(_PLANES, bands or 1, buffer.shape[2:] if form == "singles" else ())


def _shape_in(form: Layout, shape: Shape) -> Shape:
    """Return the shape of an array with this layout that goes with bands of this shape."""
    if form == "scalars":
        return shape[:2]
    return shape[:-1] if form == "singles" else shape


def _laid_out(z: Tensor, form: Layout, axes: int, slots: int) -> Tensor:
    if form != "planes":
        return z
    pairs = z if slots else torch.stack(reference.pairs_of(z), 1)
    return pairs.movedim(axes + 2, 2)
