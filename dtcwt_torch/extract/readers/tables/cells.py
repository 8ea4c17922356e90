"""Parses a table with Arrow's string functions, a block of rows at a time.

Arrow's CSV reader cannot split at runs of blanks, as the UCR and UCI archives need, or pad short
rows. It is also ten times slower on a table with a long signal in each row.
"""

import contextlib
import io
import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from ...errors import AmbiguousInputError
from ...labels.classes import MISSING
from .arff import loaded_arff, texts_of
from .blocks import Block
from .numbers import number_pattern, thousands_pattern
from .syntax import STRAY_MARKS, Syntax, is_footer, opened, rows_in

_CELLS_IN_A_BLOCK, _CHARACTERS_IN_A_CELL, _MOST_LINES_IN_A_CELL = 2**18, 8, 100
_BLANKS = " \t\r\xa0\u202f" + STRAY_MARKS


class TextTable:
    """A table of delimited text.

    If parsing leaves out a last row, such as one of totals, `footer` is its first non-empty cell.
    """

    def __init__(self, path: Path, syntax: Syntax) -> None:
        self.path, self.syntax, self.names, self.units = path, syntax, syntax.names, syntax.units
        self.footer: str | None = None

    def blocks(self, spelt: Collection[int]) -> Iterator[Block]:
        last, syntax = None, self.syntax
        for before, text in self._pieces():
            cells, lines, lengths = self._split(text, before)
            if len(lines):
                if last is not None:
                    yield last
                last = _parsed(cells, lines, lengths, spelt, syntax.decimal, syntax.has_thousands)
                last_row = cells[-syntax.width :]
        if last is not None:
            cells = last_row.to_pylist()
            if is_footer(cells):
                self.footer, last = next(filter(None, cells)), last.without_last_row()
            if len(last.lines):
                yield last

    def _pieces(self) -> Iterator[tuple[int, str]]:
        """Yield (number of lines so far, text) for successive pieces that hold whole rows."""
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
        """Split text into cells, skipping blank rows and padding or cutting the rest to one width.

        Returns the cells row by row, and each row's line number and original number of cells.
        """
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
    """Return each row's cells and line number. The csv module is used only if quotes matter."""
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


def _block_of_columns(columns: list[Any], first_line: int, spelt: Collection[int]) -> Block:
    """Make a block from typed columns, by way of text so that all tables are read alike."""
    width, rows = len(columns), len(columns[0])
    # Arrow has not always been able to write half precision.
    widened = [
        pa.array(c.to_numpy(zero_copy_only=False).astype(float)) if c.type == pa.float16() else c
        for c in columns
    ]
    texts = pa.concat_arrays([c.cast(pa.string()).fill_null("") for c in widened])
    by_row = np.arange(rows * width).reshape(width, -1).T.ravel()
    return _parsed(texts.take(by_row), first_line + np.arange(rows), np.full(rows, width), spelt)


class ArffTable:
    """An ARFF table. Errors count its lines from the first row of data."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._rows: np.ndarray | None = None
        self._rows, header = loaded_arff(path)
        self.names, self.units = texts_of(header.names()), list[str]()

    def blocks(self, spelt: Collection[int]) -> Iterator[Block]:
        rows, self._rows = loaded_arff(self.path)[0] if self._rows is None else self._rows, None
        step = _CELLS_IN_A_BLOCK // len(self.names) + 1
        for first in range(0, len(rows), step):
            columns = [rows[name][first : first + step] for name in rows.dtype.names or ()]
            arrays = [pa.array(c if c.dtype.kind == "f" else texts_of(c)) for c in columns]
            yield _block_of_columns(arrays, first + 1, spelt)


class ParquetTable:
    def __init__(self, path: Path) -> None:
        from pyarrow import parquet

        self.path = path
        with path.open("rb") as file:
            schema = parquet.read_schema(file)
        self.names: list[str] = schema.names
        self.units: list[str] = []
        for field in schema:
            if pa.types.is_nested(field.type) or "binary" in str(field.type):
                raise AmbiguousInputError(
                    f"its column {field.name!r} holds {field.type}; save one number in each cell, "
                    "or give extract_features a Dataset"
                )

    def blocks(self, spelt: Collection[int]) -> Iterator[Block]:
        from pyarrow import parquet

        width, first = len(self.names), 1
        with self.path.open("rb") as file:
            for batch in parquet.ParquetFile(file).iter_batches(_CELLS_IN_A_BLOCK // width + 1):
                yield _block_of_columns(batch.columns, first, spelt)
                first += len(batch)


def _parsed(
    text: Any,
    lines: np.ndarray,
    lengths: np.ndarray,
    spelt: Collection[int],
    decimal: str = ".",
    has_thousands: bool = False,
) -> Block:
    """Make a block from the text of its cells, which is given row by row."""
    values, is_text = (a.reshape(len(lines), -1) for a in _values(text, decimal, has_thousands))
    # The value of text is NaN, and that of a long integer is rounded.
    is_empty = compute.binary_length(text).to_numpy().reshape(values.shape) == 0
    is_kept = ~((np.abs(values) < 2**53) | is_empty).all(0)
    is_kept[[k for k in spelt if k < len(is_kept)]] = True
    columns = np.flatnonzero(is_kept)
    kept = text.take((np.arange(len(lines))[:, None] * len(is_kept) + columns).ravel())
    _, offsets, letters = kept.buffers()
    offsets = np.frombuffer(offsets, np.int32)[: len(kept) + 1]
    return Block(
        values, is_text, lines, lengths, columns, offsets, np.frombuffer(letters, np.uint8)
    )


def _values(text: Any, decimal: str, has_thousands: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's number or NaN, and whether it is text."""
    if decimal == ".":
        with contextlib.suppress(pa.ArrowInvalid):
            return text.cast(pa.float64()).to_numpy(), np.zeros(len(text), bool)
    if has_thousands:
        in_thousands, separator = thousands_pattern(decimal)
        is_grouped = compute.match_substring_regex(text, f"^(?:{in_thousands})$")
        text = compute.if_else(
            is_grouped, compute.replace_substring_regex(text, separator, ""), text
        )
    is_number = compute.match_substring_regex(text, f"^(?:{number_pattern(decimal)})$")
    numbers = compute.if_else(is_number, text, "nan")
    for old, new in ((",", "."), ("−", "-")):
        numbers = compute.replace_substring(numbers, old, new)
    is_missing = compute.is_in(compute.ascii_lower(text), pa.array(MISSING))
    is_text = ~compute.or_(is_number, is_missing).to_numpy(zero_copy_only=False)
    return numbers.cast(pa.float64()).to_numpy(), is_text
