"""The Triton kernel of one DWT level. A thread applies one row of the matrix along each axis.

The kernel reads the rows' weights from a table, so that one binary serves every border mode, and
every wavelet of a given length.
"""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from ....backends.triton.source import Source, Value, unravel_index
from ..matrices import Matrix


def table_of(matrix: Matrix) -> np.ndarray:
    """Return the kernel's table for a matrix: a line for each head row, the usual, and each tail.

    A line holds the row's start relative to the usual row's, its width, and its weights.
    """
    rows, usual = (*matrix.head, matrix.usual, *matrix.tail), matrix.usual
    table = np.zeros((len(rows), 2 + (matrix.width + 1) * usual.weights[0].size))
    for line, (start, weights) in zip(table, rows, strict=True):
        line[: 2 + weights.size] = start - usual.start, len(weights), *weights.flat
    return table


class _Term(NamedTuple):
    """One tap of a row: its position, whether the row reaches it, and its weights[read][made]."""

    place: Value
    mask: Value
    weights: list[list[Value]]


class _Row:
    """The row of one matrix that a thread applies, read from the table."""

    def __init__(self, k: Source, kernel: "DwtLevel", name: str, index: Value) -> None:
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
class DwtLevel:
    """A level's kernel: along one axis, whose stride is `inner`, or along the last two.

    Attributes:
        unrolled: The width of the last axis' rows, or 0 for a loop over any width.
        dtype: The signal's dtype.
    """

    axes: int
    adjoint: bool
    stride: int
    unrolled: int
    wanted: tuple[bool, bool]
    dtype: torch.dtype

    @property
    def block(self) -> tuple[int, int]:
        """How many channels a row reads, and how many values it makes."""
        return (2, self.stride) if self.adjoint else (1, 2)

    @property
    def name(self) -> str:
        return f"dwt{self.axes}d_{'synthesis' if self.adjoint else 'analysis'}"

    def write(self, k: Source) -> None:
        names = ("down", "across")[-self.axes :]
        counts = [k.integer(f"{name}_count") for name in names]
        inner = k.integer("inner") if self.axes == 1 else 1
        plane, *indices = unravel_index(k.thread // inner, *counts)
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
        """Return each wanted channel's pointer and offset. In 3D, a plane is a volume's slice."""
        volume, depth = unravel_index(plane, k.integer("depth"))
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
        """Apply the rows. Return a sum for each combination of the values made along the axes."""
        (reads, makes), across = self.block, rows[-1]
        fixed = across.unrolled(self.unrolled) if self.unrolled else None

        def along_a_line(read: int, down: _Term | None) -> list[Value]:
            totals, line = [k.variable() for _ in range(makes)], down and down.place * across.length
            with contextlib.ExitStack() as loop:
                terms = fixed or [loop.enter_context(across.loop())]
                for term, c in itertools.product(terms, range(reads)):
                    if (source := sources.get(read * reads + c)) is not None:
                        mask = term.mask if down is None else term.mask & down.mask
                        place = term.place * inner if line is None else term.place + line
                        value = k.load(source[0], source[1] + place, mask)
                        _add_products(totals, value, term.weights[c])
            return totals

        if self.axes == 1:
            return {(j,): total for j, total in enumerate(along_a_line(0, None))}
        totals = [[k.variable() for _ in range(makes)] for _ in range(makes)]
        with rows[0].loop() as down:
            for read in range(reads):
                for column, value in zip(totals, along_a_line(read, down), strict=True):
                    _add_products(column, value, down.weights[read])
        return {(i, j): totals[j][i] for i in range(makes) for j in range(makes)}


def _channel(made: Sequence[int]) -> int:
    return made[0] if len(made) == 1 else 2 * made[0] + made[1]


def _add_products(totals: Sequence[Value], value: Value, weights: Sequence[Value]) -> None:
    for total, weight in zip(totals, weights, strict=True):
        total.set(total + value * weight)
