"""Padding on a GPU, as a single one of the `Copies` that scattering makes."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...._torch import Shape
from ...._torch.private import untracked_view
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Program, bound
from ....backends.triton.self_check import Target
from ....plans.sizes import Margins, padded_shape
from .copies import Copies, copied, gather


def analyse(
    target: Target, x: Tensor, border: str, margins: Margins, multiple: int
) -> list[Tensor]:
    (copies,) = _padding(target, x.shape, x.dtype, border, margins, multiple, False)(x)
    return [untracked_view(copies, padded_shape(x.shape, margins, multiple))]


def synthesise(
    target: Target,
    outputs: Sequence[Tensor],
    size: Shape,
    border: str,
    margins: Margins,
    multiple: int,
) -> Tensor:
    (y,) = outputs
    shape = (*y.shape[: -len(size)], *size)
    return _padding(target, shape, y.dtype, border, margins, multiple, True)(y)[0]


@bound
def _padding(
    program: Program,
    shape: Shape,
    dtype: torch.dtype,
    border: str,
    margins: Margins,
    multiple: int,
    adjoint: bool,
) -> list[Buffer]:
    whole = padded_shape(shape, margins, multiple)
    copies = Copies(whole[-len(margins) :], tuple([-before for before, _ in margins]), border)
    if not adjoint:
        return [copied(program, program.given(shape, dtype), copies)]
    result = program.new(*shape)
    gather(program, program.given(whole), copies, result, adds=False)
    return [result]
