"""Picks a file's arrays or channels by the `key` setting."""

import fnmatch
import math
import re
from collections.abc import Sequence

from ..errors import AmbiguousInputError, some
from ..labels.pairs import names_labels
from ..settings import Settings
from .containers.base import Variable

_MOST_NAMES_SHOWN = 20


def matches(key: str, names: Sequence[str]) -> list[str]:
    """Those that a name, a glob, or a list of them with commas picks. None if any part misses."""
    found: list[str] = []
    for part in [key] if key in names else [part.strip() for part in key.split(",")]:
        own = [part] if part in names else [n for n in names if fnmatch.fnmatchcase(n, part)]
        if not own:
            return []
        found += own
    return list(dict.fromkeys(found))


def beside(name: str, key: str, names: Sequence[str]) -> str | None:
    """The variable of this name in the same group or struct as `key`, or else anywhere."""
    sibling = re.sub(r"[^/.]*$", "", key, count=1) + name
    found = [sibling] if sibling in names else matches(name, names)
    return found[0] if len(found) == 1 else None


def chosen_arrays(variables: dict[str, Variable], settings: Settings) -> list[str]:
    """Those that hold the items. Scalars, text and labels are passed over unless they are named."""
    names, key = list(variables), settings.key
    if names == [""] or key in names:
        return [key if key in names else ""]
    named = (settings.labels, settings.target_column, settings.group_column)
    found = [
        name
        for name in (names if key is None else matches(key, names))
        if math.prod(variables[name].shape) > 1
        and variables[name].dtype.kind not in "SU"
        and not any(beside(str(other), name, names) == name for other in named if other)
    ]
    plain = [name for name in found if not names_labels(name)]
    if key is not None and plain:  # A glob for acc_x and acc_z means acc_y too.
        shapes = {variables[name].shape for name in plain}
        return [name for name in found if variables[name].shape in shapes]
    if len(plain or found) == 1 or (key is not None and found):
        return plain or found
    if len(names) == 1 and key is None:
        return names
    if not names:
        raise ValueError("it holds no arrays")
    shown = some(sorted(names, key=lambda name: name not in plain), _MOST_NAMES_SHOWN)
    missed = f"key is {key!r}, and " if key else ""
    raise AmbiguousInputError(f"{missed}it holds the arrays {shown}; name one with key")


def chosen_channels(names: list[str], rates: list[float], key: str | None) -> list[int]:
    """The numbers of those that `key` picks, or of all. They must have one rate."""
    picked = names if key is None else matches(key, names)
    if not picked:
        shown = some(names, _MOST_NAMES_SHOWN)
        raise AmbiguousInputError(f"it has the channels {shown}; name some with key")
    numbers = [k for name in picked for k, own in enumerate(names) if own == name]
    numbers = list(range(len(names))) if key is None else numbers
    if len({rates[k] for k in numbers}) > 1:
        by_rate = [
            f"{some([names[k] for k in numbers if rates[k] == rate], 6)} at {rate:g} Hz"
            for rate in sorted({rates[k] for k in numbers}, reverse=True)
        ]
        raise AmbiguousInputError(
            f"its channels have different rates: {'; '.join(by_rate)}. Choose those of one rate "
            "with key, which takes names or globs with commas between"
        )
    return numbers
