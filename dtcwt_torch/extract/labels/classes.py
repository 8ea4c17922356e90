"""Labels as a file has them, and the numbers that a store gives them."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from ..._text import composed

# What a column or an array of labels is called, the surest first.
LABEL_WORDS = (
    "label", "labels", "class", "classes", "target", "targets", "category", "class_id", "classid",
    "class_name", "class_label", "label_id", "label_name", "y",
)  # fmt: skip
MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "?")
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,2})?", re.IGNORECASE | re.ASCII)
_PLAIN_NUMBER = re.compile(r"[-+−]?(0|[1-9]\d*)([.,]\d*([eE][-+]?\d+)?)?", re.ASCII)
_MOST_KEPT_NUMBERS, _MOST_SHOWN = 2**20, 100


class NotClassesError(ValueError):
    """The values are measurements, or several for each item."""


class Labels(NamedTuple):
    """The classes of some items. Item i has the class `names[codes[i]]`, or none for code -1.

    Attributes:
        origin: Where they were found, for the run to print.
        are_numbered: Whether they were integers from 0 up, which then keep their values.
    """

    names: list[str]
    codes: np.ndarray
    origin: str
    are_numbered: bool = False

    def repeated(self, counts: Sequence[int]) -> "Labels":
        """Give each item the label of its file. `counts` has the items of each file."""
        return self._replace(codes=np.repeat(self.codes, counts))

    def same_partition_as(self, other: "Labels") -> bool:
        """Whether two sets of labels differ only in what their classes are called."""
        pairs = np.unique(np.stack([self.codes, other.codes]), axis=1).shape[1]
        return pairs == len(np.unique(self.codes)) == len(np.unique(other.codes))


def named(names: Sequence[str | None], origin: str) -> Labels:
    """Labels from a name, or None, for each item. Classes are in alphabetical order."""
    distinct = sorted({name for name in names if name is not None})
    codes: dict[str | None, int] = {name: k for k, name in enumerate(distinct)}
    return Labels(distinct, np.array([codes.get(name, -1) for name in names], np.int64), origin)


def from_values(values: Any, origin: str) -> Labels:
    """Labels from text or whole numbers: (items,), (items, 1), or one-hot rows.

    Text keeps its spelling until `numbered` has seen the labels of every file.
    """
    array = np.asarray(values)
    array = array.reshape(-1) if sum(n > 1 for n in array.shape) <= 1 else array
    if array.ndim == 2 and np.isin(array, (0, 1)).all() and (array.sum(1) == 1).all():
        array = array.argmax(1)
    if array.ndim != 1:
        raise NotClassesError(f"{origin} has shape {array.shape}, which is not one class an item")
    distinct, places = np.unique(array, return_inverse=True)
    found = named([_class_name(value, origin) for value in distinct.tolist()], origin)
    _refuse_measurements(found.names, len(array), origin)
    are_numbered = (
        array.dtype.kind in "iub" and 0 <= array.min() <= array.max() < _MOST_KEPT_NUMBERS
    )
    return found._replace(codes=found.codes[places], are_numbered=bool(are_numbered))


def declared(texts: Sequence[str], classes: Collection[str], origin: str) -> Labels:
    """Labels that a file states to be classes. Any of `classes` counts, even "NA" or "0.5"."""
    names = {text: _class_name(text, origin, classes) for text in set(texts)}
    return named([names[text] for text in texts], origin)


def _class_name(value: object, origin: str, classes: Collection[str] = ()) -> str | None:
    if isinstance(value, int) or (isinstance(value, float) and value.is_integer()):
        return str(int(value))
    text = (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()
    if "\ufffd" in text:
        raise ValueError(f"{origin} has {text!r}, which is not UTF-8; save it as UTF-8")
    return None if text.lower() in MISSING and text not in classes else text


def _refuse_measurements(names: list[str], count: int, origin: str) -> None:
    """Raise `NotClassesError` if the values look like measurements.

    Fractions are codes only among other text, and only if they are few or they repeat.
    """
    numbers = [name for name in names if _NUMBER.fullmatch(name)]
    fraction = next((name for name in numbers if whole_number(name) is None), None)
    are_nearly_all = len(numbers) > 0.9 * len(names) and 2 * len(numbers) > count
    if fraction is not None and (len(numbers) == len(names) or are_nearly_all):
        raise NotClassesError(f"{origin} has {fraction}, which is not a class")


def whole_number(name: str) -> int | None:
    """The integer that text such as "7", "07" or "7.0" spells, if it spells one."""
    if not _NUMBER.fullmatch(name) or len(name) > 100:
        return None
    number = Decimal(name.replace("−", "-").replace(",", "."))
    return int(number) if number == int(number) else None


def is_plain_number(name: str) -> bool:
    """Whether programs write a number this way. "01" and "1E2" are as likely to be codes."""
    return _PLAIN_NUMBER.fullmatch(name) is not None


def _respelt(labels: Labels, like: list[str]) -> Labels:
    """Respell and sort the classes: as integers if all are plainly integers, or else as text."""
    values = {name: whole_number(name) for name in labels.names}
    spellings = Counter(values.values())
    are_numbers = None not in spellings and all(
        is_plain_number(name) or spellings[value] == 1 for name, value in values.items()
    )
    known, names = set(like), []
    for name, value in values.items():
        is_known_as_number = value is not None and str(value) in known and spellings[value] == 1
        names.append(
            str(value) if name not in known and (are_numbers or is_known_as_number) else name
        )
    classes = sorted(set(names), key=(lambda name: whole_number(name) or 0) if are_numbers else str)
    return renumbered(labels._replace(names=names), classes)


def renumbered(labels: Labels, classes: list[str]) -> Labels:
    """Renumber labels by their places in `classes`, which must include all their names."""
    numbers = np.array([*places_among(classes, labels.names), -1], np.int64)
    return labels._replace(names=classes, codes=numbers[labels.codes])


def without_empty_classes(labels: Labels) -> Labels:
    kept = np.unique(labels.codes[labels.codes >= 0])
    codes = np.where(labels.codes < 0, -1, np.searchsorted(kept, labels.codes))
    return Labels([labels.names[k] for k in kept], codes, labels.origin)


def places_among(classes: list[str], names: list[str]) -> list[int]:
    """Each name's place among the classes, however its accents are encoded."""
    places = {spelt(name): k for spelt in (composed, str) for k, name in enumerate(classes)}
    return [places[name if name in places else composed(name)] for name in names]


