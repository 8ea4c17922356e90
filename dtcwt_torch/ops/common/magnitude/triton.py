"""Magnitudes on a GPU, with a thread for each coefficient. Other kernels use `polar` too."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.precision import least_magnitude
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Program, bound
from ....backends.triton.self_check import Target, as_cpu_float64, exact_gradients
from ....backends.triton.source import Pair, Source, Value, dot
from .reference import magnitude


def forward(target: Target, inputs: Sequence[Tensor], bias: float) -> list[Tensor]:
    return _magnitudes(target, inputs[0].shape, False)(*inputs)


def backward(
    target: Target,
    inputs: Sequence[Tensor],
    gradients: Sequence[Tensor],
    needed: Sequence[bool],
    bias: float,
) -> list[Tensor]:
    return _magnitudes(target, inputs[0].shape, True)(*inputs, *gradients)


def polar(k: Source, parts: Pair, bias: Value | None = None) -> tuple[Value, list[Value]]:
    """Return `reference.magnitude` of one or two parts, and its derivative by each part."""
    if bias is not None:
        energy = dot(parts, parts) + bias * bias
        vanishes = energy < torch.finfo(k.precision).tiny
        radius = k.call("sqrt", energy)
        inverse = k.where(vanishes, 0.0, 1.0 / radius)
        return radius - bias, [part * inverse for part in parts]
    if len(parts) == 1:
        return abs(parts[0]), [sign(k, parts[0])]
    # Squares would leave the range of the dtype long before the parts do.
    unit = abs(parts[0]) + abs(parts[1])
    vanishes = unit < least_magnitude(k.precision)
    per_unit = k.where(vanishes, 0.0, 1.0 / unit)
    scaled = [part * per_unit for part in parts]
    length = k.call("sqrt", dot(scaled, scaled))
    inverse = k.where(vanishes, 0.0, 1.0 / length)
    return unit * length, [part * inverse for part in scaled]


def sign(k: Source, value: Value) -> Value:
    return k.as_real(value > 0.0) - k.as_real(value < 0.0)


@dataclass(frozen=True)
class _Magnitude:
    backward: bool

    @property
    def name(self) -> str:
        return f"magnitude_{'backward' if self.backward else 'forward'}"

    def write(self, k: Source) -> None:
        size, phase = polar(k, k.load_pair(k.pointer("bands"), k.thread))
        if self.backward:
            given = k.load(k.pointer("given"), k.thread)
            k.store_pair(k.pointer("result"), k.thread, [given * part for part in phase], k.active)
        else:
            k.store(k.pointer("result"), k.thread, size, k.active)

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        z, given = target.noise(301, 2), target.noise(301)
        z[::7] = 0
        found = _magnitudes(target, z.shape, self.backward)(z, *([given] if self.backward else []))
        if self.backward:
            return found, exact_gradients(lambda z: [magnitude(z)], [z], [given])
        return found, [magnitude(as_cpu_float64(z))]


@bound
def _magnitudes(program: Program, shape: Shape, backward: bool) -> list[Buffer]:
    kernel, bands = _Magnitude(backward), program.given(shape)
    given = program.given(shape[:-1]) if backward else None
    result = program.new(*(shape if backward else shape[:-1]))
    program.launch(kernel, kernel, math.prod(shape[:-1]), bands=bands, given=given, result=result)
    return [result]
