"""Undecimated levels on a GPU: one launch along each axis of a level.

A thread makes every channel at one position, and loops over the taps. How far apart they lie is an
argument, so all levels after the first share their binaries.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from torch import Tensor

from ..._torch import Shape
from ...backends.triton.arrays import Buffer
from ...backends.triton.program import Program, bound
from ...backends.triton.self_check import Target, as_cpu_float64
from ...backends.triton.source import Source, Value, unravel_index
from ...plans.undecimated import Subband, UndecimatedLevel, output_shapes, slot_count, source_shape
from . import reference, runs

# For each channel made, its terms: a channel read, and that channel's weight for each tap.
Matrix = tuple[tuple[tuple[int, tuple[float, ...]], ...], ...]


def analyse(target: Target, x: Tensor, *settings: Any) -> list[Tensor]:
    return runs.analyse(functools.partial(_split, target), x, runs.run_of(*settings))


def synthesise(target: Target, outputs: Sequence[Tensor], size: Shape, *settings: Any) -> Tensor:
    return runs.synthesise(functools.partial(_merge, target), outputs, runs.run_of(*settings))


def _split(
    target: Target,
    levels: tuple[UndecimatedLevel, ...],
    source: Tensor,
    symmetric: bool,
    transposed: bool,
) -> list[Tensor]:
    return _program(target, levels, len(source), source.shape[2:], symmetric, False, transposed)(
        source
    )


def _merge(
    target: Target,
    levels: tuple[UndecimatedLevel, ...],
    outputs: list[Tensor],
    symmetric: bool,
    transposed: bool,
) -> Tensor:
    planes, _, *size = outputs[0].shape
    return _program(target, levels, planes, tuple(size), symmetric, True, transposed)(*outputs)[0]


class _Side(NamedTuple):
    """The channels that a pass reads or makes: real planes, then the trees of these subbands.

    Each subband is given by its slots, and is stored as complex bands.
    """

    planes: int
    subbands: tuple[tuple[int, ...], ...] = ()


@dataclass(frozen=True)
class _Undecimated:
    """The kernel that filters along one axis of a level.

    The indices of channels that mirror each other differ in the bit `partner`, which is 0 for the
    signal. With `adds_copy`, a tree's last position is added to the one that it mirrors. With
    `clears_copy`, the last position of each result is set to 0.
    """

    name: str
    matrix: Matrix
    read: _Side
    made: _Side
    partner: int
    mirrors: bool
    adds_copy: bool
    clears_copy: bool

    def write(self, k: Source) -> None:
        length, across, period = map(k.integer, ("length", "across", "period"))
        area = k.integer("area")
        plane, position = unravel_index(k.thread, area)
        index = position // across % length
        start, place = position - index * across, (index + k.integer("first")) % period
        totals = [k.variable() for _ in self.matrix]
        with k.loop(len(self.matrix[0][0][1])) as turn:
            is_mirrored, at = place >= length - bool(self.partner), place
            if self.mirrors:
                at = k.where(is_mirrored, period - place - bool(self.partner), place)
            values = self._load(k, plane, area, start + at * across, None)
            if self.adds_copy:
                last = self._load(
                    k, plane, area, start + (length - 1) * across, at.equals(length - 2)
                )
                values = [value + last[c ^ self.partner] for c, value in enumerate(values)]
            if self.mirrors and self.partner:
                values = [
                    k.where(is_mirrored, values[c ^ self.partner], v) for c, v in enumerate(values)
                ]
            weight_of_turn = functools.cache(functools.partial(k.pick, turn))
            for total, terms in zip(totals, self.matrix, strict=True):
                total.set(sum([values[c] * weight_of_turn(weights) for c, weights in terms], total))
            after = place + k.integer("step")
            place.set(k.where(after < period, after, after - period))
        if self.clears_copy:
            totals = [k.where(index.equals(length - 1), 0.0, total) for total in totals]
        self._store(k, plane, area, position, totals)

    def _load(
        self, k: Source, plane: Value, area: Value, position: Value, mask: Value | None
    ) -> list[Value]:
        planes, subbands = self.read
        values = [
            k.load(k.pointer("read"), (plane * planes + c) * area + position, mask)
            for c in range(planes)
        ]
        for slots in subbands:
            places = [(plane * sum(map(len, subbands)) + slot) * area + position for slot in slots]
            p, *others = [k.load_pair(k.pointer("bands"), place, mask) for place in places]
            for q in others:
                p = [v * 0.5**0.5 for v in (p[0] + q[0], p[1] + q[1], p[1] - q[1], q[0] - p[0])]
            values += p
        return values

    def _store(
        self, k: Source, plane: Value, area: Value, position: Value, values: list[Value]
    ) -> None:
        planes, subbands = self.made
        for c in range(planes):
            k.store(k.pointer("made"), (plane * planes + c) * area + position, values[c], k.active)
        for number, slots in enumerate(subbands, start=1):
            parts = values[number * planes : (number + 1) * planes]
            if len(slots) == 2:
                a, b, c_, d = parts
                parts = [v * 0.5**0.5 for v in (a - d, b + c_, a + d, b - c_)]
            for j, slot in enumerate(slots):
                place = (plane * sum(map(len, subbands)) + slot) * area + position
                k.store_pair(k.pointer("bands"), place, parts[2 * j : 2 * j + 2], k.active)


class _Taps:
    """A level's filters on the evenly spaced offsets that they share."""

    def __init__(self, level: UndecimatedLevel) -> None:
        offsets = sorted({o for pair in level[0] for _, each, _ in pair for o in each})
        self.first, self.step = offsets[0], math.gcd(*[o - offsets[0] for o in offsets]) or 1
        self.filters, self.offsets = level[0], range(offsets[0], offsets[-1] + 1, self.step)

    def of(self, branch: int, tree: int) -> tuple[int, tuple[float, ...]]:
        """Return one filter's source tree, and its weight at each of the shared offsets."""
        source, offsets, weights = self.filters[branch][tree]
        by_offset = dict(zip(offsets, weights, strict=True))
        return source, tuple([by_offset.get(offset, 0.0) for offset in self.offsets])


