"""How a text table is written: its delimiter, its decimal mark, and the lines above its numbers."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from ...._text import encoding_of
from ...errors import AmbiguousInputError
from ...settings import Settings
from .numbers import decimal_mark, is_number, is_spreadsheet_error, is_text

STRAY_MARKS = "\x1a\ufeff\0"
_UNIT = re.compile(r"[(\[].*[)\]]|\D{0,2}|m?sec(onds)?|min|\w+/\S+")
_TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)
# A comma comes late, since decimal commas would split well on it too.
_DELIMITERS = "\t;|, "
# Detection reads so many rows, or fewer if they are long, and so many cells of each.
_MOST_ROWS, _LEAST_ROWS, _MOST_CELLS, _CELLS_IN_A_ROW = 400, 8, 50_000, 64


class Row(NamedTuple):
    line: int
    cells: list[str]


class Syntax(NamedTuple):
    """How one table is written.

    Attributes:
        has_thousands: Whether its numbers may have separators between groups of digits.
        heading: The number of lines above its numbers.
        names, units: Of its columns, from the header and the row below it. Either may be empty.
    """

    delimiter: str
    decimal: str
    has_thousands: bool
    heading: int
    names: list[str]
    units: list[str]
    width: int
    doubts: list[str]


def opened(path: Path) -> IO[str]:
    with path.open("rb") as raw:
        encoding = encoding_of(raw.read(4))
    # Numbers are ASCII in every code page, so other bytes can only be in headings and labels.
    return path.open(encoding=encoding, errors="replace")


def rows_in(lines: Iterable[str], delimiter: str, before: int = 0) -> Iterator[Row]:
    """Yield the rows that are not blank. A space as the delimiter means any run of white space."""
    lines = (line.strip(STRAY_MARKS) for line in lines)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from (Row(before + reader.line_num, row) for row in reader if "".join(row).strip())
    except csv.Error as error:
        raise ValueError(f"line {before + reader.line_num}: {error}") from None


def rows_of(path: Path, delimiter: str, skipped: int = 0) -> Iterator[Row]:
    with opened(path) as file:
        yield from rows_in(itertools.islice(file, skipped, None), delimiter, skipped)


def is_footer(cells: list[str]) -> bool:
    """Whether a table's last row holds totals, or is a single remark."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if not filled:
        return False
    return bool(_TOTAL.fullmatch(filled[0])) or (len(filled) == 1 and _is_remark(filled[0]))


def _is_remark(cell: str) -> bool:
    return is_text(cell) and not cell[0].isdigit() and not cell.endswith(("!", "?"))


def delimiter_of_text(path: Path) -> str:
    """Return the delimiter that splits most rows alike, for a table that may have no numbers."""

    def evenness(delimiter: str) -> tuple[bool, int]:
        widths = Counter(len(row.cells) for row in _sample(path, delimiter))
        width, rows = widths.most_common(1)[0] if widths else (0, 0)
        return width > 1 and 2 * rows > widths.total(), delimiter != " "

    best = max(_DELIMITERS, key=evenness)
    return best if evenness(best)[0] else "\t"


def trimmed_rows(path: Path, delimiter: str) -> Iterator[Row]:
    """Rows with no white space around their cells, and no empty cells at their ends."""
    return (Row(line, _trimmed(cells)) for line, cells in rows_of(path, delimiter))


