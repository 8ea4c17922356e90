"""Pooling on a GPU: the mean of each window, optionally its logarithm, and their gradients."""

import contextlib
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Array, Buffer, Planes
from ....backends.triton.program import Bound, Program
from ....backends.triton.self_check import Target, as_cpu_float64, exact_gradients
from ....backends.triton.source import Source, Value, unravel_index
from ...common import pooling
from ...filterbank.triton.stages import Added

# One thread takes a whole window, so larger ones are averaged in several steps.
_WIDEST = {1: 32, 2: 8, 3: 4}
_TRIAL_COUNTS = (7, 5, 3)


@dataclass(frozen=True)
class _Pooling:
    """The pooling kernel, with a thread for each window.

    With `backward` it finds the gradient of the window's sum.
    """

    axes: int
    dtype: torch.dtype
    backward: bool

    @property
    def name(self) -> str:
        return f"pooling{self.axes}d_{'backward' if self.backward else 'forward'}"

    def write(self, k: Source) -> None:
        counts = [k.integer(f"count{axis}") for axis in range(self.axes)]
        first, *indices = unravel_index(k.thread, *counts)
        plane, band = unravel_index(first, k.integer("bands"))
        means = Planes(k, "means", plane, scattered=True)
        place, share, offset = means.at(band, indices), k.real("share"), k.real("offset")
        mean = self._sum(k, first, indices, counts) * share
        if self.backward:
            gradient = k.load(means.pointer, place) * share / (mean + offset)
            k.store(k.pointer("gradient"), k.thread, gradient, k.active)
        else:
            result = k.where(offset > 0.0, k.call("log", mean + offset), mean)
            k.store(means.pointer, place, result, k.active)

    def _sum(self, k: Source, first: Value, indices: list[Value], counts: list[Value]) -> Value:
        planes, total = k.pointer("planes", self.dtype), k.variable()
        window = k.integer("window")
        with k.when(window > 1), contextlib.ExitStack() as loops:
            place, widths = first, [*[window] * (self.axes - 1), window >> 1]
            for index, count, width in zip(indices, counts, widths, strict=True):
                place = (place * count + index) * width + loops.enter_context(k.loop(width))
            total.set(sum(k.load_pair(planes, place), total))
        with k.otherwise():
            total.set(k.load(planes, k.thread))
        return total

    def try_out(self, target: Target) -> tuple[list[Tensor], list[Tensor]]:
        (found, expected), (more, also) = [self._tried(target, window) for window in (1, 4)]
        return found + more, expected + also

    def _tried(self, target: Target, window: int) -> tuple[list[Tensor], list[Tensor]]:
        counts, offset = _TRIAL_COUNTS[: self.axes], 0.7
        x = target.noise(20, 3, *[window * n for n in counts], dtype=self.dtype).abs()
        means = pooling.average(as_cpu_float64(x), window, self.axes)
        program = Program(target.precision)
        planes = program.given(x.shape, self.dtype)
        if self.backward:
            given = target.noise(*means.shape)
            array = program.given(given.shape).planes(20, 3, counts)
            found = gradient(program, planes, window, offset, array).array.buffer
            expected = as_cpu_float64(given) / (means + offset) / window**self.axes
            return Bound(program, [found], target)(x, given), [expected]
        results = [program.new(*means.shape) for _ in range(2)]
        for result, own in zip(results, (0.0, offset), strict=True):
            average(program, planes, window, own, result.planes(20, 3, counts))
        return Bound(program, results, target)(x), [means, (means + offset).log()]


@dataclass(frozen=True)
class _Spreading:
    """The kernel that gives each sample its window's gradient."""

    axes: int

    @property
    def name(self) -> str:
        return f"spreading{self.axes}d_backward"

    def write(self, k: Source) -> None:
        size = [k.integer(f"size{axis}") for axis in range(self.axes)]
        plane, band, *indices = unravel_index(k.thread, k.integer("bands"), *size)
        given = Planes(k, "given", plane, scattered=True)
        value = k.load(given.pointer, given.at(band, indices)) * k.real("scale")
        k.store(k.pointer("result"), k.thread, value, k.active)

    def try_out(self, target: Target) -> tuple[list[Tensor], list[Tensor]]:
        counts, program = _TRIAL_COUNTS[: self.axes], Program(target.precision)
        given, shape = target.noise(5, 3, *counts), (5, 3, *[4 * n for n in counts])
        array = program.given(given.shape).planes(5, 3, counts)
        result = spread(program, shape, gradient(program, program.new(*shape), 4, 0.0, array))
        expected = exact_gradients(
            lambda x: [pooling.average(x, 4, self.axes)], [target.noise(*shape)], [given]
        )
        return Bound(program, [result], target)(given), list(expected)


def average(program: Program, planes: Buffer, window: int, log_offset: float, means: Array) -> None:
    """Record the mean of each window, or log(mean + log_offset) if the offset is not 0.

    `planes` has the same planes and bands as `means`, in order.
    """
    _launch(program, planes, window, log_offset, means, None)


def gradient(
    program: Program, planes: Buffer, window: int, log_offset: float, given: Array
) -> Added:
    """Return the gradient of `average`'s planes, with one value for each window.

    The planes are read only if there is a logarithm.
    """
    axes, shift = len(given.steps), window.bit_length() - 1
    if not log_offset:
        return Added(given._replace(shift=shift), window**-axes)
    counts = _counts(planes.shape[-axes:], window)
    result = program.new(*planes.shape[:-axes], *counts)
    left = _launch(program, planes, window, log_offset, given, result)
    array = result.planes(given.plane_count, given.shape[3], counts)
    return Added(array._replace(shift=shift), (left / window) ** axes)


def spread(program: Program, shape: Shape, given: Added) -> Buffer:
    """Expand the result of `gradient` to a value for each sample."""
    (array, scale), result = given, program.new(*shape)
    kernel = _Spreading(len(array.steps))
    size = {f"size{axis}": n for axis, n in enumerate(shape[-kernel.axes :])}
    arguments = {"given": array, "scale": scale, "bands": array.shape[3], "result": result}
    program.launch(kernel, kernel, math.prod(shape), **size, **arguments)
    return result


def _counts(size: Shape, window: int) -> list[int]:
    assert all(n % window == 0 for n in size)
    return [n // window for n in size]


def _launch(
    program: Program,
    planes: Buffer,
    window: int,
    log_offset: float,
    means: Array,
    gradient: Buffer | None,
) -> int:
    """Record the pooling, in several steps for a large window. Return the last step's window."""
    axes, bands = len(means.steps), means.shape[3]
    while window > (widest := _WIDEST[axes]):
        counts = _counts(planes.shape[-axes:], widest)
        coarser = program.new(*planes.shape[:-axes], *counts)
        average(program, planes, widest, 0.0, coarser.planes(means.plane_count, bands, counts))
        planes, window = coarser, window // widest
    kernel = _Pooling(axes, planes.dtype, gradient is not None)
    counts = _counts(planes.shape[-axes:], window)
    numbers = {"window": window, "share": window**-axes, "offset": log_offset, "bands": bands}
    numbers |= {f"count{axis}": n for axis, n in enumerate(counts)}
    threads = means.plane_count * bands * math.prod(counts)
    program.launch(
        kernel, kernel, threads, planes=planes, means=means, gradient=gradient, **numbers
    )
    return window
