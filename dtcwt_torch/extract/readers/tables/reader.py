"""Reads tables of signals, as spreadsheets, loggers and people write them."""

import bisect
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...settings import Settings
from ..base import Cursor, Form, Reader, check_limit
from . import syntax
from .cells import Block, ParquetTable, TextTable
from .roles import Survey, sort_columns

# A larger table is parsed again for each pass over it.
_MOST_KEPT_CELLS = 2**23


@dataclass
class TableReader(Reader):
    path: Path = field(kw_only=True)
    settings: Settings = field(kw_only=True)

    def __post_init__(self) -> None:
        self._table: TextTable | ParquetTable
        if self.path.suffix.lower() == ".parquet":
            self._table = ParquetTable(self.path)
        else:
            found = syntax.detect(self.path, self.settings.delimiter, self.settings.header)
            self._table = TextTable(self.path, found)
            if found.heading:
                self.rules.append(f"a table's numbers start after line {found.heading} (header)")
        self._kept: list[Block] | None = None
        self._columns: tuple[np.ndarray, dict[int, str]] | None = None
        self._cursor = Cursor(self._blocks)
        self._current: tuple[int, Block] | None = None
        survey = Survey(self._blocks())
        if isinstance(self._table, TextTable) and self._table.footer is not None:
            self.rules.append(f"a last row that starts with {self._table.footer!r} is left out")

        @functools.cache
        def column(k: int) -> list[str]:
            return [cell for block in self._blocks() for cell in block.column(k)]

        roles = sort_columns(self._table.names, survey, column, self.settings)
        self._layout, self.labels = roles.layout, roles.labels
        self._samples = np.array(roles.samples)
        self._starts = [0, *itertools.accumulate(survey.rows_in_blocks)]
        sizes = dict(zip(self._layout, (survey.rows, len(self._samples)), strict=True))
        self.count, self._form = sizes.get("N", 1), Form(sizes.get("C", 1), (sizes["L"],))
        check_limit(self._form.channels * sizes["L"], self.settings.max_values)
        self.rules += roles.rules

    def form(self) -> Form:
        return self._form

    def read(self, index: int, target: Form) -> np.ndarray:
        if self._layout == "NL":
            return _unpadded(self._row(index)[None])
        if self._layout == "CL":
            return _unpadded(np.stack([self._row(k) for k in range(self._starts[-1])]))
        values, problems = self._by_column()
        wanted = [index] if self._layout == "LN" else list(range(len(values)))
        for k in wanted:
            if k in problems:
                raise ValueError(problems[k])
        return _unpadded(values[wanted])

    def read_many(self, begin: int, end: int) -> np.ndarray | None:
        if self._layout != "NL":
            return None
        parts = []
        while begin < end:
            block, first = self._block_of(begin)
            rows = slice(first, first + end - begin)
            if not self._are_whole(block.lengths[rows], block).all():
                return None
            parts.append(_single(block.values[rows][:, self._samples]))
            begin += len(parts[-1])
        return np.concatenate(parts)[:, None]

    def name_of(self, index: int) -> str:
        return f"{self.name}[{index}]" if "N" in self._layout else self.name

    def close(self) -> None:
        self._cursor.close()
        self._kept = self._columns = self._current = None

    def _blocks(self) -> Iterator[Block]:
        if self._kept is not None:
            yield from self._kept
            return
        kept: list[Block] = []
        cells = 0
        for block in self._table.blocks():
            cells += block.values.size
            kept = [*kept, block] if cells <= _MOST_KEPT_CELLS else []
            yield block
        self._kept = kept or None

    def _block_of(self, row: int) -> tuple[Block, int]:
        """And the row's place in it."""
        number = bisect.bisect_right(self._starts, row) - 1
        if self._current is None or self._current[0] != number:
            self._current = number, self._cursor.at(number)
        return self._current[1], row - self._starts[number]

    def _are_whole(self, lengths: np.ndarray, block: Block) -> np.ndarray:
        return (self._samples[-1] < lengths) & (lengths <= block.values.shape[1])

    def _row(self, index: int) -> np.ndarray:
        block, row = self._block_of(index)
        if not self._are_whole(block.lengths[row], block):
            raise ValueError(_wrong_length(block, row))
        values = block.values[row, self._samples]
        bad = _first_bad(values, block.is_text[row, self._samples])
        if bad is not None:
            raise ValueError(_not_a_number(block, row, self._samples[bad]))
        return _single(values)

    def _by_column(self) -> tuple[np.ndarray, dict[int, str]]:
        """The signals, and why some of them cannot be used."""
        if self._columns is None:
            values, is_text, too_long = [], [], []
            for block in self._blocks():
                values.append(_single(block.values[:, self._samples]))
                is_text.append(block.is_text[:, self._samples])
                rows = np.flatnonzero(block.lengths > block.values.shape[1])
                too_long += [_wrong_length(block, row) for row in rows[:1]]
            signals, problems = np.concatenate(values).T, {}
            for k, texts in enumerate(np.concatenate(is_text).T):
                if too_long:
                    problems[k] = too_long[0]
                elif (bad := _first_bad(signals[k], texts)) is not None:
                    problems[k] = _not_a_number(*self._block_of(bad), self._samples[k])
            self._columns = signals, problems
        return self._columns


def _single(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return values.astype(np.float32)


def _first_bad(values: np.ndarray, is_text: np.ndarray) -> int | None:
    """The first cell that is text, or is missing though a number comes after it."""
    is_missing = np.isnan(values)
    is_padding = np.logical_and.accumulate(is_missing[::-1])[::-1] & ~is_missing.all()
    bad = np.flatnonzero(is_text | (is_missing & ~is_padding))
    return int(bad[0]) if len(bad) else None


def _unpadded(signals: np.ndarray) -> np.ndarray:
    """Cut after the last sample of the longest channel. Shorter ones end in zeros."""
    is_missing = np.isnan(signals)
    return np.where(is_missing, 0, signals)[:, : (~is_missing).sum(1).max()]


def _wrong_length(block: Block, row: int) -> str:
    found, width = block.lengths[row], block.values.shape[1]
    return f"line {block.lines[row]} has {found} cells, and the table has {width}"


def _not_a_number(block: Block, row: int, column: int) -> str:
    cell = block.cell(row, column)
    what = "not finite" if cell.lower() == "nan" else "not a number"
    return f"line {block.lines[row]} has {cell!r} in column {column}, which is {what}"
