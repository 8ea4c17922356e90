"""A table that has been parsed once, and is kept in blocks of rows."""

import bisect
import dataclasses
import functools
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...spool import Spool
from .survey import Survey

_MOST_COUNTED = 2**16


@dataclass
class Block:
    """Rows of a table.

    Attributes:
        values: (rows, columns), and NaN where a cell is text, empty, or marks a missing value.
        lengths: The cells that each row has, which the table's width pads or cuts.
        places, texts: The cells that their values do not tell: where they are, and their JSON.
    """

    values: np.ndarray
    is_text: np.ndarray
    lines: np.ndarray
    lengths: np.ndarray
    places: np.ndarray
    texts: np.ndarray

    def without_last_row(self) -> "Block":
        rows = [each[:-1] for each in (self.values, self.is_text, self.lines, self.lengths)]
        return Block(rows[0], rows[1], rows[2], rows[3], self.places, self.texts)

    @functools.cached_property
    def _texts(self) -> dict[int, str]:
        return dict(zip(self.places.tolist(), json.loads(self.texts.tobytes()), strict=True))

    def cell(self, row: int, column: int) -> str:
        value = float(self.values[row, column])
        if abs(value) < 2**53:
            return str(int(value)) if value.is_integer() else repr(value)
        rows, width = self.values.shape
        return self._texts.get(row % rows * width + column, "")

    def row(self, row: int) -> list[str]:
        return [self.cell(row, column) for column in range(self.values.shape[1])]

    def changes(self, column: int) -> np.ndarray:
        """Whether each row's cell differs from the one above it. The first row's does."""
        cells = self.values[:, column]
        if not (np.abs(cells) < 2**53).all():
            cells = np.array([self.cell(row, column) for row in range(len(cells))], object)
        return np.append(True, cells[1:] != cells[:-1])


class Table(Protocol):
    @property
    def names(self) -> list[str]: ...

    def blocks(self) -> Iterator[Block]: ...


class ParsedTable:
    """After `close`, it is parsed again when a block is asked for."""

    def __init__(self, table: Table) -> None:
        self._table, self.names, self.survey = table, table.names, Survey()
        self._current: tuple[int, Block] | None = None
        self._spool: Spool | None = self._parsed(self.survey)
        self.survey.finish()

    def _parsed(self, survey: Survey | None) -> Spool:
        spool, self._starts, self._arrays = Spool(), [0], []
        for block in self._table.blocks():
            arrays = [getattr(block, field.name) for field in dataclasses.fields(block)]
            self._arrays.append([(spool.append(a.tobytes()), a.dtype, a.shape) for a in arrays])
            self._starts.append(self._starts[-1] + len(block.lines))
            if survey is not None:
                survey.add(block.values, block.is_text)
        return spool

    def _block(self, number: int) -> Block:
        if self._current is None or self._current[0] != number:
            self._spool = self._spool or self._parsed(None)
            view, forms = self._spool.view(), self._arrays[number]
            arrays = [np.frombuffer(view[at], dtype).reshape(shape) for at, dtype, shape in forms]
            self._current = number, Block(*arrays)
        return self._current[1]

    def pieces(self, rows: slice = slice(None)) -> Iterator[tuple[Block, slice]]:
        """The blocks that have these rows, and which of their own those are."""
        begin, end, _ = rows.indices(self._starts[-1])
        while begin < end:
            number = bisect.bisect_right(self._starts, begin) - 1
            first, stop = self._starts[number], min(end, self._starts[number + 1])
            yield self._block(number), slice(begin - first, stop - first)
            begin = stop

    def values(self, column: int, rows: slice = slice(None)) -> np.ndarray:
        return np.concatenate(
            [block.values[own, column].copy() for block, own in self.pieces(rows)]
        )

    def cells(self, column: int) -> Iterator[str]:
        return (b.cell(row, column) for b, own in self.pieces() for row in range(own.stop))

    def counts(self, column: int) -> Counter[str] | None:
        """Of each cell, unless very many differ."""
        found = Counter[str]()
        for block, own in self.pieces():
            found.update(block.cell(row, column) for row in range(own.stop))
            if len(found) > _MOST_COUNTED:
                return None
        return found

    def runs(self, column: int, along_with: Sequence[int] = ()) -> tuple[list[str], np.ndarray]:
        """The cell of each run of rows in which none of these columns changes, and its end."""
        cells, begins, first = [], [], 0
        for block, own in self.pieces():
            rows = np.flatnonzero(np.any([block.changes(k) for k in {column, *along_with}], 0))
            cells += [block.cell(row, column) for row in rows.tolist()]
            begins.append(rows + first)
            first += own.stop
        return cells, np.append(np.concatenate(begins)[1:], first)

    def close(self) -> None:
        self._spool = self._current = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_current": None}
