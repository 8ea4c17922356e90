"""An item's target, which is a number to predict, and its group, such as its subject."""

import re
from typing import Any

import numpy as np

from ..._text import composed
from ..readers.tables.numbers import numbers_in
from .classes import MISSING, Labels, is_plain_number, named, whole_number


def targets_from(values: Any, origin: str, decimal: str | None = None) -> np.ndarray:
    """One number for each value, and NaN for one that is missing."""
    array = np.asarray(values).reshape(-1)
    if array.dtype.kind in "fiub":
        return array.astype(np.float64)
    cells = [(origin, cell.strip()) for cell in array.astype(str).tolist()]
    return numbers_in(cells, decimal, "and targets are numbers; for classes give label_column")


def groups_from(values: Any, origin: str) -> Labels:
    """Groups keep their spelling, unless all are plainly whole numbers, such as 3.0."""
    distinct, places = np.unique(np.asarray(values).reshape(-1), return_inverse=True)
    names = [group_name(value) for value in distinct.tolist()]
    if all(is_plain_number(n) and whole_number(n) is not None for n in names if n is not None):
        names = [name and str(whole_number(name)) for name in names]
    found = named(names, origin)
    return found._replace(codes=found.codes[places])


def group_name(value: object) -> str | None:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    return None if value is None or text.lower() in MISSING else composed(text)


def names_of(labels: Labels) -> list[str | None]:
    names = [*labels.names, None]
    return [names[code] for code in labels.codes.tolist()]


def compiled(pattern: str, setting: str) -> re.Pattern[str]:
    try:
        return re.compile(composed(pattern))
    except re.error as error:
        raise ValueError(f"{setting} {pattern} is no regular expression: {error}") from None


def found_in(path: str, pattern: re.Pattern[str], group: str) -> str:
    """What a pattern's group of this name, or else its first, matches in a file's name.

    A pattern with a slash in it is matched against the whole path.
    """
    return first_group(path if "/" in pattern.pattern else path.rsplit("/")[-1], pattern, group)


def first_group(text: str, pattern: re.Pattern[str], group: str) -> str:
    """Return the match of the named group, or else the first group, or else the whole; or ""."""
    found = pattern.search(composed(text))
    return (found and found[group if group in pattern.groupindex else min(pattern.groups, 1)]) or ""


def group_in(path: str, pattern: str) -> str:
    """Return the group that the pattern finds in a file's name.

    No match is an error, since a file in a group of its own could leak across a split.
    """
    if group := found_in(path, compiled(pattern, "group_pattern"), "group"):
        return group
    raise ValueError(f"group_pattern {pattern} does not match {path}")