def joined(parts: Sequence[Labels | None], counts: Sequence[int]) -> Labels | None:
    """Concatenate the labels of several files, of which some may have none."""
    present = [part for part in parts if part is not None]
    if not present:
        return None
    names = sorted({name for part in present for name in part.names})
    codes = [
        np.full(count, -1) if part is None else renumbered(part, names).codes
        for part, count in zip(parts, counts, strict=True)
    ]
    origin = " and ".join(list(dict.fromkeys(part.origin for part in present))[:3])
    are_numbered = all(part.are_numbered for part in present)
    return Labels(names, np.concatenate(codes), origin, are_numbered)


def numbered(labels: Labels, like: list[str]) -> Labels:
    """Number labels as a store does. The classes of the store that `like` names come first."""
    labels = _respelt(labels, like)
    if like:
        return renumbered(labels, extended(like, labels.names))
    if labels.are_numbered:
        return renumbered(labels, [str(k) for k in range(int(labels.names[-1]) + 1)])
    return labels


def extended(like: list[str], names: list[str]) -> list[str]:
    """Return the classes of `like`, then any new names. Raise if every name is new."""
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
    rest = [f"and {len(shown) - _MOST_SHOWN} more"] if len(shown) > _MOST_SHOWN else []
    without = f"; {unlabelled} items have none, and the label -1" if unlabelled else ""
    return f"{len(shown)} classes: {', '.join(shown[:_MOST_SHOWN] + rest)}{without}"
