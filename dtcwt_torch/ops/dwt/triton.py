"""A launch for each level in 1D and 2D, and three in 3D.

A thread takes one row of each axis' matrix. It reads their weights from a table, so that one binary
serves every border mode, and every wavelet of a length.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._torch import Shape
from ...backends.constants import constant
from ...backends.triton.program import Buffer, Program, bound
from ...backends.triton.self_check import Target, exact
from ...backends.triton.source import Source, Value, digits
from . import reference
from .bank import BAND_CHANNELS, UNDECIMATED, RealBank, Wanted, bank_text, parsed_bank
from .matrices import Matrix, matrices

# The weights of a row that is no wider stay in registers.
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
    settings, leading = (
        (bank, size, first, wanted, True),
        bank.leading_shape(outputs[0].shape, wanted),
    )
    table = _table(*settings, target.precision, target.device)
    return _program(target, leading, target.precision, *settings)(table, *outputs)[0]


@constant
def _table(
    bank: RealBank,
    size: Shape,
    first: int,
    wanted: Wanted,
    adjoint: bool,
    dtype: torch.dtype,
    device: torch.device,
) -> Tensor:
    levels = matrices(bank, size, first, len(bank.levels(wanted)), adjoint)
    rows = [_rows(matrix).flatten() for level in levels for matrix in level]
    return torch.tensor(np.concatenate(rows), dtype=dtype, device=device)


def _rows(matrix: Matrix) -> np.ndarray:
    """The head, the usual row and the tail: each one's shift from the usual, width and weights."""
    rows, usual = (*matrix.head, matrix.usual, *matrix.tail), matrix.usual
    table = np.zeros((len(rows), 2 + (matrix.width + 1) * usual.weights[0].size))
    for line, (start, weights) in zip(table, rows, strict=True):
        line[: 2 + weights.size] = start - usual.start, len(weights), *weights.flat
    return table


class _Term(NamedTuple):
    """A position, whether the row reaches it, and its weights by channel read and value made."""

    place: Value
    mask: Value
    weights: list[list[Value]]


class _Row:
    """A thread's row of one matrix."""

    def __init__(self, k: Source, kernel: "_Level", name: str, index: Value) -> None:
        self.k, self.kernel, self.name, self.index = k, kernel, name, index
        self.length, self.size = self.number("length"), self.number("size")
        past_the_usual = k.call("maximum", index - self.number("last_usual"), 0)
        line = k.call("minimum", index, self.number("head")) + past_the_usual
        self.line = self.number("table") + line * self.number("pitch")
        shift, self.width = (
            k.as_integer(k.load(k.pointer("table"), self.line + j)) for j in (0, 1)
        )
        advance = 1 if kernel.adjoint else kernel.stride
        self.first = (index * advance + self.number("start") + shift) % self.length

    def number(self, name: str) -> Value:
        return self.k.integer(f"{self.name}_{name}")

    def unrolled(self, count: int) -> list[_Term]:
        places = [self.first]
        while len(places) < count:
            places.append(self._after(places[-1]))
        return [self._term(place, turn) for turn, place in enumerate(places)]

    @contextlib.contextmanager
    def loop(self) -> Iterator[_Term]:
        place = self.k.copy(self.first)
        with self.k.loop(self.number("width")) as turn:
            yield self._term(place, turn)
            place.set(self._after(place))

    def _after(self, place: Value) -> Value:
        after = place + self.number("step")
        return self.k.where(after < self.length, after, after - self.length)

    def _term(self, place: Value, turn: Value | int) -> _Term:
        k, (reads, makes) = self.k, self.kernel.block
        first = self.line + (turn * (reads * makes) + 2)
        weights = [k.load(k.pointer("table"), first + j) for j in range(reads * makes)]
        return _Term(place, self.width > turn, [weights[c * makes :][:makes] for c in range(reads)])


