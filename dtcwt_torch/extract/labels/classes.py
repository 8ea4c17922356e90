"""Labels as a file has them, and the numbers that a store gives them."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._text import composed

# What a column or an array of labels is called, the surest first.
LABEL_WORDS = (
    "label", "labels", "class", "classes", "target", "targets", "category", "class_id", "classid",
    "class_name", "class_label", "label_id", "label_name", "y",
)  # fmt: skip
MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "?")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,2})?", re.IGNORECASE)
_MOST_KEPT_NUMBERS, _MOST_SHOWN = 2**20, 100


class NotClassesError(ValueError):
    """The values are measurements, or several for each item."""


class Labels(NamedTuple):
    """Item i has the class `names[codes[i]]`, or none if its code is -1.

    Attributes:
        origin: Where they were found, for the run to print.
        are_numbered: Whether they were integers from 0 up, which then keep their values.
    """

    names: list[str]
    codes: np.ndarray
    origin: str
    are_numbered: bool = False

    def repeated(self, counts: Sequence[int]) -> "Labels":
        """From one for each file to one for each of its items."""
        return self._replace(codes=np.repeat(self.codes, counts))

    def groups_like(self, other: "Labels") -> bool:
        """Whether the two differ only in what their classes are called."""
        pairs = np.unique(np.stack([self.codes, other.codes]), axis=1).shape[1]
        return pairs == len(np.unique(self.codes)) == len(np.unique(other.codes))


def named(names: Sequence[str | None], origin: str) -> Labels:
    """Classes in the order of the alphabet."""
    distinct = sorted({name for name in names if name is not None})
    codes: dict[str | None, int] = {name: k for k, name in enumerate(distinct)}
    return Labels(distinct, np.array([codes.get(name, -1) for name in names], np.int64), origin)


def from_values(values: Any, origin: str) -> Labels:
    """From text or whole numbers: (items,), (items, 1), or one-hot rows."""
    array = np.asarray(values)
    array = array.reshape(-1) if sum(n > 1 for n in array.shape) <= 1 else array
    if array.ndim == 2 and np.isin(array, (0, 1)).all() and (array.sum(1) == 1).all():
        array = array.argmax(1)
    if array.ndim != 1:
        raise NotClassesError(f"{origin} has shape {array.shape}, which is not one class an item")
    distinct, places = np.unique(array, return_inverse=True)
    names = [_class_name(value, origin) for value in distinct.tolist()]
    found = named(names, origin)
    are_numbered = (
        array.dtype.kind in "iub" and 0 <= array.min() <= array.max() < _MOST_KEPT_NUMBERS
    )
    return _in_order(found._replace(codes=found.codes[places], are_numbered=bool(are_numbered)))


def _class_name(value: object, origin: str) -> str | None:
    if isinstance(value, int):
        return str(int(value))
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    if "\ufffd" in text:
        raise ValueError(f"{origin} has {text!r}, which is not UTF-8; save it as UTF-8")
    if text.lower() in MISSING:
        return None
    digits = text.replace("−", "-")
    if not _NUMBER.fullmatch(digits):
        return text
    if re.fullmatch(r"[-+]?\d+", digits):
        return str(int(digits))
    number = float(digits.replace(",", "."))
    if not number.is_integer():
        raise NotClassesError(f"{origin} has {text}, which is not a class")
    return str(int(number))


def _in_order(labels: Labels) -> Labels:
    """Numbers by their value, and any other classes by the alphabet."""
    are_numbers = all(re.fullmatch(r"-?\d+", name) for name in labels.names)
    return renamed(labels, sorted(labels.names, key=int if are_numbers else str))


def renamed(labels: Labels, classes: list[str]) -> Labels:
    """The same labels, numbered by their places in a list that has them all."""
    numbers = np.array([*places_among(classes, labels.names), -1], np.int64)
    return labels._replace(names=classes, codes=numbers[labels.codes])


def places_among(classes: list[str], names: list[str]) -> list[int]:
    """A name's accents may be stored another way, as when two stores come from two systems."""
    places = {spelt(name): k for spelt in (composed, str) for k, name in enumerate(classes)}
    return [places[name if name in places else composed(name)] for name in names]


def joined(parts: Sequence[Labels | None], counts: Sequence[int]) -> Labels | None:
    """The labels of several files, of which some may have none."""
    present = [part for part in parts if part is not None]
    if not present:
        return None
    names = sorted({name for part in present for name in part.names})
    codes = [
        np.full(count, -1) if part is None else renamed(part, names).codes
        for part, count in zip(parts, counts, strict=True)
    ]
    origin = " and ".join(list(dict.fromkeys(part.origin for part in present))[:3])
    are_numbered = all(part.are_numbered for part in present)
    return _in_order(Labels(names, np.concatenate(codes), origin, are_numbered))


def numbered(labels: Labels, like: list[str]) -> Labels:
    """As a store has them. The classes of a store to be `like` come first."""
    if like:
        return renamed(labels, extended(like, labels.names))
    if labels.are_numbered:
        return renamed(labels, [str(k) for k in range(int(labels.names[-1]) + 1)])
    return labels


def extended(like: list[str], names: list[str]) -> list[str]:
    known = set(map(composed, like))
    new = [name for name in names if composed(name) not in known]
    if names and new == names:
        raise ValueError(
            f"none of the classes {', '.join(names[:5])} is among those of like, "
            f"{', '.join(like[:5])}; label both alike, or give labels = none"
        )
    return [*like, *new]


def summary(classes: list[str], labels: np.ndarray) -> str:
    """One line with the count of each class."""
    counts = Counter(dict(zip(*np.unique(labels, return_counts=True), strict=True)))
    unlabelled = counts.pop(-1, 0)
    if not counts:
        return "no classes were found, so every label is -1 (labels, label_column, label_pattern)"
    numbers = sorted({*counts, *range(len(classes))})
    shown = [f"{classes[k] if 0 <= k < len(classes) else k} ({counts[k]})" for k in numbers]
    rest = [f"and {len(shown) - _MOST_SHOWN} more"] * (len(shown) > _MOST_SHOWN)
    without = f"; {unlabelled} items have none, and the label -1" if unlabelled else ""
    return f"{len(shown)} classes: {', '.join(shown[:_MOST_SHOWN] + rest)}{without}"
