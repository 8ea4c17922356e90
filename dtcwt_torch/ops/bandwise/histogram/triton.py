"""The band histogram on a GPU. A thread counts one view of one band against one threshold."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Program, bound
from ....backends.triton.self_check import Target, as_cpu_float64
from ....backends.triton.source import Source, dot, unravel_index
from ...common.magnitude.triton import polar
from . import morlet, reference


def forward(target: Target, inputs: Sequence[Tensor], per_octave: int) -> list[Tensor]:
    return [morlet.shares_by(functools.partial(_counted, target), inputs[0], inputs[1], per_octave)]


def _counted(target: Target, parts: Tensor, directions: Tensor, thresholds: Tensor) -> Tensor:
    return _program(target, parts.shape, thresholds.shape)(parts, directions, thresholds)[0]


@dataclass(frozen=True)
class _Shares:
    @property
    def name(self) -> str:
        return "histogram_forward"

    def write(self, k: Source) -> None:
        views, steps, length = map(k.integer, ("views", "steps", "length"))
        plane, view, _ = unravel_index(k.thread, views, steps)
        threshold = k.load(k.pointer("thresholds"), k.thread)
        is_phase = view < views - 1
        direction = k.load_pair(k.pointer("directions"), view, is_phase)
        count = k.copy(view * 0)
        with k.loop(length) as sample:
            z = k.load_pair(k.pointer("parts"), plane * length + sample)
            value = k.where(is_phase, dot(z, direction), polar(k, z)[0])
            count.set(k.where(value > threshold, count + 1, count))
        k.store(k.pointer("shares"), k.thread, k.as_real(count) / k.as_real(length), k.active)

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        inputs = [target.noise(3, 4, 19, 2), target.noise(2, 2), target.noise(3, 4, 3, 7)]
        expected = reference.band_shares(*map(as_cpu_float64, inputs))
        return [_counted(target, *inputs)], [expected]


@bound
def _program(program: Program, parts: Shape, thresholds: Shape) -> list[Buffer]:
    kernel, (views, steps) = _Shares(), thresholds[-2:]
    buffers = {
        "parts": program.given(parts),
        "directions": program.given((views - 1, 2)),
        "thresholds": program.given(thresholds),
        "shares": program.new(*thresholds),
    }
    numbers = {"views": views, "steps": steps, "length": parts[-2]}
    program.launch(kernel, kernel, math.prod(thresholds), **buffers, **numbers)
    return [buffers["shares"]]
