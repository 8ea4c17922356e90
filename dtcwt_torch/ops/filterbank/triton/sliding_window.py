"""The kernels of one stage and of its adjoint. `recipes.py` explains their matrices.

A thread owns one column of positions in a strip of rows, and neighbouring threads own neighbouring
columns, so access is coalesced. The thread filters each row across once, and keeps the results in
registers until the filter down the column has used them. Threads are numbered over planes, strips
and columns together, which fills warps on narrow planes and needs only the first axis of the grid.

Triton's time to compile grows with the number of loads times the square of the kernel's length, so
loads are written once, in loops, and not unrolled.

In 3D a row is a whole slice, `line` positions wide.
"""

import contextlib
import copy
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch

from ....backends.triton.program import Planes
from ....backends.triton.source import Source, Value, digits
from ..plan import Border, Stage
from .epilogues import Epilogue, Site, Stored
from .recipes import Matrix, recipe


@dataclass(frozen=True)
class Pass:
    """One launch. Its stage's targets count from 1, and the slots of each from 0."""

    stage: Stage
    repeat_padding: bool
    epilogues: tuple[Epilogue, ...]
    dtype: torch.dtype
    adjoint: bool
    is_reproducible: bool

    def write(self, k: Source) -> None:
        k.is_reproducible = self.is_reproducible
        k.tends_to_spill |= self.adjoint and self.stage.border == "zero"
        (_Synthesis if self.adjoint else _Analysis)(k, self).write()


class _SlidingWindow:
    """What the two directions share: where each thread is, and where its coefficients lie."""

    def __init__(self, k: Source, kernel: Pass) -> None:
        self.k, self.kernel, self.border = k, kernel, kernel.stage.border
        self.axes, self.recipe = len(kernel.stage.banks), recipe(kernel.stage, kernel.adjoint)
        self.signal = k.pointer("signal", kernel.dtype)
        self.columns = k.integer("columns")
        if self.axes == 1:
            self.lanes, self.area = self.columns, self.columns
            self.plane, self.column = digits(k.thread, self.columns)
        else:
            self.rows, self.strip, strips = map(k.integer, ("rows", "strip", "strips"))
            self.lanes, self.area = strips * self.columns, self.rows * self.columns
            self.plane, strip, self.column = digits(k.thread, strips, self.columns)
            self.top = strip * self.strip
        if self.axes == 3:
            self.line = k.integer("line")
            # A slice has two lines of pairs for each line of positions.
            self.first_pair = self.column + self.column // self.line * self.line
        self.arrays = [
            {
                role: Planes(k, f"{role}{target}", self.plane, layout in ("singles", "scalars"))
                for role, layout in epilogue.layouts().items()
                if layout is not None
            }
            for target, epilogue in enumerate(kernel.epilogues, start=1)
        ]

    @contextlib.contextmanager
    def steps(self, channels: int) -> Iterator[list[Value]]:
        """The loop down a strip. Each step adds its results to the window that it is given."""
        behind = self.recipe.reach[0] - 1
        kept = [self.k.variable() for _ in range(behind * channels)]
        with self.k.loop(self.strip + behind) as self.step:
            window = list(kept)
            yield window
            _push(kept, window[len(kept) :])

    @contextlib.contextmanager
    def finished_row(self) -> Iterator[Value]:
        """The branch for steps whose window is full."""
        behind = self.recipe.reach[0] - 1
        with self.k.when(self.step >= behind):
            yield self.top + (self.step - behind)

    def sites(
        self, row: Value | None, column: Value, mask: Value | None
    ) -> list[tuple[int, Epilogue, Site]]:
        """For each pair of results at a position: its target, epilogue and site."""
        position = column if row is None else row * self.columns + column
        found = []
        for _, target, slots in self.kernel.stage.subbands:
            places: list[tuple[Value | int, Value | None]]
            if slots:
                places = [(self.k.integer(f"slot{target}_{slot}"), None) for slot in slots]
            else:
                lines = [] if row is None else [2 * row, 2 * row + 1]
                pairs = [pair for line in lines for pair in self.pairs(line, column)] or [column]
                places = list(enumerate(pairs))
            names, arrays = (f"number{target}", f"bias{target}"), self.arrays[target - 1]
            for slot, pair in places:
                site = Site(self.k, arrays, slot, position, self.area, pair, *names, mask)
                found.append((target, self.kernel.epilogues[target - 1], site))
        return found

    def pairs(self, row: Value, column: Value) -> list[Value]:
        """Where a position's pairs lie in one row of an array whose trees interleave."""
        if self.axes == 2:
            return [row * self.columns + column]
        first = row * (2 * self.columns) + self.first_pair
        return [first, first + self.line]

    def apply(self, matrix: Matrix, values: Sequence[Value]) -> list[Value]:
        return [self.k.weighted_sum((values[i], w) for i, w in row) for row in matrix]


