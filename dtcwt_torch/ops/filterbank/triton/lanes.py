"""Which position each thread takes, and which threads hold its neighbours.

A *line* is a strip of rows of one plane, and each of its columns has a thread. Threads can exchange
values only within their group, which is a warp unless the filters are long. So there are two ways
to lay lines out, and a launch takes whichever leaves fewer threads idle:

narrow   Whole lines share a group. A neighbour beyond the border is found inside the line.
wide     Lines follow each other, with a margin of extended positions at each end, and groups
         overlap by as much. Threads in a margin only serve their neighbours.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ....backends import Declined
from ....backends.triton.program import Program
from ....backends.triton.source import WARP, Source, Value, unravel_index
from ....backends.triton.switches import switches
from ....plans.plan import Border
from .passes import Pass

# Longer strips read fewer rows twice, and shorter ones give a small input enough threads.
_LONGEST_STRIP = 32


def group_of(kernel: Pass) -> int:
    """Return how many threads exchange values: a warp, or for long filters a whole block."""
    overlap, block = sum(kernel.margins), switches().block_size
    if overlap > block - WARP:
        raise Declined("its filters are too long for a block of threads")
    return WARP if 2 * overlap <= WARP else block


def strips_of(program: Program, planes: int, counts: Sequence[int], least: int = 1) -> int:
    """Return the number of strips that the rows of a plane are cut into."""
    rows = counts[0] if len(counts) > 1 else 1
    usual = program.work_for_a_thread(planes * math.prod(counts), least, _LONGEST_STRIP)
    return -(-rows // (switches().strip_height or usual))


def layout(program: Program, kernel: Pass, planes: int, counts: Sequence[int]) -> dict[str, int]:
    """Return the kernel arguments that `Lanes` reads, given the positions along each axis."""
    rows, *across = counts if len(counts) > 1 else (1, *counts)
    # A gradient's strip also analyses rows beyond its own, which would dominate a short strip.
    least = 1 + sum(kernel.reach(kernel.down)) // 2 * (kernel.direction == "gradient")
    strips, columns = strips_of(program, planes, counts, least), math.prod(across)
    strip = -(-rows // strips)
    if kernel.pools:
        strip += strip % 2
        strips = -(-rows // strip)
    lines, group, overlap = planes * strips, group_of(kernel), sum(kernel.margins)
    groups = -(-(lines * (columns + overlap) - overlap) // (group - overlap))
    found = {"is_narrow": 0, "pitch": columns + overlap, "margin": kernel.margins[0]}
    found["useful"] = group - overlap
    if columns <= group and (fewer := -(-lines // (group // columns))) <= groups:
        found = {"is_narrow": 1, "pitch": columns, "margin": 0, "useful": group - group % columns}
        groups = fewer
    found |= {"rows": rows, "columns": columns, "line": counts[-1], "lines": lines}
    return found | {"strips": strips, "strip": strip, "threads": groups * group}


class Position(NamedTuple):
    """A position on an extended axis, mapped back into the signal.

    `is_mirrored` is given only for a symmetric border, and `is_inside` only for a zero border.
    """

    place: Value
    is_mirrored: Value | None = None
    is_inside: Value | None = None


class Extension:
    """An axis that a border extends. A *turn* is a position within one period of the extension."""

    def __init__(self, k: Source, count: Value, border: Border) -> None:
        self.k, self.count, self.border = k, count, border
        self.period = count if border == "periodic" else 2 * count

    def turn(self, position: Value, least: int) -> Value:
        """Return the turn of a position, which must be at least `least`."""
        if self.border == "zero":
            return position
        return unravel_index(position + self.period * max(-least, 0), self.period)[1]

    def after(self, turn: Value) -> Value:
        later = turn + 1
        return later if self.border == "zero" else self.k.where(later < self.period, later, 0)

    def before(self, turn: Value) -> Value:
        return (turn if self.border == "zero" else self.k.where(turn > 0, turn, self.period)) - 1

    def position(self, turn: Value) -> Position:
        if self.border == "zero":
            place = self.k.clamp(turn, 0, self.count - 1)
            return Position(place, is_inside=place.equals(turn))
        if self.border == "periodic":
            return Position(turn)
        return Position(self.k.call("minimum", turn, self.period - 1 - turn), turn >= self.count)


class Lanes:
    """The position that one thread takes, and the lanes that hold its neighbours.

    Attributes:
        column: The thread's position in a row. In a margin, the one that the border maps it to.
        indices: `column` as an index along each axis of a row. In 3D a row is a whole slice.
        share: The thread's number among those of its plane.
        active: Whether the thread's results are used.
        next: The lane after the thread's own.
        neighbours: For each offset from `column`, a `Position` whose `place` is the lane that holds
            that neighbour.
    """

    def __init__(self, k: Source, kernel: Pass) -> None:
        self.group, self.columns = group_of(kernel), k.integer("columns")
        margin, useful, lines = map(k.integer, ("margin", "useful", "lines"))
        lane, number = k.thread & (self.group - 1), k.thread >> (self.group.bit_length() - 1)
        line, place = unravel_index(number * useful + lane, k.integer("pitch"))
        extension, place = Extension(k, self.columns, kernel.border), place - margin
        own = extension.position(extension.turn(place, -kernel.margins[0]))
        self.column = own.place
        self._line = k.integer("line") if kernel.axes == 3 else None
        self.indices = (
            [self.column] if self._line is None else unravel_index(self.column, self._line)
        )
        self.active = k.active & (line < lines) & self.column.equals(place)
        self.active &= (lane >= margin) & (lane < margin + useful)
        self.plane = k.call("minimum", line, lines - 1)
        self.share = self.column
        if kernel.down is not None:
            self.plane, strip = unravel_index(self.plane, k.integer("strips"))
            self.top, self.share = strip * k.integer("strip"), strip * self.columns + self.column

        self.next = (lane + 1) & (self.group - 1)
        self.neighbours: dict[int, Position] = {}
        is_narrow = k.integer("is_narrow") > 0
        # Past a mirror, the columns run backwards.
        direction = 1 if own.is_mirrored is None else k.where(own.is_mirrored, -1, 1)
        for sign, step in ((1, extension.after), (-1, extension.before)):
            turn = self.column
            for offset in range(sign, sign * (max(kernel.reach(kernel.across)) + 1), sign):
                turn = step(turn)
                found = extension.position(turn)
                distance = k.where(is_narrow, found.place - self.column, direction * offset)
                self.neighbours[offset] = found._replace(place=(lane + distance) & (self.group - 1))

    def pairs_in(self, row: Value) -> list[Value]:
        """Return the indices of the thread's pairs in one row of an array of interleaved trees."""
        if self._line is None:
            return [row * self.columns + self.column]
        # A slice has two lines of pairs for each line of positions.
        first = row * (2 * self.columns) + (self.column + self.indices[0] * self._line)
        return [first, first + self._line]
