"""The real DWT on a GPU: a launch for each level in 1D and 2D, and three in 3D."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.constants import cached_tensors
from ....backends.triton.arrays import Buffer
from ....backends.triton.program import Program, bound
from ....backends.triton.self_check import Target, as_cpu_float64
from ....plans.real_bank import BAND_CHANNELS, UNDECIMATED, RealBank, Wanted, bank_text, parsed_bank
from .. import reference
from ..matrices import Matrix, matrices
from .level import DwtLevel, table_of

# Rows up to this width are unrolled, and their weights stay in registers.
_MOST_UNROLLED = 8


def analyse(target: Target, x: Tensor, text: str, first: int, wanted: Wanted) -> list[Tensor]:
    bank = parsed_bank(text)
    settings = (bank, x.shape[-bank.axes :], first, wanted, False)
    table = _table(*settings, target.precision, target.device)
    return _program(target, x.shape[: -bank.axes], x.dtype, *settings)(table, x)


def synthesise(
    target: Target, outputs: Sequence[Tensor], size: Shape, text: str, first: int, wanted: Wanted
) -> Tensor:
    bank = parsed_bank(text)
    settings = (bank, size, first, wanted, True)
    leading = bank.leading_shape(outputs[0].shape, wanted)
    table = _table(*settings, target.precision, target.device)
    return _program(target, leading, target.precision, *settings)(table, *outputs)[0]


@cached_tensors
def _table(
    bank: RealBank,
    size: Shape,
    first: int,
    wanted: Wanted,
    adjoint: bool,
    dtype: torch.dtype,
    device: torch.device,
) -> Tensor:
    """Return the rows of every level's matrices as one flat tensor, for the kernels to read."""
    levels = matrices(bank, size, first, len(bank.levels(wanted)), adjoint)
    rows = [table_of(matrix).flatten() for level in levels for matrix in level]
    return torch.tensor(np.concatenate(rows), dtype=dtype, device=device)


@dataclass(frozen=True)
class _Trial:
    """The self-check of a `DwtLevel`, with random filters of a length that selects that kernel."""

    kernel: DwtLevel

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        axes, adjoint, stride, unrolled, wanted, dtype = astuple(self.kernel)
        is_polyphase = adjoint and stride == 2
        taps = (unrolled or _MOST_UNROLLED + 2) * (1 + is_polyphase)
        low, high = as_cpu_float64(target.noise(2, taps)).numpy()
        mode = UNDECIMATED if stride == 1 else "zero" if adjoint else "antisymmetric"
        settings = (bank_text([(low, high)] * axes, mode, False), 1, wanted)
        shape = (3, 9, 23) if axes == 2 else (7, 45)
        if not adjoint:
            x = target.noise(*shape, dtype=dtype)
            return analyse(target, x, *settings), reference.analyse(as_cpu_float64(x), *settings)
        shapes, size = parsed_bank(settings[0]).output_shapes(shape, wanted), shape[1:]
        given = [target.noise(*each) for each in shapes]
        expected = reference.synthesise([*map(as_cpu_float64, given)], size, *settings)
        return [synthesise(target, given, size, *settings)], [expected]


class _Channel(NamedTuple):
    """Channel `number` of the `count` channels that each plane of a buffer has."""

    buffer: Buffer
    number: int = 0
    count: int = 1  # type: ignore[assignment]


class _Axis(NamedTuple):
    matrix: Matrix
    table: int  # The offset of the matrix's rows in the table.


