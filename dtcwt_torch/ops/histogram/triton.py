"""The kernel of `spellings.band_shares`. A thread counts one band's samples for one threshold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from torch import Tensor

from ..._torch import Shape
from ...backends.triton.program import Buffer, Program, bound
from ...backends.triton.self_check import Target, exact
from ...backends.triton.source import Source, digits, dot
from ..fused import Kernel
from ..magnitude.triton import polar
from ..shrinkage import reference as spellings


@dataclass(frozen=True)
class _Shares:
    def write(self, k: Source) -> None:
        bands, views, steps, length = map(k.integer, ("bands", "views", "steps", "length"))
        plane, view, _ = digits(k.thread, views, steps)
        threshold = k.load(k.pointer("thresholds"), k.thread % (bands * views * steps))
        is_phase = view < views - 1
        direction = k.load_pair(k.pointer("directions"), view, is_phase)
        count = k.copy(view * 0)
        with k.loop(length) as sample:
            z = k.load_pair(k.pointer("parts"), plane * length + sample)
            value = k.where(is_phase, dot(z, direction), polar(k, z)[0])
            count.set(k.where(value > threshold, count + 1, count))
        k.store(k.pointer("shares"), k.thread, k.as_real(count) / k.as_real(length), k.active)

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        inputs = [target.noise(3, 4, 19, 2), target.noise(2, 2), target.noise(4, 3, 7)]
        expected = spellings.band_shares(*map(exact, inputs))
        return SharesKernel(target).forward(inputs, ()), [expected]


@bound
def _program(program: Program, parts: Shape, thresholds: Shape) -> list[Buffer]:
    kernel, (bands, views, steps) = _Shares(), thresholds
    buffers = {
        "parts": program.given(parts),
        "directions": program.given((views - 1, 2)),
        "thresholds": program.given(thresholds),
        "shares": program.new(parts[0], *thresholds),
    }
    numbers = {"bands": bands, "views": views, "steps": steps, "length": parts[2]}
    program.launch(kernel, kernel, parts[0] * math.prod(thresholds), **buffers, **numbers)
    return [buffers["shares"]]


class SharesKernel(Kernel):
    """It has no gradient."""

    def __init__(self, target: Target) -> None:
        self.target = target

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        return _program(self.target, inputs[0].shape, inputs[2].shape)(*inputs)
