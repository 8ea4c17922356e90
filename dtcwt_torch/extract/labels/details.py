"""An item's target, which is a number to predict, and its group, such as its subject."""

import re
from typing import Any

import numpy as np

from ..._text import composed
from ..errors import AmbiguousInputError
from .classes import MISSING, Labels, named


def targets_from(values: Any, origin: str) -> np.ndarray:
    """One number for each value, and NaN for one that is missing."""
    array = np.asarray(values).reshape(-1)
    if array.dtype.kind in "fiub":
        return array.astype(np.float64)
    targets = np.empty(len(array))
    for k, cell in enumerate(array.astype(str).tolist()):
        digits = cell.strip().replace(",", ".").replace("−", "-")
        try:
            targets[k] = np.nan if digits.lower() in MISSING else float(digits)
        except ValueError:
            raise AmbiguousInputError(
                f"{origin} has {cell!r}, and targets are numbers; for classes give label_column"
            ) from None
    return targets


def groups_from(values: Any, origin: str) -> Labels:
    """Unlike classes, groups may be any numbers."""
    distinct, places = np.unique(np.asarray(values).reshape(-1), return_inverse=True)
    found = named([group_name(value) for value in distinct.tolist()], origin)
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
    """A pattern's group of this name, or its first, in a file's name, or its path if it has a /."""
    found = pattern.search(composed(path if "/" in pattern.pattern else path.rsplit("/")[-1]))
    return (found and found[group if group in pattern.groupindex else min(pattern.groups, 1)]) or ""


def group_in(path: str, pattern: str) -> str:
    """A name that it misses is an error, since a group of its own could leak across a split."""
    if group := found_in(path, compiled(pattern, "group_pattern"), "group"):
        return group
    raise ValueError(f"group_pattern {pattern} does not match {path}")
