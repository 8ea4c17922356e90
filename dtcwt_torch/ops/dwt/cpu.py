"""The real DWT on the CPU: calls csrc/ops/dwt.h, which takes each plane through all its levels."""

import itertools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..._cache import cached
from ..._torch import Shape
from ...backends import channels_last, native
from ...backends.native import signal_buffer, to_dlpack
from ...plans.real_bank import BAND_CHANNELS, UNDECIMATED, RealBank, Wanted, parsed_bank
from .matrices import Matrix, MatrixRow, matrices


def analyse(x: Tensor, text: str, first: int, wanted: Wanted) -> list[Tensor]:
    kernel, axes, forms = _analysis(native.kernels(x.dtype), x.shape, x.dtype, text, first, wanted)
    if channels_last.wants_channels_last(x, axes) and parsed_bank(text).is_stacked:
        return [_with_channels_last(kernel, x, forms[0][0], axes)]
    outputs = [*itertools.starmap(native.allocate, forms)]
    kernel.run(signal_buffer(x, axes), [*map(to_dlpack, outputs)], native.threads())
    return outputs


def synthesise(
    outputs: Sequence[Tensor], size: Shape, text: str, first: int, wanted: Wanted
) -> Tensor:
    shape, dtype = outputs[0].shape, outputs[0].dtype
    kernel, form = _synthesis(native.kernels(dtype), shape, dtype, size, text, first, wanted)
    if (
        channels_last.wants_channels_last(outputs[0], len(size), True)
        and parsed_bank(text).is_stacked
    ):
        return _with_channels_last(kernel, outputs[0], form[0], len(size))
    x = native.allocate(*form)
    kernel.run(to_dlpack(x), [signal_buffer(y, len(size)) for y in outputs], native.threads())
    return x


def _with_channels_last(kernel: Any, given: Tensor, shape: Shape, axes: int) -> Tensor:
    result = channels_last.empty(shape, axes, given)
    kernel.run_stacked(*channels_last.buffers(given, result), native.threads())
    return result


@cached
def _analysis(
    kernels: Any, shape: Shape, dtype: torch.dtype, text: str, first: int, wanted: Wanted
) -> tuple[Any, int, list[native.Form]]:
    bank = parsed_bank(text)
    forms = [native.form(each, dtype) for each in bank.output_shapes(shape, wanted)]
    return _kernel(kernels, bank, shape[-bank.axes :], first, wanted, False), bank.axes, forms


@cached
def _synthesis(
    kernels: Any,
    shape: Shape,
    dtype: torch.dtype,
    size: Shape,
    text: str,
    first: int,
    wanted: Wanted,
) -> tuple[Any, native.Form]:
    bank = parsed_bank(text)
    form = native.form((*bank.leading_shape(shape, wanted), *size), dtype)
    return _kernel(kernels, bank, size, first, wanted, True), form


@cached
def _kernel(
    kernels: Any, bank: RealBank, size: Shape, first: int, wanted: Wanted, adjoint: bool
) -> Any:
    levels = matrices(bank, size, first, len(bank.levels(wanted)), adjoint)
    specs = [[_spec(matrix) for matrix in level] for level in levels]
    wraps, channels = bank.mode == UNDECIMATED, BAND_CHANNELS[bank.axes]
    return kernels.Dwt(specs, adjoint, wraps, channels, wanted, bank.is_stacked)


def _spec(matrix: Matrix) -> tuple[Any, ...]:
    """Return a matrix as the C++ kernel takes it: its two lengths, usual row, head and tail."""

    def terms(row: MatrixRow, anchor: int) -> tuple[list[int], list[float]]:
        places = [anchor + row.start + matrix.step * k for k in range(len(row.weights))]
        return places, row.weights.flatten().tolist()

    ends = [
        [terms(row, matrix.advance * i) for i, row in enumerate(rows, start)]
        for rows, start in ((matrix.head, 0), (matrix.tail, matrix.count - len(matrix.tail)))
    ]
    return matrix.length, matrix.size, terms(matrix.usual, 0), *ends
