"""Channel mixing on a GPU, and the gradient of its matrices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Program, bound, expanded_for_modulo_indexing
from ....backends.triton.self_check import Target, as_cpu_float64
from ....backends.triton.source import Source, add_product, unravel_index

# A thread holds a sum for each channel in registers.
_MOST_CHANNELS = 16


def takes(outputs: int, inputs: int) -> bool:
    """Whether the kernels accept matrices of this size."""
    return max(outputs, inputs) <= _MOST_CHANNELS


def forward(target: Target, inputs: Sequence[Tensor], axes: int) -> list[Tensor]:
    return [_mixed(target, inputs[0], inputs[1], axes, adjoint=False)]


def backward(
    target: Target,
    inputs: Sequence[Tensor],
    gradients: Sequence[Tensor],
    needed: Sequence[bool],
    axes: int,
) -> list[Tensor | None]:
    (parts, matrices), (given,) = inputs, gradients
    of_parts = _mixed(target, given, matrices, axes, adjoint=True) if needed[0] else None
    if not needed[1]:
        return [of_parts, None]
    (sums,) = _matrix_gradient(target, parts.shape, given.shape, axes)(parts, given)
    return [of_parts, sums.sum_to_size(*matrices.shape[:-1], 1, 2).squeeze(-2)]


def _mixed(target: Target, parts: Tensor, matrices: Tensor, axes: int, adjoint: bool) -> Tensor:
    *leading, _, bands = parts.shape[: -axes - 1]
    matrices = expanded_for_modulo_indexing(matrices, leading, (bands, *matrices.shape[-3:-1], 2))
    return _mixing(target, parts.shape, matrices.shape, axes, adjoint)(parts, matrices)[0]


@dataclass(frozen=True)
class _Mixing:
    """The mixing kernel. A thread makes every output channel at one position.

    The adjoint uses the conjugate transpose of each matrix.
    """

    channels: int
    adjoint: bool

    @property
    def name(self) -> str:
        return f"channel_mix_{'backward' if self.adjoint else 'forward'}"

    def write(self, k: Source) -> None:
        sources, bands, area = map(k.integer, ("sources", "bands", "area"))
        item, band, position = unravel_index(k.thread, bands, area)
        place, step = band * area + position, bands * area
        matrix = (item % k.integer("period") * bands + band) * sources * self.channels
        totals = [k.pair() for _ in range(self.channels)]
        with k.loop(sources) as source:
            z = k.load_pair(k.pointer("given"), (item * sources + source) * step + place)
            for c, total in enumerate(totals):
                entry = source * self.channels + c if self.adjoint else sources * c + source
                weight = k.load_pair(k.pointer("matrices"), matrix + entry)
                add_product(total, z, weight, conjugates=self.adjoint)
        for c, total in enumerate(totals):
            index = (item * self.channels + c) * step + place
            k.store_pair(k.pointer("result"), index, total, k.active)

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        matrix = (3, self.channels) if self.adjoint else (self.channels, 3)
        z, weights = target.noise(2, 2, 3, 5, 37, 2), target.noise(2, 5, *matrix, 2)
        found = _mixing(target, z.shape, weights.shape, 1, self.adjoint)(z, weights)
        matrices = _complex(weights).mH if self.adjoint else _complex(weights)
        mixed = torch.einsum("cboi,ncibp->ncobp", matrices, _complex(z))
        return found, [torch.view_as_real(mixed)]


@dataclass(frozen=True)
class _MatrixGradient:
    """The kernel for the matrices' gradient. A thread sums one column over some positions."""

    outputs: int

    @property
    def name(self) -> str:
        return "channel_mix_matrix_gradient"

    def write(self, k: Source) -> None:
        inputs, bands, area, lanes = map(k.integer, ("inputs", "bands", "area", "lanes"))
        item, band, channel, lane = unravel_index(k.thread, bands, inputs, lanes)
        totals = [k.pair() for _ in range(self.outputs)]
        with k.loop(k.integer("turns")) as turn:
            position = turn * lanes + lane
            place, step, inside = band * area + position, bands * area, position < area
            z = k.load_pair(k.pointer("parts"), (item * inputs + channel) * step + place, inside)
            for c, total in enumerate(totals):
                index = (item * self.outputs + c) * step + place
                add_product(
                    total, k.load_pair(k.pointer("given"), index, inside), z, conjugates=True
                )
        for c, total in enumerate(totals):
            entry = ((item * bands + band) * self.outputs + c) * inputs + channel
            k.store_pair(k.pointer("sums"), entry * lanes + lane, total, k.active)

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        z, given = target.noise(4, 3, 5, 137, 2), target.noise(4, self.outputs, 5, 137, 2)
        (sums,) = _matrix_gradient(target, z.shape, given.shape, 1)(z, given)
        expected = torch.einsum("nobp,nibp->nboi", _complex(given), _complex(z).conj())
        return [sums.sum(-2)], [torch.view_as_real(expected)]


def _complex(parts: Tensor) -> Tensor:
    return torch.view_as_complex(as_cpu_float64(parts))


@bound
def _mixing(
    program: Program, shape: Shape, weights: Shape, axes: int, adjoint: bool
) -> list[Buffer]:
    (*leading, sources, bands), size = shape[: -axes - 1], shape[-axes - 1 : -1]
    kernel, area = _Mixing(weights[-2 if adjoint else -3], adjoint), math.prod(size)
    buffers = {"given": program.given(shape), "matrices": program.given(weights)}
    result = program.new(*leading, kernel.channels, bands, *size, 2)
    numbers = {"sources": sources, "bands": bands, "area": area, "period": math.prod(weights[:-4])}
    threads = math.prod(leading) * bands * area
    program.launch(kernel, kernel, threads, result=result, **buffers, **numbers)
    return [result]


@bound
def _matrix_gradient(program: Program, shape: Shape, given: Shape, axes: int) -> list[Buffer]:
    """Record the matrices' gradient as partial sums: (..., bands, outputs, inputs, shares, 2)."""
    (*leading, inputs, bands), area = shape[: -axes - 1], math.prod(shape[-axes - 1 : -1])
    kernel, columns = _MatrixGradient(given[-axes - 3]), math.prod(leading) * bands * inputs
    turns = min(program.work_for_a_thread(columns * area, 16, 256), area)
    numbers = {"inputs": inputs, "bands": bands, "area": area, "lanes": -(-area // turns)}
    buffers = {"parts": program.given(shape), "given": program.given(given)}
    sums = program.new(*leading, bands, kernel.outputs, inputs, numbers["lanes"], 2)
    threads = columns * numbers["lanes"]
    program.launch(kernel, kernel, threads, sums=sums, turns=turns, **buffers, **numbers)
    return [sums]
