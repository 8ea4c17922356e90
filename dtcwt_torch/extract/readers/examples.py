"""Takes apart what a Python program gives: arrays with their labels, and the items of a dataset."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.utils.data import TensorDataset

from ..labels.classes import LABEL_WORDS
from ..settings import Settings

_INPUT_KEYS = ("image", "audio", "signal", "input", "x")
_RATES = {rate * 2**k for rate in (4000, 6000, 11025) for k in range(7)}
# The key under which `(X, y, groups)` passes each group on.
_GROUP = "group in a tuple"


class Example(NamedTuple):
    """The fields of a dataset's item. All but the input `x` are numbers, text or None."""

    x: Any
    label: Any = None
    rate: Any = None
    target: Any = None
    group: Any = None


class _Rows:
    """`(X, y)` or `(X, y, groups)` as a dataset."""

    def __init__(self, inputs: Any, *columns: Any) -> None:
        self._inputs, self._columns = inputs, [np.asarray(column) for column in columns]
        labels = self._columns[0]
        if labels.ndim == 2 and labels.shape[1] > 1:  # One-hot rows.
            self._columns[0] = labels.argmax(1)

    def __len__(self) -> int:
        return len(self._inputs)

    def __getitem__(self, index: int) -> dict[str, Any]:
        cells = [column[index] for column in self._columns]
        return {"x": self._inputs[index], **dict(zip(("y", _GROUP), cells, strict=False))}


def as_dataset(source: Any) -> Any:
    """Wrap `(X, y)` or `(X, y, groups)` as a dataset, and convert pandas objects to arrays."""
    if not isinstance(source, tuple | list) or len(source) not in (2, 3):
        return _positional(source)
    inputs, *columns = map(_positional, source)
    if not _has_rows(inputs) or not all(map(_is_column, columns)):
        return source
    if lengths := {len(column) for column in columns} - {len(inputs)}:
        raise ValueError(f"the source has {len(inputs)} items and {lengths.pop()} labels or groups")
    return _Rows(inputs, *columns)


def is_in_memory(dataset: Any) -> bool:
    """Whether the dataset holds its items in memory, so that reading them all is cheap."""
    return isinstance(dataset, _Rows | list | tuple | TensorDataset)


def doubt_about_targets(source: Any) -> list[str]:
    """Warn if a tuple of arrays may be `(X, Y)` with several targets for each item.

    Such a tuple looks like two items of one height. Raises if the shapes leave no doubt.
    """
    if not isinstance(source, tuple) or len(source) not in (2, 3):
        return []
    first, second = (tuple(getattr(part, "shape", ())) for part in source[:2])
    if len(first) < 2 or len(second) != 2 or first[0] != second[0] or first == second:
        return []
    advice = "give one column of Y: a store has one label or target for each item"
    if len(first) > 2 or (len(source) == 3 and getattr(source[2], "ndim", 1) == 1):
        raise ValueError(f"the source is (X, Y) of the shapes {first} and {second}; {advice}")
    return [
        f"the source was read as {len(source)} items, of the shapes {first} and {second}. "
        f"If that is right, give them in a list. If it is (X, Y), {advice}"
    ]


def _positional(value: Any) -> Any:
    """Convert a pandas object, which indexes by label, to an array that indexes by position."""
    return value.to_numpy() if hasattr(value, "iloc") else value


def _has_rows(value: Any) -> bool:
    if isinstance(value, list):
        return bool(value) and all(_scalar(row) is None for row in value[:2])
    return getattr(value, "ndim", 0) > 1


def _is_column(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(_scalar(cell) is not None for cell in value)
    shape: tuple[int, ...] = getattr(value, "shape", ())
    if len(shape) == 2 and shape[1] > 1:
        return bool(((value == 0) | (value == 1)).all() and (value.sum(1) == 1).all())
    return len(shape) in (1, 2)


def split_item(item: Any, settings: Settings, has_rate: bool, is_batch: bool) -> Example:
    """Split a dataset's item into its input, label, sample rate, target and group.

    `is_batch` says that a loader's own `collate_fn` has put the item in a batch of one.
    """
    named = (settings.target_column, settings.group_column)
    if isinstance(item, Mapping):
        inputs = [value for key, value in item.items() if key in _INPUT_KEYS]
        if len(inputs) != 1:
            raise ValueError(
                f"it needs one key of image, audio, signal, input or x, and has {list(item)}"
            )
        keys = [key for key in ("label", "y", *LABEL_WORDS) if key in item and key not in named]
        target, group = item.get(named[0]), item.get(named[1] or _GROUP)
        fields = [inputs[0], item[keys[0]] if keys else None, None, target, group]
    elif isinstance(item, tuple | list) and not _is_samples(item):
        x, *rest = item
        rate = rest.pop(0) if has_rate and rest else None
        details = [item[k] if isinstance(k, int) else None for k in named]
        is_target = isinstance(named[0], int) and named[0] % len(item) == 1 + has_rate
        fields = [x, rest[0] if rest and not is_target else None, rate, *details]
    else:
        fields = [item]
    x, *others = [part[0] if is_batch and part is not None else part for part in fields]
    return Example(x, *map(_scalar, others))


def _is_samples(item: Sequence[Any]) -> bool:
    """Whether a sequence is itself a signal: numbers, or a list of them for each channel."""
    if all(isinstance(row, list) for row in item):
        return len({len(row) for row in item}) == 1
    return isinstance(item[0], numbers.Real)


def _scalar(value: Any) -> Any:
    if isinstance(value, torch.Tensor | np.ndarray | np.generic):
        value = value.item() if math.prod(value.shape) == 1 else None
    return value if isinstance(value, numbers.Real | str) else None


def has_rates(examples: list[Example]) -> bool:
    """Whether every item is a signal followed by its sample rate, as in torchaudio.

    Each example's `x` must hold the input's number of axes, in place of the input.
    """
    return bool(examples) and all(each.x in (1, 2) and each.label in _RATES for each in examples)
