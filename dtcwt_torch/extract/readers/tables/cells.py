"""Parses a table with Arrow, a block of rows at a time."""

import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from ...labels.classes import MISSING
from ..base import AmbiguousInputError
from .syntax import NUMBER, STRAY_MARKS, Syntax, is_footer, opened, rows_in

_CELLS_IN_A_BLOCK, _CHARACTERS_IN_A_CELL, _MOST_LINES_IN_A_CELL = 2**18, 8, 100
_BLANKS = " \t\r\xa0\u202f" + STRAY_MARKS


@dataclass
class Block:
    """Rows of a table. Arrays are (rows, columns).

    Attributes:
        values: NaN where a cell is text, empty, or marks a missing value.
        lengths: The cells that each row has, which the table's width pads or cuts.
        cells: The text of them all, row after row.
    """

    values: np.ndarray
    is_text: np.ndarray
    lines: np.ndarray
    lengths: np.ndarray
    cells: Any

    def without_last_row(self) -> "Block":
        return Block(
            self.values[:-1], self.is_text[:-1], self.lines[:-1], self.lengths[:-1], self.cells
        )

    def cell(self, row: int, column: int) -> str:
        return self.cells[row * self.values.shape[1] + column].as_py()

    def column(self, column: int) -> list[str]:
        return self.cells.take(
            np.arange(column, self.values.size, self.values.shape[1])
        ).to_pylist()


@dataclass
class TextTable:
    """`footer` is how the last row starts, once a pass has left it out."""

    path: Path
    syntax: Syntax
    footer: str | None = None

    @property
    def names(self) -> list[str]:
        return self.syntax.names

    def blocks(self) -> Iterator[Block]:
        last = None
        for before, text in self._pieces():
            cells, lines, lengths = self._split(text, before)
            if len(lines):
                if last is not None:
                    yield last
                last = _parsed(cells, self.syntax.decimal, lines, lengths)
        if last is not None:
            cells = last.cells[-self.syntax.width :].to_pylist()
            if is_footer(cells):
                self.footer, last = next(filter(None, cells)), last.without_last_row()
            if len(last.lines):
                yield last

    def _pieces(self) -> Iterator[tuple[int, str]]:
        """Whole rows of text, and the number of lines before them."""
        with opened(self.path) as file:
            before = sum(1 for _ in itertools.islice(file, self.syntax.heading))
            while text := file.read(_CHARACTERS_IN_A_CELL * _CELLS_IN_A_BLOCK) + file.readline():
                # A quoted cell may hold line breaks.
                for _ in range(_MOST_LINES_IN_A_CELL * (text.count('"') % 2)):
                    text += (line := file.readline())
                    if line.count('"') % 2:
                        break
                yield before, text
                before += text.count("\n")

    def _split(self, text: str, before: int) -> tuple[Any, np.ndarray, np.ndarray]:
        """Of the rows that are not blank: their cells at the table's width, lines and lengths."""
        rows, lines = _rows(text, self.syntax.delimiter, before)
        cells = compute.utf8_trim(rows.flatten(), _BLANKS)
        starts, width = rows.offsets.to_numpy(), self.syntax.width
        lengths, filled = np.diff(starts), np.r_[0, np.cumsum(compute.binary_length(cells))]
        kept = filled[starts[1:]] > filled[starts[:-1]]
        # Empty cells past the table's width do not count.
        within = np.minimum(lengths, width)
        lengths = np.where(filled[starts[1:]] > filled[starts[:-1] + within], lengths, within)
        columns = np.arange(width)
        places = np.where(
            columns < within[kept, None], starts[:-1][kept, None] + columns, len(cells)
        )
        cells = pa.concat_arrays([cells, pa.array([""])]).take(places.ravel())
        return cells, lines[kept], lengths[kept]


def _rows(text: str, delimiter: str, before: int) -> tuple[Any, np.ndarray]:
    """A list of cells for each, and their lines. Only quotes that matter need the csv module."""
    bare = re.sub(rf'"([^"\n{re.escape(delimiter)}]+)"(?!")', r"\1", text) if '"' in text else text
    if '"' in bare:
        rows = list(rows_in(io.StringIO(text), delimiter, before))
        cells = pa.array([row.cells for row in rows], pa.list_(pa.string()))
        return cells, np.array([row.line for row in rows], int)
    lines = compute.split_pattern(pa.array([bare]), "\n").flatten()
    if delimiter == " ":
        cells = compute.ascii_split_whitespace(compute.utf8_trim(lines, _BLANKS))
    else:
        cells = compute.split_pattern(lines, delimiter)
    return cells, before + 1 + np.arange(len(lines))


class ParquetTable:
    def __init__(self, path: Path) -> None:
        from pyarrow import parquet

        self.path = path
        with path.open("rb") as file:
            schema = parquet.read_schema(file)
        self.names: list[str] = schema.names
        for field in schema:
            if pa.types.is_nested(field.type) or "binary" in str(field.type):
                raise AmbiguousInputError(
                    f"its column {field.name!r} holds {field.type}; save one number in each cell, "
                    "or give extract_features a Dataset"
                )

    def blocks(self) -> Iterator[Block]:
        from pyarrow import parquet

        width, first = len(self.names), 1
        with self.path.open("rb") as file:
            for batch in parquet.ParquetFile(file).iter_batches(_CELLS_IN_A_BLOCK // width + 1):
                # As text, which keeps every digit, so that both kinds of table are read alike.
                columns = [c.cast(pa.string()).fill_null("") for c in batch.columns]
                by_row = np.arange(len(batch) * width).reshape(width, -1).T.ravel()
                lines = first + np.arange(len(batch))
                text = pa.concat_arrays(columns).take(by_row)
                yield _parsed(text, ".", lines, np.full(len(batch), width))
                first += len(batch)


def _parsed(text: Any, decimal: str, lines: np.ndarray, lengths: np.ndarray) -> Block:
    shape = (len(lines), -1)
    if decimal == ".":
        try:
            values = text.cast(pa.float64()).to_numpy().reshape(shape)
            return Block(values, np.zeros(values.shape, bool), lines, lengths, text)
        except pa.ArrowInvalid:
            pass
    is_number = compute.match_substring_regex(text, f"^(?:{NUMBER.format(f'[{decimal}]')})$")
    numbers = compute.if_else(is_number, text, "nan")
    for old, new in ((",", "."), ("−", "-")):
        numbers = compute.replace_substring(numbers, old, new)
    is_missing = compute.is_in(compute.ascii_lower(text), pa.array(MISSING))
    is_text = ~compute.or_(is_number, is_missing).to_numpy(zero_copy_only=False)
    values = numbers.cast(pa.float64()).to_numpy().reshape(shape)
    return Block(values, is_text.reshape(shape), lines, lengths, text)
