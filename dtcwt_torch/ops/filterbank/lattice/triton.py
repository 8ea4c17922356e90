"""The lattice on a GPU.

A thread runs a whole lattice. In the backward pass it finds the gradient of one offset.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Program, bound
from ....backends.triton.self_check import Target, as_cpu_float64, exact_gradients
from ....backends.triton.source import Pair, Source, Value, dot, unravel_index
from . import reference

# With this many terms each, the sine and cosine series reach float64's precision up to pi.
_TERMS = 15


def forward(target: Target, inputs: Sequence[Tensor], start: tuple[float, ...]) -> list[Tensor]:
    return _program(target, inputs[0].shape, start, False)(*inputs)


def backward(
    target: Target,
    inputs: Sequence[Tensor],
    gradients: Sequence[Tensor],
    needed: Sequence[bool],
    start: tuple[float, ...],
) -> list[Tensor]:
    return _program(target, inputs[0].shape, start, True)(*inputs, *gradients)


@dataclass(frozen=True)
class _Lattice:
    """The kernel for a lattice with `free` angles besides the last."""

    free: int
    backward: bool

    @property
    def name(self) -> str:
        return f"lattice_{'backward' if self.backward else 'forward'}"

    def write(self, k: Source) -> None:
        item, own = (
            unravel_index(k.thread, k.integer("free")) if self.backward else (k.thread, None)
        )
        angles = [
            k.load(k.pointer("offsets"), item * self.free + j) + k.real(f"start{j}")
            for j in range(self.free)
        ]
        rotations = [_rotation(k, a) for a in (*angles, math.pi / 4 - sum(angles[1:], angles[0]))]
        places = [item * (2 * self.free + 2) + i for i in range(2 * self.free + 2)]
        if own is None:
            for place, tap in zip(places, _taps(rotations), strict=True):
                k.store(k.pointer("result"), place, tap, k.active)
            return
        total = k.variable()
        # Raising the thread's own angle lowers the last one, so there are two terms. The
        # derivative of a rotation is the same rotation and a quarter turn more.
        with k.loop(2) as turn:
            moved = k.where(turn.equals(0), own, self.free)
            turned = [
                (k.where(moved.equals(j), -sin, cos), k.where(moved.equals(j), cos, sin))
                for j, (cos, sin) in enumerate(rotations)
            ]
            found = dot(_taps(turned), [k.load(k.pointer("given"), place) for place in places])
            total.set(total + k.where(turn.equals(0), found, -found))
        k.store(k.pointer("result"), k.thread, total, k.active)

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        offsets, start = target.noise(150, self.free), tuple(map(float, range(self.free)))
        if not self.backward:
            return forward(target, [offsets], start), reference.forward(
                [as_cpu_float64(offsets)], start
            )
        given = [target.noise(150, 2 * self.free + 2)]
        expected = exact_gradients(lambda x: reference.forward([x], start), [offsets], given)
        return backward(target, [offsets], given, (), start), expected


def _rotation(k: Source, angle: Value) -> Pair:
    """Return an angle's cosine and sine, by their Taylor series.

    Triton's own functions would give each thread a stack, which they need for huge angles.
    """
    angle -= k.call("floor", angle * (0.5 / math.pi) + 0.5) * (2 * math.pi)
    square, series = angle * angle, [k.variable(), k.variable()]
    for n in reversed(range(2 * _TERMS)):
        series[n % 2] = series[n % 2] * square + (-1) ** (n // 2) / math.factorial(n)
    return series[0], series[1] * angle


def _taps(rotations: Sequence[Pair]) -> list[Value]:
    """Return the filter's taps, given the cosine and sine of each angle."""
    first, *others = rotations
    taps = list(first)
    for cos, sin in others:
        even, odd = taps[::2], taps[1::2]
        taps = [cos * even[0], sin * even[0]]
        for a, b in zip(even[1:], odd, strict=False):
            taps += [cos * a - sin * b, sin * a + cos * b]
        taps += [-sin * odd[-1], cos * odd[-1]]
    return taps


@bound
def _program(
    program: Program, shape: Shape, start: tuple[float, ...], backward: bool
) -> list[Buffer]:
    kernel, taps = _Lattice(len(start), backward), (*shape[:-1], 2 * len(start) + 2)
    buffers = {"offsets": program.given(shape), "given": program.given(taps) if backward else None}
    result = program.new(*(shape if backward else taps))
    angles = {f"start{j}": angle for j, angle in enumerate(start)}
    threads = math.prod(shape if backward else shape[:-1])
    program.launch(kernel, kernel, threads, result=result, free=len(start), **buffers, **angles)
    return [result]