@bound
def _program(
    program: Program,
    leading: Shape,
    dtype: torch.dtype,
    bank: RealBank,
    size: Shape,
    first: int,
    wanted: Wanted,
    adjoint: bool,
) -> list[Buffer]:
    levels, planes = bank.levels(wanted), math.prod(leading)
    all_matrices = list(itertools.chain(*matrices(bank, size, first, len(levels), adjoint)))
    *starts, total = itertools.accumulate(
        [table_of(matrix).size for matrix in all_matrices], initial=0
    )
    table, axes = program.given((total,)), [*map(_Axis, all_matrices, starts)]
    sizes = bank.sizes(size, len(levels))
    shapes = bank.output_shapes((*leading, *size), wanted)
    signal = program.new(*leading, *size) if adjoint else program.given((*leading, *size), dtype)
    outputs = [program.given(shape) if adjoint else program.new(*shape) for shape in shapes]
    bands, source, steps = iter(outputs[wanted[0] and not bank.is_stacked :]), signal, []
    for level, has_bands in enumerate(levels):
        count, channels = 2**bank.axes - 1 + bank.is_stacked, {}
        if level < len(levels) - 1:
            channels[0] = _Channel(program.new(planes, *sizes[level + 1]))
        elif wanted[0]:
            channels[0] = _Channel(outputs[0], 0, count if bank.is_stacked else 1)
        if has_bands:
            buffer = next(bands)
            for number, channel in enumerate(BAND_CHANNELS[bank.axes], start=bank.is_stacked):
                channels[channel] = _Channel(buffer, number, count)
        level_axes = axes[bank.axes * level :][: bank.axes]
        steps += _steps(
            program, source, channels, level_axes, sizes[level], sizes[level + 1], planes
        )
        source = channels[0].buffer if 0 in channels else source
    for step in steps[:: -1 if adjoint else 1]:
        _launch(program, table, step, planes, adjoint, 1 if bank.mode == UNDECIMATED else 2)
    return [signal] if adjoint else outputs


class _Step(NamedTuple):
    """One launch: a signal, the channels it is split into, and the matrix along each axis.

    In a volume, `depth` counts the slices, and `inner` is the stride of the depth axis.
    """

    signal: Buffer
    channels: dict[int, _Channel]
    axes: list[_Axis]
    depth: int = 1
    inner: int = 1


def _steps(
    program: Program,
    signal: Buffer,
    channels: dict[int, _Channel],
    axes: list[_Axis],
    size: Shape,
    band_size: Shape,
    planes: int,
) -> list[_Step]:
    """Return one level's launches. A volume is split along its depth, then each half by slices."""
    if len(axes) < 3:
        return [_Step(signal, channels, axes)]
    halves = sorted({channel // 4 for channel in channels})
    between = {half: _Channel(program.new(planes, band_size[0], *size[1:])) for half in halves}
    steps = [_Step(signal, between, axes[:1], inner=size[1] * size[2])]
    for half, (buffer, _, _) in between.items():
        half_channels = {c % 4: channel for c, channel in channels.items() if c // 4 == half}
        steps.append(_Step(buffer, half_channels, axes[1:], depth=band_size[0]))
    return steps


def _launch(
    program: Program, table: Buffer, step: _Step, planes: int, adjoint: bool, stride: int
) -> None:
    signal, channels, axes, depth, inner = step
    area = inner * math.prod(matrix.length if adjoint else matrix.size for matrix, _ in axes)
    arguments: dict[str, Buffer | int] = {"depth": depth, "inner": inner, "slice": area}
    arguments |= {"table": table, "signal": signal}
    arguments["signal_plane"] = math.prod(signal.shape) // (planes * depth)
    for channel, (buffer, number, count) in channels.items():
        name = "bands" if channel else "lowpass"
        arguments |= {name: buffer, f"{name}_plane": count * depth * area}
        arguments[f"channel_{channel}"] = number * depth * area
    for name, (matrix, start) in zip(("down", "across")[-len(axes) :], axes, strict=True):
        shifts = [row.start for row in (matrix.usual, *matrix.head, *matrix.tail)]
        numbers = {
            key: getattr(matrix, key) for key in ("length", "size", "count", "step", "width")
        }
        # Whole periods are added, so that no position is negative.
        numbers["start"] = matrix.usual.start - min(*shifts, 0) // matrix.length * matrix.length
        numbers |= {"head": len(matrix.head), "last_usual": matrix.count - len(matrix.tail) - 1}
        numbers |= {"table": start, "pitch": table_of(matrix).shape[1]}
        arguments |= {f"{name}_{key}": value for key, value in numbers.items()}
    width = axes[-1].matrix.width
    width += width % 2 if not adjoint or stride == 1 else 0
    unrolled, wanted = width if width <= _MOST_UNROLLED else 0, (0 in channels, 1 in channels)
    kernel = DwtLevel(len(axes), adjoint, stride, unrolled, wanted, signal.dtype)
    threads = planes * depth * inner * math.prod(matrix.count for matrix, _ in axes)
    program.launch(kernel, _Trial(kernel), threads, **arguments)