class _Cursor:
    """Walks the positions of an axis that a border extends, with one remainder for them all."""

    def __init__(self, k: Source, first: Value, length: Value, border: Border) -> None:
        self.k, self.length, self.border = k, length, border
        self.period = length if border == "periodic" else 2 * length
        if border == "zero":
            self.place = k.copy(first)
        else:
            rest = first % self.period
            self.place = k.where(rest < 0, rest + self.period, rest)

    def take(self) -> tuple[Value, Value | None]:
        """Where the next position leads, and whether it is mirrored there, or else inside."""
        k, place = self.k, self.k.copy(self.place)
        after = place + 1
        if self.border == "zero":
            self.place.set(after)
            return place, (place >= 0) & (place < self.length)
        self.place.set(k.where(after < self.period, after, 0))
        if self.border == "periodic":
            return place, None
        return k.call("minimum", place, self.period - 1 - place), place >= self.length


def _push(queue: Sequence[Value], values: Sequence[Value]) -> None:
    """Moves the variables of a queue along, and puts the values at its end."""
    for variable, value in zip(queue, [*queue, *values][len(values) :], strict=True):
        variable.set(value)


def _both(a: Value | None, b: Value | None) -> Value | None:
    return b if a is None else a if b is None else a & b


class _Analysis(_SlidingWindow):
    def write(self) -> None:
        k, (strides, first, reach, across, _, _) = self.k, self.recipe
        if self.axes < 3:
            start, padded = self.column * strides[1] + first[1], self.columns * strides[1]
            columns = _Cursor(k, start, padded, self.border)
            self.samples = [self.source(columns, "width") for _ in range(reach[1])]
        sites = self.sites(None if self.axes == 1 else self.top, self.column, k.active)
        summed = [(target, site, k.variable()) for target, e, site in sites if e.has_sums]
        self.totals = [total for _, _, total in summed]
        if self.axes == 1:
            self.end(self.apply(across, self.read(self.plane, None)), None, k.active)
        else:
            rows = _Cursor(k, self.top * strides[0] + first[0], self.rows * strides[0], self.border)
            with self.steps(strides[0] * len(across)) as window:
                fresh = [k.variable() for _ in range(strides[0] * len(across))]
                with k.loop(strides[0]):
                    y, inside = self.source(rows, "height")
                    values = self.read(self.plane * k.integer("height") + y, inside)
                    _push(fresh, self.apply(across, values))
                window += fresh
                with self.finished_row() as row:
                    self.end(window, row, k.active & (row < self.rows))
        for target, site, total in summed:
            sums = Planes(k, f"sums{target}", self.plane)
            k.store(sums.pointer, sums.start(site.slot) + k.thread % self.lanes, total, k.active)

    def source(self, cursor: _Cursor, size_name: str) -> tuple[Value, Value | None]:
        """The next sample of the padded and extended signal, and whether it is not 0."""
        size, (place, flag) = self.k.integer(size_name), cursor.take()
        sample = place - (cursor.length - size) // 2
        if self.kernel.repeat_padding:
            return self.k.clamp(sample, 0, size - 1), flag if self.border == "zero" else None
        return sample, (sample >= 0) & (sample < size)

    def read(self, line: Value, inside: Value | None) -> list[Value]:
        k = self.k
        if self.axes == 3:
            pairs = self.pairs(line, self.column)
            return [value for at in pairs for value in k.load_pair(self.signal, at, inside)]
        start = line * k.integer("width")
        return [k.load(self.signal, start + x, _both(inside, mask)) for x, mask in self.samples]

    def end(self, window: list[Value], row: Value | None, mask: Value) -> None:
        results = self.apply(self.recipe.mixing, self.apply(self.recipe.down, window))
        totals = iter(self.totals)
        for j, (_, epilogue, site) in enumerate(self.sites(row, self.column, mask)):
            term = epilogue.write(site, results[2 * j : 2 * j + 2])
            if term is not None:
                total = next(totals)
                total.set(total + self.k.where(mask, term, 0.0))