@dataclass(frozen=True)
class _Level:
    """Along one axis, whose positions are `inner` apart, or along the last two.

    Attributes:
        unrolled: The width of the last axis' rows, or 0 for a loop over any width.
        dtype: Of the signal.
    """

    axes: int
    adjoint: bool
    stride: int
    unrolled: int
    wanted: tuple[bool, bool]
    dtype: torch.dtype

    @property
    def block(self) -> tuple[int, int]:
        """The channels that a row reads, and the values that it makes."""
        return (2, self.stride) if self.adjoint else (1, 2)

    def write(self, k: Source) -> None:
        names = ("down", "across")[-self.axes :]
        counts = [k.integer(f"{name}_count") for name in names]
        inner = k.integer("inner") if self.axes == 1 else 1
        plane, *indices = digits(k.thread // inner, *counts)
        rows = [_Row(k, self, name, index) for name, index in zip(names, indices, strict=True)]
        within = k.thread % inner if self.axes == 1 else 0
        signal = {0: (k.pointer("signal", self.dtype), plane * k.integer("signal_plane") + within)}
        channels = self._channels(k, plane, within)
        totals = self._sums(k, rows, channels if self.adjoint else signal, inner)
        for made, total in totals.items():
            place: Value | int = 0
            mask = k.active
            for row, phase in zip(rows, made, strict=True):
                index = row.index * self.stride + phase if self.adjoint else row.index
                place = row.size * place + index
                mask = mask & (index < row.size) if self.adjoint and phase else mask
            target = signal[0] if self.adjoint else channels.get(_channel(made))
            if target is not None:
                k.store(target[0], target[1] + place * inner, total, mask)

    def _channels(
        self, k: Source, plane: Value, within: Value | int
    ) -> dict[int, tuple[Value, Value]]:
        """Where each channel that is wanted starts. In 3D, a plane is a slice of a volume."""
        volume, depth = digits(plane, k.integer("depth"))
        within = depth * k.integer("slice") + within
        found = {}
        for channel in range(2**self.axes):
            if self.wanted[channel > 0]:
                name = "bands" if channel else "lowpass"
                start = volume * k.integer(f"{name}_plane") + k.integer(f"channel_{channel}")
                found[channel] = k.pointer(name), start + within
        return found

    def _sums(
        self,
        k: Source,
        rows: list[_Row],
        sources: dict[int, tuple[Value, Value]],
        inner: Value | int,
    ) -> dict[tuple[int, ...], Value]:
        """For each choice of a value made along each axis."""
        (reads, makes), across = self.block, rows[-1]
        fixed = across.unrolled(self.unrolled) if self.unrolled else None

        def along_a_line(read: int, down: _Term | None) -> list[Value]:
            totals, line = [k.variable() for _ in range(makes)], down and down.place * across.length
            with contextlib.ExitStack() as loop:
                for term, c in itertools.product(
                    fixed or [loop.enter_context(across.loop())], range(reads)
                ):
                    if (source := sources.get(read * reads + c)) is not None:
                        mask = term.mask if down is None else term.mask & down.mask
                        place = term.place * inner if line is None else term.place + line
                        _add_products(
                            totals, k.load(source[0], source[1] + place, mask), term.weights[c]
                        )
            return totals

        if self.axes == 1:
            return {(j,): total for j, total in enumerate(along_a_line(0, None))}
        totals = [[k.variable() for _ in range(makes)] for _ in range(makes)]
        with rows[0].loop() as down:
            for read in range(reads):
                for column, value in zip(totals, along_a_line(read, down), strict=True):
                    _add_products(column, value, down.weights[read])
        return {(i, j): totals[j][i] for i in range(makes) for j in range(makes)}

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        is_polyphase = self.adjoint and self.stride == 2
        taps = (self.unrolled or _MOST_UNROLLED + 2) * (1 + is_polyphase)
        low, high = exact(target.noise(2, taps)).numpy()
        mode = UNDECIMATED if self.stride == 1 else "zero" if self.adjoint else "antisymmetric"
        settings = (bank_text([(low, high)] * self.axes, mode, False), 1, self.wanted)
        shape = (3, 9, 23) if self.axes == 2 else (7, 45)
        if not self.adjoint:
            x = target.noise(*shape, dtype=self.dtype)
            return analyse(target, x, *settings), reference.analyse(exact(x), *settings)
        shapes, size = parsed_bank(settings[0]).output_shapes(shape, self.wanted), shape[1:]
        given = [target.noise(*each) for each in shapes]
        expected = reference.synthesise([*map(exact, given)], size, *settings)
        return [synthesise(target, given, size, *settings)], [expected]


def _channel(made: Sequence[int]) -> int:
    return made[0] if len(made) == 1 else 2 * made[0] + made[1]


def _add_products(totals: Sequence[Value], value: Value, weights: Sequence[Value]) -> None:
    for total, weight in zip(totals, weights, strict=True):
        total.set(total + value * weight)


class _Channel(NamedTuple):
    """One of the `count` that each plane of a buffer has."""

    buffer: Buffer
    number: int = 0
    count: int = 1  # type: ignore[assignment]


class _Axis(NamedTuple):
    matrix: Matrix
    table: int  # Where its rows start.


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
    each = list(itertools.chain(*matrices(bank, size, first, len(levels), adjoint)))
    *starts, total = itertools.accumulate([_rows(matrix).size for matrix in each], initial=0)
    table, axes, sizes = (
        program.given((total,)),
        [*map(_Axis, each, starts)],
        bank.sizes(size, len(levels)),
    )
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
        own = axes[bank.axes * level :][: bank.axes]
        steps += _steps(program, source, channels, own, sizes[level], sizes[level + 1], planes)
        source = channels[0].buffer if 0 in channels else source
    for step in steps[:: -1 if adjoint else 1]:
        _launch(program, table, step, planes, adjoint, 1 if bank.mode == UNDECIMATED else 2)
    return [signal] if adjoint else outputs


class _Step(NamedTuple):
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
    """A volume is split along its depth, and then the slices of each half."""
    if len(axes) < 3:
        return [_Step(signal, channels, axes)]
    halves = {c // 4: None for c in channels}
    between = {half: _Channel(program.new(planes, band_size[0], *size[1:])) for half in halves}
    steps = [_Step(signal, between, axes[:1], inner=size[1] * size[2])]
    for half, (buffer, _, _) in between.items():
        own = {c % 4: channel for c, channel in channels.items() if c // 4 == half}
        steps.append(_Step(buffer, own, axes[1:], depth=band_size[0]))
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
        # With whole turns added, so that no position is negative.
        numbers["start"] = matrix.usual.start - min(*shifts, 0) // matrix.length * matrix.length
        numbers |= {"head": len(matrix.head), "last_usual": matrix.count - len(matrix.tail) - 1}
        numbers |= {"table": start, "pitch": _rows(matrix).shape[1]}
        arguments |= {f"{name}_{key}": value for key, value in numbers.items()}
    width = axes[-1].matrix.width
    width += width % 2 if not adjoint or stride == 1 else 0
    unrolled, wanted = width * (width <= _MOST_UNROLLED), (0 in channels, 1 in channels)
    kernel = _Level(len(axes), adjoint, stride, unrolled, wanted, signal.dtype)
    threads = planes * depth * inner * math.prod(matrix.count for matrix, _ in axes)
    program.launch(kernel, kernel, threads, **arguments)
