"""The mean of each window of some planes, optionally its logarithm, and their gradients."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.triton.program import Array, Bound, Buffer, Planes, Program
from ....backends.triton.self_check import Target, exact
from ....backends.triton.source import Source, Value, digits

# One thread takes a whole window, so larger ones are averaged in several steps.
_WIDEST = {1: 32, 2: 8, 3: 4}


@dataclass(frozen=True)
class _Pooling:
    """With `backward`, it adds to the planes' gradient, or stores it unless `adds` is set."""

    axes: int
    log: bool
    dtype: torch.dtype
    backward: bool

    def write(self, k: Source) -> None:
        window, counts = k.integer("window"), [k.integer(f"count{a}") for a in range(self.axes)]
        area = math.prod(counts[1:], start=counts[0])
        plane, band, position = digits(k.thread, k.integer("bands"), area)
        means = Planes(k, "means", plane, scattered=True)
        place, share = means.start(band) + position, k.real("share")
        # The first sample of the window, and the distance between samples along each axis.
        corner, *indices = digits(k.thread, *counts)
        for count, index in zip(counts, indices, strict=True):
            corner = (corner * count + index) * window
        steps = [math.prod([count * window for count in counts[a + 1 :]]) for a in range(self.axes)]

        @contextlib.contextmanager
        def samples() -> Iterator[Value]:
            with contextlib.ExitStack() as loops:
                yield sum([loops.enter_context(k.loop(window)) * step for step in steps], corner)

        def mean() -> Value:
            total = k.variable()
            with samples() as sample:
                total.set(total + k.load(k.pointer("planes", self.dtype), sample))
            return total * share + k.real("offset") if self.log else total * share

        if not self.backward:
            k.store(means.pointer, place, k.call("log", mean()) if self.log else mean(), k.active)
            return
        derivative = k.load(means.pointer, place) * share
        derivative = derivative / mean() if self.log else derivative
        gradient, adds = k.pointer("gradient"), k.active & (k.integer("adds") > 0)
        with samples() as sample:
            k.store(gradient, sample, k.load(gradient, sample, adds) + derivative, k.active)

    def try_out(self, target: Target) -> tuple[list[Tensor], list[Tensor]]:
        counts, window, offset = (7, 5, 3)[: self.axes], 4, 0.7 * self.log
        x = target.noise(20, 3, *[window * n for n in counts], dtype=self.dtype).abs()
        planes = exact(x).requires_grad_()
        windows = planes.view(20, 3, *[k for n in counts for k in (n, window)])
        means = windows.mean(list(range(3, windows.ndim, 2)))
        expected = (means + offset).log() if self.log else means
        program = Program(target.precision)
        source = program.given(x.shape, self.dtype)
        if not self.backward:
            result = program.new(*means.shape)
            average(program, source, self.axes, window, offset, result.planes(20, 3))
            return Bound(program, [result], target)(x), [expected]
        given, earlier = target.noise(*means.shape), target.noise(*x.shape)
        wanted = torch.autograd.grad(expected, planes, exact(given))[0] + exact(earlier)
        array, total = program.given(given.shape).planes(20, 3), program.given(x.shape)
        spread(program, source, self.axes, window, offset, array, total)
        return Bound(program, [total], target)(x, given, earlier), [wanted]


def average(
    program: Program, planes: Buffer, axes: int, window: int, log_offset: float, means: Array
) -> None:
    """`planes` has the planes and bands of `means`, in order. An offset of 0 means no logarithm."""
    if window > _WIDEST[axes]:
        coarser = _coarser(program, planes, axes)
        first_means = coarser.planes(means.plane_count, means.shape[3])
        average(program, planes, axes, _WIDEST[axes], 0.0, first_means)
        average(program, coarser, axes, window // _WIDEST[axes], log_offset, means)
    else:
        _launch(program, planes, axes, window, log_offset, means)


def spread(
    program: Program,
    planes: Buffer,
    axes: int,
    window: int,
    log_offset: float,
    given: Array,
    earlier: Buffer | None,
) -> Buffer:
    """The gradient of `average`'s planes, added to an earlier one. Only a log reads `planes`."""
    if window > _WIDEST[axes]:
        coarser, bands = _coarser(program, planes, axes), (given.plane_count, given.shape[3])
        if log_offset:
            average(program, planes, axes, _WIDEST[axes], 0.0, coarser.planes(*bands))
        inner = spread(program, coarser, axes, window // _WIDEST[axes], log_offset, given, None)
        window, log_offset, given = _WIDEST[axes], 0.0, inner.planes(*bands)
    gradient = program.new(*planes.shape) if earlier is None else earlier
    _launch(program, planes, axes, window, log_offset, given, gradient, adds=earlier is not None)
    return gradient


def _coarser(program: Program, planes: Buffer, axes: int) -> Buffer:
    return program.new(*planes.shape[:-axes], *_counts(planes.shape[-axes:], _WIDEST[axes]))


def _counts(size: Shape, window: int) -> list[int]:
    assert all(n % window == 0 for n in size)
    return [n // window for n in size]


def _launch(
    program: Program,
    planes: Buffer,
    axes: int,
    window: int,
    log_offset: float,
    means: Array,
    gradient: Buffer | None = None,
    adds: bool = False,
) -> None:
    kernel = _Pooling(axes, bool(log_offset), planes.dtype, backward=gradient is not None)
    counts = {f"count{a}": n for a, n in enumerate(_counts(planes.shape[-axes:], window))}
    numbers = {"window": window, "share": window**-axes, "offset": log_offset, "adds": int(adds)}
    buffers = {"planes": planes, "means": means, "gradient": gradient}
    threads = math.prod(means.shape)
    program.launch(kernel, kernel, threads, bands=means.shape[3], **counts, **numbers, **buffers)
