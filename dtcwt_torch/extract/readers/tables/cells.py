"""Parses a table with Arrow, a block of rows at a time."""

import io
import itertools
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from ...errors import AmbiguousInputError
from ...labels.classes import MISSING
from .arff import loaded_arff
from .blocks import Block
from .syntax import NUMBER, STRAY_MARKS, Syntax, is_footer, opened, rows_in

_CELLS_IN_A_BLOCK, _CHARACTERS_IN_A_CELL, _MOST_LINES_IN_A_CELL = 2**18, 8, 100
_BLANKS = " \t\r\xa0\u202f" + STRAY_MARKS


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
            cells = last.row(-1)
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


def _of_columns(columns: list[Any], first_line: int) -> Block:
    """As text, which keeps every digit, so that all kinds of table are read alike."""
    width, rows = len(columns), len(columns[0])
    # Arrow has not always been able to write half precision.
    widened = [
        pa.array(c.to_numpy(zero_copy_only=False).astype(float)) if c.type == pa.float16() else c
        for c in columns
    ]
    texts = pa.concat_arrays([c.cast(pa.string()).fill_null("") for c in widened])
    by_row = np.arange(rows * width).reshape(width, -1).T.ravel()
    return _parsed(texts.take(by_row), ".", first_line + np.arange(rows), np.full(rows, width))


class ArffTable:
    """Its lines are counted from the first of its data."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._rows: np.ndarray | None = None
        self._rows, header = loaded_arff(path)
        self.names: list[str] = header.names()

    def blocks(self) -> Iterator[Block]:
        rows, self._rows = loaded_arff(self.path)[0] if self._rows is None else self._rows, None
        step = _CELLS_IN_A_BLOCK // len(self.names) + 1
        for first in range(0, len(rows), step):
            columns = [rows[name][first : first + step] for name in self.names]
            yield _of_columns(
                [pa.array(c if c.dtype.kind == "f" else c.astype(str)) for c in columns], first + 1
            )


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
                yield _of_columns(batch.columns, first)
                first += len(batch)


def _parsed(text: Any, decimal: str, lines: np.ndarray, lengths: np.ndarray) -> Block:
    shape = (len(lines), -1)
    if decimal == ".":
        try:
            values = text.cast(pa.float64()).to_numpy().reshape(shape)
            return _block(values, np.zeros(values.shape, bool), lines, lengths, text)
        except pa.ArrowInvalid:
            pass
    is_number = compute.match_substring_regex(text, f"^(?:{NUMBER.format(f'[{decimal}]')})$")
    numbers = compute.if_else(is_number, text, "nan")
    for old, new in ((",", "."), ("−", "-")):
        numbers = compute.replace_substring(numbers, old, new)
    is_missing = compute.is_in(compute.ascii_lower(text), pa.array(MISSING))
    is_text = ~compute.or_(is_number, is_missing).to_numpy(zero_copy_only=False)
    values = numbers.cast(pa.float64()).to_numpy().reshape(shape)
    return _block(values, is_text.reshape(shape), lines, lengths, text)


def _block(
    values: np.ndarray, is_text: np.ndarray, lines: np.ndarray, lengths: np.ndarray, text: Any
) -> Block:
    places = np.flatnonzero(~(np.abs(values) < 2**53))
    places = places[compute.binary_length(text.take(places)).to_numpy() > 0]
    texts = json.dumps(text.take(places).to_pylist()).encode()
    return Block(values, is_text, lines, lengths, places, np.frombuffer(texts, np.uint8))