class _Pass(NamedTuple):
    """The analysis along one axis. `sides` and `partners` are for the channels read, then made."""

    axis: int
    matrix: Matrix
    sides: tuple[_Side, _Side]
    partners: tuple[int, int]


def _passes(level: UndecimatedLevel, taps: _Taps, axes: int) -> list[_Pass]:
    _, subbands, sources = level
    used: list[int] = sorted({down for down, _, _ in subbands})
    lines = _Side(len(used) * axes * sources)

    def across(subband: Subband, down: int, tree: int) -> tuple[int, tuple[float, ...]]:
        source, weights = taps.of(subband[1], tree)
        return (used.index(subband[0]) * axes + down) * sources + source, weights

    matrix = tuple((across(s, v, t),) for s in subbands for v in range(axes) for t in (0, 1))
    results = _Side(2 * axes, tuple(slots for _, _, slots in subbands[1:]))
    last = _Pass(-1, matrix, (lines, results), (sources - 1, 1))
    if axes == 1:
        return [last]
    filters = [taps.of(branch, tree) for branch in used for tree in (0, 1)]
    matrix = tuple(((v * sources + h, weights),) for v, weights in filters for h in range(sources))
    return [_Pass(-2, matrix, (_Side(sources**2), lines), (2 * (sources - 1), sources)), last]


def _transposed(matrix: Matrix, channels: int) -> Matrix:
    return tuple(
        tuple(
            (row, weights)
            for row, terms in enumerate(matrix)
            for c, weights in terms
            if c == channel
        )
        for channel in range(channels)
    )


@bound
def _program(
    program: Program,
    levels: tuple[UndecimatedLevel, ...],
    planes: int,
    size: Shape,
    symmetric: bool,
    synthesises: bool,
    transposed: bool,
) -> list[Buffer]:
    shapes, axes = output_shapes(levels, planes, size), len(size)
    current = program.given(shapes[0] if synthesises else source_shape(levels, planes, size))
    bands = [program.given(shape) if synthesises else program.new(*shape) for shape in shapes[1:]]
    each = iter(bands)
    steps = [(level, next(each) if slot_count(level) else None) for level in levels]
    for level, level_bands in steps[::-1] if synthesises else steps:
        taps = _Taps(level)
        passes = _passes(level, taps, axes)
        for axis, matrix, sides, partners in passes[::-1] if synthesises else passes:
            length, (read, made), sign = size[axis], sides, 1
            if synthesises:
                matrix, (made, read), sign = _transposed(matrix, read.planes), sides, -1
            mirrors = symmetric and length > 1
            has_copy, period = transposed and mirrors, 2 * length - 2 if mirrors else length
            copies = (has_copy and synthesises, has_copy and partners[not synthesises] > 0)
            name = _name(axes, axis, level, synthesises)
            kernel = _Undecimated(name, matrix, read, made, partners[synthesises], mirrors, *copies)
            arguments: dict[str, Any] = {"read": current, "bands": level_bands, "length": length}
            arguments |= {
                "across": size[-1] if axis == -2 else 1,
                "period": period,
                "area": math.prod(size),
            }
            arguments |= {"first": sign * taps.first % period, "step": sign * taps.step % period}
            current = program.new(planes, made.planes, *size)
            trial = _Trial(
                _with_closest_taps(level, taps),
                tuple([n > 1 for n in size]),
                symmetric,
                synthesises,
                transposed,
            )
            program.launch(kernel, trial, planes * math.prod(size), made=current, **arguments)
    return [current] if synthesises else [current, *bands]


def _name(axes: int, axis: int, level: UndecimatedLevel, synthesises: bool) -> str:
    *_, sources = level  # The first level reads the signal, and the others read two trees.
    direction, levels = "synthesis" if synthesises else "analysis", "1" if sources == 1 else "2up"
    return f"undecimated{axes}d_{direction}_level{levels}_{'down' if axis == -2 else 'across'}"


def _with_closest_taps(level: UndecimatedLevel, taps: _Taps) -> UndecimatedLevel:
    """Return the level with its taps at their closest spacing, which uses the same kernels."""
    unit = max(taps.step // 2, 1)
    filters = [[(s, tuple([o // unit for o in at]), w) for s, at, w in pair] for pair in level[0]]
    return tuple([(a, b) for a, b in filters]), level[1], level[2]


class _Trial(NamedTuple):
    level: UndecimatedLevel
    are_long: tuple[bool, ...]
    symmetric: bool
    synthesises: bool
    transposed: bool

    def try_out(self, target: Target) -> tuple[Sequence[Tensor], Sequence[Tensor]]:
        levels, form = (self.level,), (self.symmetric, self.transposed)
        size = tuple(
            [n if is_long else 1 for n, is_long in zip((37, 6), self.are_long, strict=False)]
        )
        if self.synthesises:
            outputs = [target.noise(*shape) for shape in output_shapes(levels, 5, size)]
            expected = reference.merge(levels, [as_cpu_float64(y) for y in outputs], *form)
            return [_merge(target, levels, outputs, *form)], [expected]
        source = target.noise(*source_shape(levels, 5, size))
        return _split(target, levels, source, *form), reference.split(
            levels, as_cpu_float64(source), *form
        )
