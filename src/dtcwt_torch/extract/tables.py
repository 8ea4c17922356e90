"""Reads tables of signals, as spreadsheets and people write them."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._text import encoding_of
from .readers import AmbiguousInputError, Cursor, Form, Reader, check_limit
from .settings import Settings

SUFFIXES = (".csv", ".tsv")
_NUMBER = re.compile(r"[-+−]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_NOT_SAMPLES = {"", "id", "index", "name", "label", "class", "target", "time", "timestamp"}
_SAMPLE_ROWS = 50
Row = tuple[int, list[str]]  # With its line number.


@dataclass
class TableReader(Reader):
    path: Path = field(kw_only=True)
    settings: Settings = field(kw_only=True)

    def __post_init__(self) -> None:
        with self.path.open("rb") as file:
            self._encoding = encoding_of(file.read(4))
        given = {"tab": "\t", "\\t": "\t", "space": " "}.get(
            self.settings.delimiter or "", self.settings.delimiter
        )
        if given is not None and len(given) != 1:
            raise AmbiguousInputError(
                f"delimiter must be one character, tab or space; got {given!r}"
            )
        # A comma comes late, since decimal commas would split well on it too.
        samples = {
            d: list(itertools.islice(self._rows(d), _SAMPLE_ROWS)) for d in given or "\t;|, "
        }
        self._delimiter = max(samples, key=lambda d: _table_likeness(samples[d]))
        sample = samples[self._delimiter]
        heading = self._heading(sample)
        data, self._skipped = sample[len(heading) :], len(heading)
        if not data:
            raise ValueError("it has no rows of numbers")
        self._width = Counter(len(cells) for _, cells in data).most_common(1)[0][0]
        names = heading[-1][1] if heading and len(heading[-1][1]) >= self._width > 1 else []
        self._width = len(names) or self._width
        dropped = {
            k: name
            for k, name in enumerate(names)
            if name.lstrip("# ").lower() in _NOT_SAMPLES
            or not any(k < len(cells) and _NUMBER.fullmatch(cells[k]) for _, cells in data)
        }
        self._columns = [k for k in range(self._width) if k not in dropped]
        if not self._columns:
            raise ValueError(f"none of its columns {names} holds samples")
        self._decimal = self._decimal_mark(data)
        self._length = sum(1 for _ in self._data())
        self._by_rows = self._orientation() == "NL"
        self.count = self._length if self._by_rows else len(self._columns)
        check_limit(
            len(self._columns) * (1 if self._by_rows else self._length), self.settings.max_values
        )
        self._cursor = Cursor(self._data)
        self._whole: np.ndarray | None = None
        self.rule = f"each {'row' if self._by_rows else 'column'} of a table is a signal (layout)"
        self.rule += f", less the columns {list(dropped.values())}" if dropped else ""

    def form(self) -> Form:
        return Form(1, (len(self._columns) if self._by_rows else self._length,))

    def read(self, index: int, target: Form) -> np.ndarray:
        if self._by_rows:
            return self._numbers(self._cursor.at(index))[None]
        if self._whole is None:
            self._whole = np.stack([self._numbers(row) for row in self._data()], 1)
        return self._whole[index, None]

    def name_of(self, index: int) -> str:
        return f"{self.name}[{index}]"

    def close(self) -> None:
        self._cursor.close()
        self._whole = None

    def _rows(self, delimiter: str) -> Iterator[Row]:
        # Numbers are ASCII in every code page, so other bytes can only be in headings or errors.
        with self.path.open(encoding=self._encoding, errors="replace", newline="") as file:
            rows = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
            try:
                for row in rows:
                    cells = [cell.strip().strip("\x1a\ufeff") for cell in row]
                    while cells and not cells[-1]:
                        cells.pop()
                    if cells:
                        yield rows.line_num, cells
            except csv.Error as error:
                # With the wrong delimiter a long line is one huge cell.
                if hasattr(self, "_delimiter"):
                    raise ValueError(f"line {rows.line_num}: {error}") from None

    def _data(self) -> Iterator[Row]:
        return itertools.islice(self._rows(self._delimiter), self._skipped, None)

    def _heading(self, sample: list[Row]) -> list[Row]:
        """The title and header rows."""
        heading = list(itertools.takewhile(lambda row: not _mostly_numbers(row[1]), sample))
        rest = sample[len(heading) :]
        if self.settings.header is not None:
            has_names = bool(heading and rest) and len(heading[-1][1]) >= len(rest[0][1])
            return sample[: len(heading) + (self.settings.header and not has_names)]
        if len(rest) > 1 and _counts_up(rest[0][1]):
            if all(cell.lstrip("-").isdigit() for cell in rest[1][1]) and rest[0][1][0]:
                raise AmbiguousInputError(
                    f"line {rest[0][0]} may be column numbers or a signal; set header"
                )
            return [*heading, rest[0]]
        return heading

    def _decimal_mark(self, data: list[Row]) -> str:
        cells = [(line, row[k]) for line, row in data for k in self._columns if k < len(row)]
        marked = {mark: [c for c in cells if mark in c[1] and c[1][-1].isdigit()] for mark in ",."}
        if marked[","] and marked["."]:
            (line, cell), (other_line, other) = marked[","][0], marked["."][0]
            raise AmbiguousInputError(
                f"line {line} has {cell!r} and line {other_line} has {other!r}; save it with one "
                "decimal mark and no thousands separators"
            )
        commas = [cell for _, cell in marked[","]]
        if (
            commas
            and self._delimiter != ";"
            and all(re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+", c) for c in commas)
        ):
            raise AmbiguousInputError(
                f"line {marked[','][0][0]} has {commas[0]!r}, whose comma may mark decimals or "
                "thousands; save it with decimal points and no thousands separators"
            )
        return "," if commas else "."

    def _orientation(self) -> str:
        layout = (self.settings.layout or "").upper()
        if layout not in ("", "NL", "LN"):
            raise AmbiguousInputError(
                f"the layout of a table is NL (rows) or LN (columns); got {layout}"
            )
        if not layout and 1 < len(self._columns) < 8:
            raise AmbiguousInputError(
                f"it has only {len(self._columns)} columns; give layout LN if they are the "
                "signals or NL if its rows are, and delimiter ';' if its commas mark decimals"
            )
        return layout or ("LN" if len(self._columns) == 1 else "NL")

    def _numbers(self, row: Row) -> np.ndarray:
        line, cells = row
        if not self._columns[-1] < len(cells) <= self._width:
            raise ValueError(f"line {line} has {len(cells)} cells, and the table has {self._width}")
        wanted, other_mark = [cells[k] for k in self._columns], ",."[self._decimal == ","]
        for cell in wanted:
            if other_mark in cell or not _NUMBER.fullmatch(cell):
                raise ValueError(
                    f"line {line} has {cell!r}, which is not a number like 1{self._decimal}5"
                )
        with np.errstate(over="ignore"):
            return np.array([float(c.replace(",", ".").replace("−", "-")) for c in wanted]).astype(
                np.float32
            )


def _mostly_numbers(cells: list[str]) -> bool:
    """A row with a few bad cells is broken data, and must not pass for a header."""
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= len(cells)


def _table_likeness(rows: list[Row]) -> tuple[bool, int]:
    numeric = [cells for _, cells in rows if _mostly_numbers(cells)]
    return any(len(cells) > 1 for cells in numeric), len(numeric) > 0


def _counts_up(cells: list[str]) -> bool:
    numbers = cells[1:] if not cells[0] else cells
    return len(numbers) > 1 and any(
        numbers == [str(k + s) for k in range(len(numbers))] for s in (0, 1)
    )
