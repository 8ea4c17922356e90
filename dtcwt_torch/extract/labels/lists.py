"""Labels in a file of their own: a table of file names and classes, or a plain list."""

import itertools
import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._text import composed
from ..errors import AmbiguousInputError
from ..listing import Listing
from ..readers.tables.syntax import delimiter_of_text, trimmed_rows
from ..settings import Column, Settings
from .classes import Labels, from_values
from .columns import column_number, named_column

_ROWS_TO_FIND_THE_NAMES = 5000


def values_in(path: Path) -> np.ndarray:
    """The values of an .npy file or of a table, less the table's index column if it has one."""
    if path.suffix.lower() == ".npy":
        return np.load(path, mmap_mode="r", allow_pickle=False)
    rows = _rows(path)
    is_indexed = all(len(row) == 2 and row[0] == str(k) for k, row in enumerate(rows[1:]))
    return np.array([row[-1] for row in rows] if is_indexed else rows)


def in_order(values: np.ndarray, count: int, origin: str) -> Labels | None:
    """Labels from a list, or None unless it has one for each item, perhaps after a header."""
    if values.ndim and len(values) == count + 1 and values.dtype.kind == "U":
        values = values[1:]
    return from_values(values, origin) if count in (values.size, *values.shape[:1]) else None


class NameTable:
    """A table whose rows are matched to the files of a listing by a column of file names.

    Attributes:
        rows_of_files: The rows that name each file, by the index of the file in the listing.
    """

    def __init__(self, path: Path, listing: Listing) -> None:
        self.path, self.listing, rows = path, listing, _rows(path)
        self._root, self._folders = listing.root.resolve(), _parts(str(path.parent.resolve()))
        self._files: dict[str, list[int]] = defaultdict(list)
        for number, name in enumerate(listing.names):
            self._files[_parts(name)[-1]].append(number)
            self._files[_parts(Path(name).stem)[-1]].append(number)
        self._subjects: dict[str | None, list[int]] = defaultdict(list)
        for number, name in enumerate(listing.names):
            self._subjects[listing.subject_of(name)].append(number)
        self.width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        # A title is shorter than the rows below it.
        rows = rows[next((k for k, row in enumerate(rows) if len(row) >= self.width), 0) :]
        rows = [row + [""] * (self.width - len(row)) for row in rows]
        scores = [
            self._names_in({row[k] for row in rows[:_ROWS_TO_FIND_THE_NAMES]})
            for k in range(self.width)
        ]
        self.name_column = scores.index(max(scores)) if scores else 0
        self.rows_of_files: dict[int, list[list[str]]] = defaultdict(list)
        self._unclear: str | None = None
        for row in rows:
            files = self.files_called(row[self.name_column])
            if len(files) > 1 and row[self.name_column] not in self._subjects:
                self._unclear = row[self.name_column]
            for number in files:
                self.rows_of_files[number].append(row)
        has_header = rows and not self.files_called(rows[0][self.name_column])
        self.header = rows[0] if has_header else []

    def number_of(self, column: Column | None) -> int | None:
        """The number of a column, or None if there is no such column."""
        try:
            return None if column is None else column_number(column, self.header, self.width, "")
        except AmbiguousInputError:
            return None

    def free_columns(self, settings: Settings) -> list[int]:
        """Return the columns that may hold classes: all but file names, targets and groups."""
        taken = map(self.number_of, (settings.target_column, settings.group_column))
        return sorted(set(range(self.width)) - {self.name_column, *taken})

    def labels(self, settings: Settings) -> Labels | None:
        """A label for each file, or None if the table does not show which column has them."""
        column, others = settings.label_column, self.free_columns(settings)
        self.check_names()
        if column is not None:
            return self._labels_in(column_number(column, self.header, self.width, "label_column"))
        if len(others) == 1 and self.number_of(settings.target_column) is None:
            return self._labels_in(others[0])
        found = named_column(self.header, others, self._labels_in)
        return None if found is None else self._labels_in(found)

    def cells_in(self, column: int) -> list[str]:
        """Each file's cell in this column, which is empty if the table lacks the file."""
        self.check_names()
        values = [""] * len(self.listing.names)
        for number, (row, *repeats) in self.rows_of_files.items():
            values[number] = row[column]
            if any(other[column] != row[column] for other in repeats):
                raise AmbiguousInputError(
                    f"{self.path} gives {row[self.name_column]} several classes, and a store "
                    "holds one; keep one row for each file, or give labels = none"
                )
        return values

    def check_names(self) -> None:
        """Raise if a name in the table matches several files."""
        if self._unclear is not None:
            raise AmbiguousInputError(
                f"{self.path} names {self._unclear!r}, and several files are called that; give "
                "their paths in it, or extract one folder at a time"
            )

    def _labels_in(self, column: int) -> Labels:
        name = repr(self.header[column]) if self.header else column
        return from_values(self.cells_in(column), f"column {name} of {self.path.name}")

    def _names_in(self, cells: set[str]) -> tuple[int, int]:
        """How many cells name files. Class numbers may match too, so suffixes break a tie."""
        found = [
            cell for cell in cells if _parts(cell)[-1] in self._files or cell in self._subjects
        ]
        return len(found), sum("." in cell for cell in found)

    def files_called(self, cell: str) -> list[int]:
        """The files whose paths end most like this cell, or all those of a BIDS subject.

        A file in the table's own folder is preferred.
        """
        if cell in self._subjects:
            return self._subjects[cell]
        parts, ranks = _parts(cell), {}
        for number in self._files.get(parts[-1], ()):
            folders = _parts(str((self._root / self.listing.names[number]).parent))
            pairs = zip(folders[::-1], parts[-2::-1], strict=False)
            shared = len(list(itertools.takewhile(lambda pair: pair[0] == pair[1], pairs)))
            # A folder that both name must agree: train/1.png is not test/1.png.
            if shared >= min(len(parts) - 1, self.listing.names[number].count("/")):
                ranks[number] = (folders == [*self._folders, *parts[:-1]], shared)
        return [number for number, rank in ranks.items() if rank == max(ranks.values())]


def _parts(path: str) -> list[str]:
    parts = composed(path).lower().replace("\\", "/").split("/")
    return [part for part in parts if part != "."] or [""]


def _rows(path: Path) -> list[list[str]]:
    if path.suffix.lower() != ".jsonl":
        return [row.cells for row in trimmed_rows(path, delimiter_of_text(path))]
    records = [json.loads(line) for line in path.read_bytes().splitlines() if line.strip()]
    keys: Sequence[str] = list(dict.fromkeys(key for record in records for key in record))
    cells = [["" if r.get(key) is None else str(r[key]) for key in keys] for r in records]
    return [list(keys), *cells]