class _Synthesis(_SlidingWindow):
    def write(self) -> None:
        k, (strides, first, _, across, down, _) = self.k, self.recipe
        if self.axes < 3:
            self.leftmost = _Cursor(k, self.column + first[1], self.columns, self.border)
        if self.axes == 1:
            self.store(self.read(None, None), None)
            return
        rows = _Cursor(k, self.top + first[0], self.rows, self.border)
        with self.steps(len(across)) as window:
            y, flag = rows.take()
            values = self.read(y, flag if self.border == "zero" else None)
            window += self.swapped(values, flag, strides[1])
            with self.finished_row() as row:
                self.store(self.apply(down, window), row)

    def read(self, row: Value | None, inside: Value | None) -> list[Value]:
        """One row of coefficients, filtered across."""
        k, across, reach = self.k, self.recipe.across, self.recipe.reach[1]
        if self.axes == 3:
            return self.apply(across, self.trees(row, self.column, None, inside))
        columns = copy.copy(self.leftmost)
        columns.place = k.copy(columns.place)
        if self.axes == 1:
            trees = [self.trees(row, *columns.take(), inside) for _ in range(reach)]
            return self.apply(across, [value for each in trees for value in each])
        totals = [k.variable() for _ in across]
        with k.loop(reach) as turn:
            values = self.trees(row, *columns.take(), inside)
            tap_of_turn = functools.cache(functools.partial(k.pick, turn))
            for total, terms in zip(totals, across, strict=True):
                taps, count = dict(terms), len(values)
                for i in sorted({i % count for i in taps}):
                    by_turn = tuple([taps.get(j * count + i, 0.0) for j in range(reach)])
                    total.set(total + values[i] * tap_of_turn(by_turn))
        return totals

    def trees(
        self, row: Value | None, column: Value, flag: Value | None, inside: Value | None
    ) -> list[Value]:
        """The trees of every subband at one position."""
        loaded: list[Value] = []
        mask = _both(inside, flag) if self.border == "zero" else None
        for _, epilogue, site in self.sites(row, column, mask):
            assert isinstance(epilogue, Stored)
            loaded += site.load("target", epilogue.layout)
        return self.swapped(self.apply(self.recipe.mixing, loaded), flag, 1)

    def swapped(self, values: list[Value], mirrored: Value | None, gap: int) -> list[Value]:
        """A mirrored coefficient belongs to the other tree, whose value is `gap` away."""
        if self.border != "symmetric" or mirrored is None:
            return values
        others = [values[i - gap if i // gap % 2 else i + gap] for i in range(len(values))]
        return [self.k.where(mirrored, *choice) for choice in zip(others, values, strict=True)]

    def store(self, values: list[Value], row: Value | None) -> None:
        """A block of samples, as many as the strides."""
        k, (high, wide) = self.k, self.recipe.strides
        block = [values[p * wide : (p + 1) * wide] for p in range(high)]
        with k.when(k.integer("is_padded") > 0):
            self.store_padded(block, row)
        with k.otherwise():
            mask = k.active if row is None else k.active & (row < self.rows)
            for p, samples in enumerate(block):
                line = self.plane if row is None else (self.plane * self.rows + row) * high + p
                self.store_pairs(line, samples, mask)

    def store_pairs(self, line: Value, samples: list[Value], mask: Value) -> None:
        if self.axes == 3:
            places = self.pairs(line, self.column)
        else:
            first = (line * self.columns + self.column) * (len(samples) // 2)
            places = [first + q for q in range(len(samples) // 2)]
        for q, place in enumerate(places):
            self.k.store_pair(self.signal, place, samples[2 * q : 2 * q + 2], mask)

    def store_padded(self, block: list[list[Value]], row: Value | None) -> None:
        k, lines, masks = self.k, [self.plane], [self.k.active]
        if row is not None:
            ys, inside = self.unpadded(row, self.rows, len(block), "height")
            columns = [self.with_padding(c, ys, "height") for c in zip(*block, strict=True)]
            block = [list(samples) for samples in zip(*columns, strict=True)]
            lines = [self.plane * k.integer("height") + y for y in ys]
            masks = [k.active & flag for flag in inside]
        if self.axes == 3:
            for line, samples, mask in zip(lines, block, masks, strict=True):
                self.store_pairs(line, samples, mask)
            return
        xs, inside = self.unpadded(self.column, self.columns, len(block[0]), "width")
        for line, samples, mask in zip(lines, block, masks, strict=True):
            start, values = line * k.integer("width"), self.with_padding(samples, xs, "width")
            for x, flag, value in zip(xs, inside, values, strict=True):
                k.store(self.signal, start + x, value, mask & flag)

    def unpadded(
        self, position: Value, count: Value, stride: int, size_name: str
    ) -> tuple[list[Value], list[Value]]:
        """The samples of a block along one axis, and whether each exists."""
        size = self.k.integer(size_name)
        first = position * stride - (count * stride - size) // 2
        samples = [first + p for p in range(stride)]
        return samples, [(sample >= 0) & (sample < size) for sample in samples]

    def with_padding(
        self, values: Sequence[Value], samples: list[Value], size_name: str
    ) -> list[Value]:
        """Adds padding to the edge sample that it repeats, which is in the same block."""
        k, totals = self.k, list(values)
        if self.kernel.repeat_padding:
            for p in range(1, len(totals)):
                totals[p] = totals[p] + k.where(samples[p - 1] < 0, totals[p - 1], 0.0)
            for p in range(len(totals) - 1, 0, -1):
                is_beyond = samples[p] >= k.integer(size_name)
                totals[p - 1] = totals[p - 1] + k.where(is_beyond, totals[p], 0.0)
        return totals
