"""Reads tables of annotations: BIDS events, Raven's selections, Audacity's labels and the like."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import AmbiguousInputError, abbreviated_list
from ..readers.tables import syntax
from ..readers.tables.numbers import decimal_mark, is_number, is_spreadsheet_error, numbers_in
from ..readers.tables.syntax import Row
from ..settings import TIME_UNITS, Settings
from ..units import narrowed, time_unit_in
from .annotations import Annotations
from .classes import LABEL_WORDS
from .columns import column_number, plain_name

_UNIT = r"(_?time)?(_(s|secs?|seconds|ms|samples?))?"
_HEADINGS = {
    "onset": re.compile(rf"((recording|event)_)?(onset|start|begin){_UNIT}"),
    "duration": re.compile(rf"(event_)?duration{_UNIT}"),
    "end": re.compile(rf"(event_)?(offset|end|stop){_UNIT}"),
    # In Raven's table for several files, this is the onset in the file that a row names.
    "onset in file": re.compile("file_offset"),
}
_CLASS_WORDS = (
    *("trial_type", *LABEL_WORDS[:-1], "annotation", "event_label", "species", "stage"),
    *("sleep_stage", "event_type", "event", "description", "type", "value"),
)
# Raven's own columns, and BIDS's sample numbers.
_OTHER_COLUMNS = ("selection", "view", "channel", "end_file", "sample")
_FILE = re.compile(r"(begin_|audio_)?(file(_?name)?|path|record(ing)?)")
_ROWS_TO_RECOGNISE = 50


class AnnotationTable:
    """A table with a row for each annotation. With no header, it has Audacity's three columns.

    Attributes:
        columns: The number of its column of onsets, and of durations or ends if it has one.
    """

    def __init__(self, path: Path, delimiter: str, header: Row | None) -> None:
        self.path, self._delimiter = path, delimiter
        self._last_heading_line, self.header = header or (0, [])
        self.columns = _time_columns(self.header) if header else {"onset": 0, "end": 1}

    @staticmethod
    def recognised(path: Path) -> "AnnotationTable | None":
        """Open a file as a table of annotations, or return None. Only its first rows are read."""
        try:
            # A header shows the delimiter even if the rows below it are uneven.
            for delimiter in (*"\t;,|", syntax.delimiter_of_text(path)):
                rows = list(
                    itertools.islice(syntax.trimmed_rows(path, delimiter), _ROWS_TO_RECOGNISE)
                )
                if header := next(filter(_is_header, rows), None):
                    return AnnotationTable(path, delimiter, header)
        except (ValueError, OSError):
            return None
        table = AnnotationTable(path, delimiter, None)
        rows = table._annotation_rows(rows)
        spans = [cells for _, cells in rows if len(cells) > 1 and all(map(is_number, cells[:2]))]
        if not rows or spans[:1] != [rows[0].cells] or not any(len(cells) > 2 for cells in spans):
            return None
        values = [syntax.values_of(cells) for cells in spans]
        are_spans = all(len(own) <= 3 and own[0] <= own[1] for own in values)
        return table if are_spans and not _are_samples(values) else None

    def rows(self) -> list[Row]:
        rows = syntax.trimmed_rows(self.path, self._delimiter)
        return self._annotation_rows([row for row in rows if row.line > self._last_heading_line])

    def _annotation_rows(self, rows: list[Row]) -> list[Row]:
        """Leave out titles, comments, totals, and the frequencies that Audacity puts after a \\."""
        rows = [row for row in rows if row.cells and not self._is_comment(row)]
        rows = list(
            itertools.dropwhile(lambda r: len(r.cells) == 1 and syntax.is_footer(r.cells), rows)
        )
        return rows[:-1] if rows and syntax.is_footer(rows[-1].cells) else rows

    def _is_comment(self, row: Row) -> bool:
        first, onset = row.cells[0], cell_of(row, self.columns["onset"])
        is_marked = first.startswith(("\\", "#")) and not is_spreadsheet_error(first)
        return is_marked and not is_number(onset)

    def may_name_files(self, column: int) -> bool:
        if not self.header or column >= len(self.header) or column in self.columns.values():
            return False
        return plain_name(self.header[column]) not in (
            *_CLASS_WORDS,
            "selection",
            "channel",
            "sample",
        )

    def is_for_several_files(self) -> bool:
        columns = [k for k, name in enumerate(self.header) if _FILE.fullmatch(plain_name(name))]
        return any(len({cell_of(row, k) for row in self.rows()}) > 1 for k in columns)

    def annotations(
        self, rows: Sequence[Row], settings: Settings, rate: float | None
    ) -> Annotations:
        """Parse rows into annotations. `rate` is the recording's, for times given in samples."""
        for line, cells in rows:
            if any("\n" in cell and cell.count(self._delimiter) > 1 for cell in cells):
                raise AmbiguousInputError(
                    f"{self.path.name} has a quote that runs on over other rows, up to line "
                    f"{line}; close it or remove it"
                )
            if self.header and len(cells) > len(self.header):
                raise AmbiguousInputError(
                    f"line {line} of {self.path.name} has {len(cells)} cells, and its header has "
                    f"{len(self.header)}; put quotes around any cell that has the delimiter in it"
                )
        times = self._times(rows, settings, rate)
        onsets = times["onset"]
        for row in np.flatnonzero(np.isinf(onsets)).tolist():
            raise AmbiguousInputError(
                f"line {rows[row].line} of {self.path.name} begins at infinity"
            )
        durations = times.get("duration", times.get("end", onsets) - onsets)
        for row in np.flatnonzero(durations < 0).tolist():
            raise AmbiguousInputError(
                f"line {rows[row].line} of {self.path.name} ends before it begins; mend it, or "
                "give the table a header of onset, duration and label"
            )
        texts, origin = self._classes(rows, settings)
        onsets = times.get("onset in file", onsets)
        return Annotations.of(onsets, np.nan_to_num(durations), texts, origin)

    def _times(
        self, rows: Sequence[Row], settings: Settings, rate: float | None
    ) -> dict[str, np.ndarray]:
        """Return the values of each of `columns`, in seconds."""
        cells = {
            role: [(f"line {r.line} of {self.path.name}", cell_of(r, k)) for r in rows]
            for role, k in self.columns.items()
        }
        every_cell = [cell for column in cells.values() for cell in column]
        decimal = settings.decimal_mark() or decimal_mark(every_cell, self._delimiter)
        units = {r: self._unit_of(self.header[k]) for r, k in self.columns.items() if self.header}
        times = {}
        for role, column in cells.items():
            unit = units.get(role) or units.get("onset") or "s"
            if unit == "samples" and rate is None:
                raise AmbiguousInputError(f"{self.path.name} counts in samples; give sample_rate")
            seconds = TIME_UNITS.get(unit) or 1 / (rate or 1)
            times[role] = seconds * numbers_in(column, decimal, "where a number of seconds belongs")
        return times

    def _unit_of(self, heading: str) -> str | None:
        unit = time_unit_in(heading)
        if unit is None and narrowed(heading).endswith((")", "]")):
            raise AmbiguousInputError(
                f"{self.path.name} has the column {heading!r}, whose unit is unknown; give times "
                "in s, ms or samples"
            )
        return unit

    def _classes(self, rows: Sequence[Row], settings: Settings) -> tuple[list[str], str]:
        """Return each row's class, and a description of where the classes were found."""
        if not self.header:
            # A label may have the delimiter in it.
            return [self._delimiter.join(row.cells[2:]) for row in rows], "label tracks"
        column = self._class_column(rows, settings)
        texts = ["event" if column is None else cell_of(row, column) for row in rows]
        where = "the rows" if column is None else f"column {self.header[column]!r}"
        return texts, f"{where} of the annotations"

    def _class_column(self, rows: Sequence[Row], settings: Settings) -> int | None:
        """Return the index of the column of classes, or None if no column can hold them."""
        header, names = self.header, [plain_name(name) for name in self.header]
        if settings.label_column not in (None, "none"):
            try:
                return column_number(settings.label_column, header, len(header), "label_column")
            except AmbiguousInputError as error:
                raise AmbiguousInputError(f"{self.path.name}: {error}") from None
        if word := next((word for word in _CLASS_WORDS if word in names), None):
            return names.index(word)
        others = [
            k
            for k, name in enumerate(names)
            if name and k not in self.columns.values() and name not in _OTHER_COLUMNS
            if not (_FILE.fullmatch(name) or re.search("freq|delta", name))
        ]
        if len(others) > 1:
            listed = abbreviated_list([header[k] for k in others], 12)
            raise AmbiguousInputError(
                f"{self.path.name} has the columns {listed}; name the one with the classes with "
                "label_column"
            )
        return others[0] if others else None


def cell_of(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _are_samples(rows: list[list[float]]) -> bool:
    """Whether rows of three numbers are a recording, and not a start, an end and a class."""
    if len(rows) < 8 or any(len(row) != 3 for row in rows):
        return False
    starts, ends, classes = np.array(rows).T
    return bool((classes != np.rint(classes)).any() or (ends[:-2] > starts[2:]).mean() > 0.9)


def _is_header(row: Row) -> bool:
    is_names = len(row.cells) > 1 and not any(map(is_number, row.cells))
    return is_names and "onset" in _time_columns(row.cells)


def _time_columns(header: list[str]) -> dict[str, int]:
    """Map each role in `_HEADINGS`, such as "onset", to the index of its column, if it has one."""
    names = [plain_name(name) for name in header]
    found = {
        role: k
        for role, pattern in _HEADINGS.items()
        for k, name in reversed(list(enumerate(names)))
        if pattern.fullmatch(name)
    }
    # A signal has a column called time too, but no durations, and more than a class beside it.
    is_list_of_events = len(names) == 2 and any(name in _CLASS_WORDS[:-1] for name in names)
    for name in ("time", "sample"):
        if "onset" not in found and name in names and ("duration" in found or is_list_of_events):
            found["onset"] = names.index(name)
    return found