def detect(path: Path, settings: Settings) -> Syntax:
    """Detect how a table of numbers is written, where the settings do not say."""
    given = {"tab": "\t", "\\t": "\t", "space": " "}.get(
        settings.delimiter or "", settings.delimiter
    )
    if given is not None and len(given) != 1:
        raise AmbiguousInputError(f"delimiter must be one character, tab or space; got {given!r}")
    decimal, skipped = settings.decimal_mark(), settings.skip_rows or 0
    samples = {d: _sample(path, d, skipped) for d in given or _DELIMITERS}
    # Decimal commas can delimit too only if the numbers are in quotes, and then no other does.
    if decimal == "," and any(_table_likeness(rows)[1] for d, rows in samples.items() if d != ","):
        del samples[","]
    delimiter = max(samples, key=lambda d: _table_likeness(samples[d]))
    sample = samples[delimiter]
    if not _table_likeness(sample)[1]:
        raise ValueError("it has no rows of numbers")
    body = [row.cells for row in sample[len(sample) // 2 :]]
    heading = _heading(sample, body, settings.header)
    data = sample[heading:]
    if not data:
        raise ValueError("it has no rows of numbers")
    # Empty cells may pad short signals, so they count.
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    names, units = _names_and_units([row.cells for row in sample[:heading]], data)
    cells = [(f"line {line}", cell) for line, row in data[:50] for cell in row[:_CELLS_IN_A_ROW]]
    return Syntax(
        delimiter=delimiter,
        decimal=decimal or decimal_mark(cells, delimiter),
        has_thousands=decimal is not None,
        heading=sample[heading - 1].line if heading else skipped,
        names=names,
        units=units,
        width=max(width, len(names)),
        doubts=_stray_first_row(data) if settings.skip_rows is None else [],
    )


def _sample(path: Path, delimiter: str, skipped: int = 0) -> list[Row]:
    rows, cells = [], 0
    try:
        for line, row in itertools.islice(rows_of(path, delimiter, skipped), _MOST_ROWS):
            rows.append(Row(line, [cell.strip() for cell in row]))
            cells += len(row) + len(row[0]) // 8
            if cells > _MOST_CELLS and len(rows) >= _LEAST_ROWS:
                break
    except ValueError:  # With the wrong delimiter a long line is one huge cell.
        pass
    return rows


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _table_likeness(rows: list[Row]) -> tuple[bool, int]:
    """Score a delimiter by the rows that it gives, ignoring the first half as a possible preamble.

    Returns whether most rows split into cells of which a third are numbers, and 1 if any row has a
    number.
    """
    late = [row.cells[:_CELLS_IN_A_ROW] for row in rows[len(rows) // 2 :]]
    shares = [sum(map(is_number, cells)) / max(sum(map(bool, cells)), 1) for cells in late]
    split = sum(
        len(cells) > 1 and share >= 1 / 3 for cells, share in zip(late, shares, strict=True)
    )
    return 2 * split >= len(late) > 0, int(any(shares))


def _heading(sample: list[Row], body: list[list[str]], header: bool | None) -> int:
    """How many rows stand above the data. A row with a few bad cells is data, and is reported."""
    columns = [
        k
        for k in range(min(max(map(len, body)), _CELLS_IN_A_ROW))
        if 2 * sum(k < len(cells) and is_number(cells[k]) for cells in body) >= len(body)
    ]
    filled = {k for cells in body for k, cell in enumerate(cells[:_CELLS_IN_A_ROW]) if cell}
    first, follows_names = 0, False
    for index, (_, cells) in enumerate(sample):
        seen = [cells[k] for k in columns if k < len(cells) and cells[k]]
        texts = sum(map(is_text, seen))
        # A preamble may have numbers in every column, after a name where the data has nothing.
        has_a_name = 0 not in filled and is_text(cells[0])
        if len(seen) == len(columns) and not texts and not has_a_name:
            break
        # A row such as "Range,0,10" is heading if it is short, or if a row of names follows.
        is_names = texts == len(seen) >= len(columns) - 1
        is_short = texts > 0 and len(cells) < len(columns)
        # Below the names, a row that starts with a number or a date is data with a bad cell.
        starts_like_data = re.match(r"[-+.]?\d", cells[0]) or is_spreadsheet_error(cells[0])
        is_heading = is_names or (index == first and (is_short or 2 * texts >= len(seen)))
        if is_heading and not (follows_names and starts_like_data):
            first = index + 1
        follows_names = is_names and len(seen) == len(columns)
    rest = sample[first:]
    width = len(_trimmed(rest[0].cells)) if rest else 0
    has_names = first > 0 and width > 1 and _spans(sample[first - 1].cells, width - 1)
    if header is not None:
        return first + (header and not has_names)
    return first + (not has_names and len(rest) > 1 and _numbers_the_columns(rest))


def _numbers_the_columns(rows: list[Row]) -> bool:
    """Whether the first row has column numbers, or times or wavelengths, and is no signal."""
    (line, first), later = rows[0], [_trimmed(row.cells) for row in rows[1:_LEAST_ROWS]]
    first = _trimmed(first)
    steps = _steps(first)
    numbers = [cell for cell in first if is_number(cell)]
    counts = any(numbers == [str(k + start) for k in range(len(numbers))] for start in (0, 1))
    has_names = len(numbers) < len(first) and any(
        not is_number(cell) and all(k < len(cells) and is_number(cells[k]) for cells in later)
        for k, cell in enumerate(first)
    )
    if counts and has_names:
        return True
    if not ((counts and len(numbers) > 1) or (len(steps) >= 7 and _is_monotonic(steps))):
        return False
    if counts:
        is_plain = not all(cell.lstrip("-").isdigit() for cell in later[0] if is_number(cell))
    elif 2 * sum(_is_monotonic(_steps(cells)) for cells in later) >= len(later):
        return has_names  # The other rows rise or fall too.
    else:
        is_plain = has_names or np.ptp(steps) <= 0.05 * np.abs(steps).max()
    if not is_plain:
        raise AmbiguousInputError(f"line {line} may be column numbers or a signal; set header")
    return True


def values_of(cells: list[str]) -> list[float]:
    """The values of the cells that are numbers. The last mark in each is the decimal one."""
    texts = [cell.replace(",", ".").replace("−", "-") for cell in cells if is_number(cell)]
    return [float(text.replace(".", "", text.count(".") - 1)) for text in texts]


def _steps(cells: list[str]) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.diff(values_of(cells))


def _is_monotonic(steps: np.ndarray) -> bool:
    return bool((steps > 0).all() or (steps < 0).all())


def _spans(cells: list[str], width: int) -> bool:
    """A title may be padded with empty cells, and a header may have a few."""
    return len(cells) >= width and 2 * sum(map(bool, cells)) >= width


def _names_and_units(heading: list[list[str]], data: list[Row]) -> tuple[list[str], list[str]]:
    width = Counter(len(_trimmed(row.cells)) for row in data).most_common(1)[0][0]
    rows = list(itertools.takewhile(lambda cells: _spans(cells, width), heading[::-1]))
    if rows:
        # A row of units may follow the names.
        is_units = len(rows) > 1 and all(_UNIT.fullmatch(cell) for cell in rows[0])
        units = [cell.strip("()[]") for cell in rows[0]] if is_units else []
        return max(rows[is_units:], key=lambda cells: len(set(cells))), units
    # R gives its column of row names no name.
    firsts = [row.cells[0] for row in data]
    is_index = len(set(firsts)) == len(firsts) and all(c.isdigit() or is_text(c) for c in firsts)
    if heading and len(_trimmed(heading[-1])) == width - 1 and is_index:
        return ["", *_trimmed(heading[-1])], []
    return [], []


def _stray_first_row(data: list[Row]) -> list[str]:
    """A warning if the first row is far outside the rest, as a start time above the samples is."""
    first, *others = ([abs(n) for n in values_of(row.cells[:_CELLS_IN_A_ROW])] for row in data)
    largest = max((n for row in others for n in row if np.isfinite(n)), default=0)
    if len(others) < _LEAST_ROWS or not first or not 0 < 1000 * largest < min(first):
        return []
    return [
        f"line {data[0].line} was read as samples, and {min(first):g} is far from all that follow; "
        "give skip_rows, the number of lines above the header or the samples, which may be 0"
    ]
