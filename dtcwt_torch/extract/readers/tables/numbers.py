"""Parses the numbers in tables: with a decimal point or comma, and any thousands separators."""

import re
from collections.abc import Sequence

import numpy as np

from ...errors import AmbiguousInputError
from ...labels.classes import MISSING

# Where a cell is, in words, and its text.
Cell = tuple[str, str]
_NUMBER = r"[-+−]?((\d+{0}?\d*|{0}\d+)([eE][-+]?\d+)?|(?i:nan|inf|infinity))"
_WITH_EITHER_MARK = re.compile(_NUMBER.format("[.,]"), re.ASCII)
_WITH_BOTH_MARKS = re.compile(r"[-+−]?\d{1,3}([.,]\d{3})+[.,]\d+")
_THOUSANDS_MARKS = {".": ",", ",": "."}


def number_pattern(decimal: str) -> str:
    return _NUMBER.format(f"[{decimal}]")


def thousands_pattern(decimal: str) -> tuple[str, str]:
    """A regular expression for a number in groups of three digits, and one for their separator."""
    separator = f"[{_THOUSANDS_MARKS[decimal]}' \u2019\xa0\u202f]"
    return rf"[-+−]?[1-9]\d?\d?({separator}\d\d\d)+([{decimal}]\d*)?", separator


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(_WITH_EITHER_MARK.fullmatch(cell) or _WITH_BOTH_MARKS.fullmatch(cell))


def is_text(cell: str) -> bool:
    return not is_number(cell) and cell.lower() not in MISSING


def is_spreadsheet_error(cell: str) -> bool:
    """Whether a cell is a failed formula, such as #DIV/0!, which is no comment and no heading."""
    return re.fullmatch(r"#([A-Z/0]+[!?]|N/A)", cell) is not None


def decimal_mark(cells: Sequence[Cell], delimiter: str = "") -> str:
    """Return the decimal mark that the cells use. Raises if it is ambiguous."""
    numbers = [(place, text) for place, text in cells if is_number(text) and text[-1].isdigit()]
    commas, points = ([cell for cell in numbers if mark in cell[1]] for mark in ",.")
    advice = "give decimal = point or comma, and the other mark then separates thousands"
    if commas and points:
        examples = dict.fromkeys([commas[0], points[0]])
        found = " and ".join(f"{place} has {text!r}" for place, text in examples)
        raise AmbiguousInputError(
            f"{found}, and numbers need one decimal mark; with thousands separators, {advice}"
        )
    in_thousands = re.compile(thousands_pattern(".")[0])
    if commas and delimiter != ";" and all(in_thousands.fullmatch(text) for _, text in commas):
        place, text = commas[0]
        raise AmbiguousInputError(
            f"{place} has {text!r}, whose comma may mark decimals or thousands; {advice}"
        )
    return "," if commas else "."


def numbers_in(cells: Sequence[Cell], decimal: str | None, problem: str) -> np.ndarray:
    """The cells' values, with NaN for missing ones. `problem` ends the error for any other text."""
    mark, values = decimal or decimal_mark(cells), np.full(len(cells), np.nan)
    number, (in_thousands, separator) = number_pattern(mark), thousands_pattern(mark)
    for k, (place, text) in enumerate(cells):
        is_grouped = decimal is not None and re.fullmatch(in_thousands, text)
        digits = re.sub(separator, "", text) if is_grouped else text
        if re.fullmatch(number, digits, re.ASCII):
            values[k] = float(digits.replace(",", ".").replace("−", "-"))
        elif text.lower() not in MISSING:
            raise AmbiguousInputError(f"{place} has {text!r}, {problem}")
    return values
