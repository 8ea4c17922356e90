"""The band gains on a GPU, with all the arrays in one launch.

A thread takes every `lanes`-th value of one band. Each warp makes a partial sum of a gain's
gradient, and torch adds those up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Program, bound, expanded_for_modulo_indexing
from ....backends.triton.self_check import Target, as_cpu_float64, exact_gradients
from ....backends.triton.source import WARP, Source, unravel_index
from ...common.autograd import Gradients
from . import reference

# This many values are loaded at once, and wait for memory together.
_UNROLLED = 4


def forward(target: Target, inputs: Sequence[Tensor]) -> list[Tensor]:
    return _run(target, inputs, [])


def backward(
    target: Target, inputs: Sequence[Tensor], gradients: Gradients, needed: Sequence[bool]
) -> list[Tensor]:
    given = [
        torch.zeros_like(x) if g is None else g for x, g in zip(inputs, gradients, strict=False)
    ]
    *found, shares = _run(target, inputs, given)
    return [*found, shares.sum_to_size(*inputs[-1].shape, 1).squeeze(-1)]


def _run(target: Target, inputs: Sequence[Tensor], given: Sequence[Tensor]) -> list[Tensor]:
    *arrays, gains = inputs
    gains = expanded_for_modulo_indexing(gains, arrays[0].shape[:-2], gains.shape[-1:])
    shapes = tuple([x.shape for x in (*arrays, gains)])
    return _program(target, shapes, bool(given))(*arrays, gains, *given)


@dataclass(frozen=True)
class _Gain:
    backward: bool

    @property
    def name(self) -> str:
        return f"gain_{'backward' if self.backward else 'forward'}"

    def write(self, k: Source) -> None:
        values, lanes, all_bands = map(k.integer, ("values", "lanes", "all_bands"))
        plane, lane = unravel_index(k.thread, lanes)
        item, band = unravel_index(plane, k.integer("bands"))
        band += k.integer("first_band")
        gain = k.load(
            k.pointer("gains"), unravel_index(item, k.integer("period"))[1] * all_bands + band
        )
        total = k.variable()
        with k.loop(k.integer("turns")) as turn, k.stores_last():
            for position in [(turn * _UNROLLED + j) * lanes + lane for j in range(_UNROLLED)]:
                place, mask = plane * values + position, k.active & (position < values)
                value = k.load(k.pointer("array"), place, mask)
                if self.backward:
                    given = k.load(k.pointer("given"), place, mask)
                    total.set(total + given * value)
                k.store(
                    k.pointer("result"), place, (given if self.backward else value) * gain, mask
                )
        if self.backward:
            place = ((item * all_bands + band) * lanes + lane) // WARP
            is_first = k.active & (lane & (WARP - 1)).equals(0)
            k.store(k.pointer("shares"), place, k.warp_sum(total), is_first)


@dataclass(frozen=True)
class _Trial:
    arrays: int
    backward: bool

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        arrays = [target.noise(3, 2, 2, 1 + (600 >> j)) for j in range(self.arrays)]
        inputs = [*arrays, target.noise(2, 2 * self.arrays)]
        if not self.backward:
            return forward(target, inputs), reference.forward([*map(as_cpu_float64, inputs)])
        given = [x.flip(0) for x in arrays]
        expected = exact_gradients(lambda *x: reference.forward(x), inputs, given)
        return backward(target, inputs, given, ()), expected


@bound
def _program(program: Program, shapes: tuple[Shape, ...], backward: bool) -> list[Buffer]:
    """Record the launch, for `shapes` of the arrays and then the gains.

    The backward pass gives the gains' gradient as partial sums.
    """
    *arrays, gains = [program.given(shape) for shape in shapes]
    leading, all_bands = shapes[0][:-2], gains.shape[-1]
    work = program.work_for_a_thread(sum(map(math.prod, shapes)), 2 * _UNROLLED, 8 * _UNROLLED)
    lanes = -(-max(x.shape[-1] for x in arrays) // (work * WARP)) * WARP
    shares, results = program.new(*leading, all_bands, lanes // WARP), []
    common = {"gains": gains, "shares": shares, "lanes": lanes, "all_bands": all_bands}
    common["period"] = math.prod(gains.shape[:-1])
    parts, first_band = [], 0
    for x in arrays:
        bands, values = x.shape[-2:]
        results.append(program.new(*x.shape))
        own = {
            "array": x,
            "result": results[-1],
            "given": program.given(x.shape) if backward else None,
        }
        numbers = {"values": values, "bands": bands, "first_band": first_band}
        numbers["turns"] = -(-values // (lanes * _UNROLLED))
        parts.append((_Gain(backward), math.prod(x.shape[:-1]) * lanes, common | own | numbers))
        first_band += bands
    program.launch_side_by_side(parts, _Trial(len(arrays), backward))
    return [*results, shares] if backward else results
