"""Halving on a GPU: a launch for each result, in which a thread averages one block."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Program, bound
from ....backends.triton.self_check import Target, as_cpu_float64
from ....backends.triton.source import Source, unravel_index
from . import reference


def forward(target: Target, inputs: Sequence[Tensor], axes: int, count: int) -> list[Tensor]:
    return _halvings(target, inputs[0].shape, axes, count)(*inputs)


@dataclass(frozen=True)
class _Halving:
    axes: int

    @property
    def name(self) -> str:
        return f"halving{self.axes}d_forward"

    def write(self, k: Source) -> None:
        counts = [k.integer(f"count{axis}") for axis in range(self.axes)]
        plane, *indices = unravel_index(k.thread, *counts)
        x, terms = k.pointer("x"), []
        for corner in itertools.product((0, 1), repeat=self.axes - 1):
            row = plane
            for index, count, offset in zip(indices, counts, corner, strict=False):
                row = (row * count + index) * 2 + offset
            terms += list(k.load_pair(x, row * counts[-1] + indices[-1]))
        k.store(k.pointer("result"), k.thread, sum(terms[1:], terms[0]) * 0.5**self.axes, k.active)

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        x = target.noise(5, *(28, 20, 12)[: self.axes])
        return forward(target, [x], self.axes, 2), reference.forward(
            [as_cpu_float64(x)], self.axes, 2
        )


@bound
def _halvings(program: Program, shape: Shape, axes: int, count: int) -> list[Buffer]:
    kernel, found = _Halving(axes), [program.given(shape)]
    for half in reference.shapes(shape, axes, count):
        counts = {f"count{axis}": n for axis, n in enumerate(half[-axes:])}
        result = program.new(*half)
        program.launch(kernel, kernel, math.prod(half), x=found[-1], result=result, **counts)
        found.append(result)
    return found[1:]
