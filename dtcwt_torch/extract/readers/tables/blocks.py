"""A table that has been parsed once, and is kept in blocks of rows."""

import bisect
import dataclasses
import itertools
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pyarrow as pa
from pyarrow import compute

from ...spool import Spool
from .column_stats import ColumnStats

_MOST_COUNTED = 2**16


@dataclass
class Block:
    """Rows of a table.

    Attributes:
        values: (rows, columns), and NaN where a cell is text, empty, or marks a missing value.
        lines: The line number of each row, for messages.
        lengths: The number of cells in each row, before padding or cutting to the table's width.
        spelt: The columns whose text is kept, since it cannot always be recovered from `values`.
        offsets, letters: That text, row by row, as the two buffers of an Arrow array.
    """

    values: np.ndarray
    is_text: np.ndarray
    lines: np.ndarray
    lengths: np.ndarray
    spelt: np.ndarray
    offsets: np.ndarray
    letters: np.ndarray

    def without_last_row(self) -> "Block":
        names = ("values", "is_text", "lines", "lengths")
        return dataclasses.replace(self, **{name: getattr(self, name)[:-1] for name in names})

    def texts(self, column: int, rows: slice) -> pa.Array:
        """The cells of a column whose text is kept."""
        buffers = pa.py_buffer(self.offsets), pa.py_buffer(self.letters)
        cells = pa.StringArray.from_buffers(len(self.offsets) - 1, *buffers)
        firsts = np.arange(*rows.indices(len(self.lines))) * len(self.spelt)
        return cells.take(firsts + np.searchsorted(self.spelt, column))

    def cell(self, row: int, column: int) -> str:
        """A cell's text, or else its number in the shortest spelling."""
        if column in self.spelt:
            return self.texts(column, slice(row, row + 1 or None))[0].as_py()
        value = float(self.values[row, column])
        return "" if np.isnan(value) else str(int(value)) if value.is_integer() else repr(value)


class Table(Protocol):
    """The interface of a table format. The columns' `names` and `units` may be empty."""

    names: list[str]
    units: list[str]

    def blocks(self, spelt: Collection[int]) -> Iterator[Block]:
        """Yield all the rows. The columns in `spelt` keep their text even if it is numeric."""


class ParsedTable:
    """A table in blocks, with its statistics. After `close`, reading parses it again."""

    def __init__(self, table: Table, spelt: Collection[int]) -> None:
        """Parse `table`. `spelt` lists the columns whose text is likely to be asked for."""
        self._table, self.names, self.stats = table, table.names, ColumnStats()
        self.units, self._spelt = table.units, set(spelt)
        self._current: tuple[int, Block] | None = None
        self._spool: Spool | None = self._parsed(self.stats)
        self.stats.finish()

    def _parsed(self, stats: ColumnStats | None) -> Spool:
        spool, self._starts, self._arrays = Spool(), [0], []
        for block in self._table.blocks(self._spelt):
            arrays = [getattr(block, field.name) for field in dataclasses.fields(block)]
            self._arrays.append([(spool.append(a.tobytes()), a.dtype, a.shape) for a in arrays])
            self._starts.append(self._starts[-1] + len(block.lines))
            if stats is not None:
                stats.add(block.values, block.is_text)
        return spool

    def _block(self, number: int) -> Block:
        if self._current is None or self._current[0] != number:
            self._spool = self._spool or self._parsed(None)
            view, forms = self._spool.view(), self._arrays[number]
            arrays = [np.frombuffer(view[at], dtype).reshape(shape) for at, dtype, shape in forms]
            self._current = number, Block(*arrays)
        return self._current[1]

    def pieces(self, rows: slice = slice(None)) -> Iterator[tuple[Block, slice]]:
        """Yield each block that holds some of `rows`, with their slice within that block."""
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

    def texts(self, column: int, rows: slice) -> pa.Array:
        """Cells as they are written. If their text was not kept, the table is parsed again."""
        if any(column not in block.spelt for block, _ in self.pieces(rows)):
            self._spelt.add(column)
            self.close()
        return pa.concat_arrays([block.texts(column, own) for block, own in self.pieces(rows)])

    def _blocks_of_text(self, column: int) -> Iterator[pa.Array]:
        return (self.texts(column, slice(*rows)) for rows in itertools.pairwise(self._starts))

    def cells(self, column: int, only_text: bool = False) -> Iterator[str]:
        """Yield a column's cells as text. `only_text` skips numbers and missing values."""
        for block, own in self.pieces():
            rows = np.flatnonzero(block.is_text[:, column]) if only_text else range(own.stop)
            yield from (block.cell(int(row), column) for row in rows)

    def counts(self, column: int) -> Counter[Any] | None:
        """Count each distinct cell of a column, or return None if there are too many to count."""
        found = Counter[Any]()
        if self.stats.texts[column]:
            blocks = (texts.to_pylist() for texts in self._blocks_of_text(column))
        else:
            values = (block.values[:, column] for block, _ in self.pieces())
            blocks = (own[~np.isnan(own)].tolist() for own in values)
        for cells in blocks:
            found.update(cells)
            if len(found) > _MOST_COUNTED:
                return None
        return found

    def runs(self, column: int, along_with: Sequence[int] = ()) -> tuple[list[str], np.ndarray]:
        """Split the rows into runs in which neither `column` nor any of `along_with` changes.

        Returns each run's cell of `column`, and the row at which each run ends (exclusive).
        """
        cells, begins, first = [], [], 0
        for texts in zip(*map(self._blocks_of_text, [column, *along_with]), strict=True):
            changes = [compute.not_equal(each[1:], each[:-1]) for each in texts]
            is_new = np.any([each.to_numpy(zero_copy_only=False) for each in changes], 0)
            rows = np.flatnonzero(np.append(True, is_new))
            cells += texts[0].take(rows).to_pylist()
            begins.append(rows + first)
            first += len(texts[0])
        return cells, np.append(np.concatenate(begins)[1:], first)

    def close(self) -> None:
        self._spool = self._current = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_current": None}
