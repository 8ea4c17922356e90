"""The Triton kernel for `PoolingGrid.copy`'s shifted and padded copies, and for its adjoint."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Buffer, phases_of
from ....backends.triton.program import Bound, Program
from ....backends.triton.self_check import Target, as_cpu_float64, exact_gradients
from ....backends.triton.source import Source, Value, and_masks, unravel_index
from ..pooling import PoolingGrid


class Copies(NamedTuple):
    """Shifted copies of a signal, each of `size`. Phase p of an axis starts at `starts + p * step`.

    Attributes:
        numbers: Which copies to make, as `phases_of` numbers them.
        border: What lies beyond the signal: "symmetric", "edge" or "zeros".
    """

    size: Shape
    starts: Shape
    border: str
    step: int = 0
    oversampling: int = 0
    numbers: range = range(1)

    @staticmethod
    def of(grid: PoolingGrid, size: Shape, numbers: range) -> "Copies":
        padded, step = tuple([n + -n % grid.window for n in size]), grid.window >> grid.oversampling
        return Copies(padded, grid.offsets()[0], grid.border, step, grid.oversampling, numbers)


@dataclass(frozen=True)
class _Copying:
    """The copying kernel. A thread takes a sample of a copy, or in the adjoint of the signal."""

    axes: int
    border: str
    dtype: torch.dtype
    adjoint: bool
    adds: bool = False

    @property
    def name(self) -> str:
        return f"copies{self.axes}d_{'backward' if self.adjoint else 'forward'}"

    def write(self, k: Source) -> None:
        size, lengths = [
            [k.integer(f"{n}{a}") for a in range(self.axes)] for n in ("size", "length")
        ]
        (self._gather if self.adjoint else self._copy)(k, size, lengths)

    def _starts(self, k: Source, copy: Value) -> list[Value]:
        phases = phases_of(copy + k.integer("first_copy"), k.integer("oversampling"), self.axes)
        return [phase * k.integer("step") - k.integer(f"lead{a}") for a, phase in enumerate(phases)]

    def _copy(self, k: Source, size: list[Value], lengths: list[Value]) -> None:
        place, copy, *indices = unravel_index(k.thread, k.integer("count"), *lengths)
        is_inside = None
        for n, index, start in zip(size, indices, self._starts(k, copy), strict=True):
            if self.border == "symmetric":
                turn = _remainder(index + start, 2 * n)
                place = place * n + k.call("minimum", turn, 2 * n - 1 - turn)
            else:
                place = place * n + k.clamp(index + start, 0, n - 1)
            if self.border == "zeros":
                is_inside = and_masks(is_inside, and_masks(index + start >= 0, index + start < n))
        sample = k.load(k.pointer("signal", self.dtype), place, is_inside)
        k.store(k.pointer("copies"), k.thread, sample, k.active)

    def _gather(self, k: Source, size: list[Value], lengths: list[Value]) -> None:
        (item, *indices), total = unravel_index(k.thread, *size), k.variable()
        with k.loop(k.integer("count")) as copy, contextlib.ExitStack() as loops:
            place, mask = item * k.integer("count") + copy, None
            for own in zip(size, lengths, indices, self._starts(k, copy), strict=True):
                index, exists = loops.enter_context(self._repeats(k, *own))
                place, mask = place * own[1] + index, and_masks(mask, exists)
            total.set(total + k.load(k.pointer("copies"), place, mask))
        if self.adds:
            total += k.load(k.pointer("signal"), k.thread)
        k.store(k.pointer("signal"), k.thread, total, k.active)

    @contextlib.contextmanager
    def _repeats(
        self, k: Source, n: Value, length: Value, sample: Value, start: Value
    ) -> Iterator[tuple[Value, Value | None]]:
        """Loop over the positions along one axis of a copy that hold this sample, with a mask."""
        if self.border == "zeros":
            yield sample - start, and_masks(sample - start >= 0, sample - start < length)
            return
        if self.border == "symmetric":
            direct, mirrored = [_remainder(p - start, 2 * n) for p in (sample, -1 - sample)]
            with k.loop(2 * k.quotient(length + 2 * n - 1, 2 * n)) as turn:
                index = k.where((turn & 1).equals(0), direct, mirrored) + (turn >> 1) * (2 * n)
                yield index, index < length
            return
        first = k.where(sample > 0, k.call("maximum", sample - start, 0), 0)
        end = k.where(sample < n - 1, k.call("minimum", sample - start + 1, length), length)
        with k.loop(k.block_maximum(end - first)) as turn:
            yield first + turn, first + turn < end

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        grid, size = PoolingGrid(self.axes, 8, 1, self.border), (2, 5, 45)[-self.axes :]
        numbers, program = range(1, 2**self.axes), Program(target.precision)
        x, copies = target.noise(7, *size, dtype=self.dtype), Copies.of(grid, size, numbers)

        def reference(x: Tensor) -> list[Tensor]:
            return [torch.stack([grid.copy(x, grid.offsets()[j]) for j in numbers], 1)]

        if not self.adjoint:
            result = copied(program, program.given(x.shape, x.dtype), copies)
            return Bound(program, [result], target)(x), reference(as_cpu_float64(x))
        given = target.noise(7, len(numbers), *copies.size)
        (expected,) = exact_gradients(reference, [x], [given])
        gradients = program.given(given.shape)
        total = program.given(x.shape) if self.adds else program.new(*x.shape)
        gather(program, gradients, copies, total, self.adds)
        expected = expected + as_cpu_float64(x) if self.adds else expected
        return Bound(program, [total], target)(given, *([x] if self.adds else [])), [expected]


def _remainder(number: Value, period: Value) -> Value:
    """Return `number` modulo `period`, which is never negative, even if the number is."""
    k = number.source
    rest = unravel_index(k.where(number < 0, -1 - number, number), period)[1]
    return k.where(number < 0, period - 1 - rest, rest)


def copied(program: Program, signal: Buffer, copies: Copies) -> Buffer:
    """Record a launch that copies a signal (..., *size) to (..., copies, *copies.size)."""
    axes = len(copies.size)
    result = program.new(*signal.shape[:-axes], len(copies.numbers), *copies.size)
    kernel = _Copying(axes, copies.border, signal.dtype, adjoint=False)
    _launch(program, kernel, signal, result, copies)
    return result


def gather(program: Program, given: Buffer, copies: Copies, total: Buffer, adds: bool) -> None:
    """Record the adjoint of `copied`. It overwrites `total`, or with `adds` is added to it."""
    kernel = _Copying(len(copies.size), copies.border, total.dtype, True, adds)
    _launch(program, kernel, total, given, copies)


def _launch(
    program: Program, kernel: _Copying, signal: Buffer, each: Buffer, copies: Copies
) -> None:
    numbers = {"step": copies.step, "oversampling": copies.oversampling}
    numbers |= {"first_copy": copies.numbers.start, "count": len(copies.numbers)}
    for axis, sizes in enumerate(zip(signal.shape[-kernel.axes :], copies.size, strict=True)):
        numbers[f"size{axis}"], numbers[f"length{axis}"] = sizes
        numbers[f"lead{axis}"] = -copies.starts[axis]
    threads = math.prod((signal if kernel.adjoint else each).shape)
    program.launch(kernel, kernel, threads, signal=signal, copies=each, **numbers)
