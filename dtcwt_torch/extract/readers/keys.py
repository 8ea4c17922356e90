"""Picks a file's arrays or channels by the `key` and `drop_columns` settings."""

import fnmatch
import math
import re
from collections.abc import Sequence

from ..errors import AmbiguousInputError, abbreviated_list
from ..labels.columns import plain_name
from ..labels.pairs import names_labels
from ..settings import Column, Settings
from .containers.base import Variable

_MOST_NAMES_SHOWN = 20


def matches(key: str, names: Sequence[str]) -> list[str]:
    """The names of the arrays that a key picks, or none if any part of it misses."""
    found: list[str] = []
    for part in parts_of(key, names):
        own = [part] if part in names else [n for n in names if fnmatch.fnmatchcase(n, part)]
        if not own:
            return []
        found += own
    return list(dict.fromkeys(found))


def find_variable(name: str, key: str, names: Sequence[str]) -> str | None:
    """Find the variable `name`, first in the group or struct that holds `key`, then anywhere.

    Returns its full name, or None unless exactly one variable matches.
    """
    sibling = re.sub(r"[^/.]*$", "", key, count=1) + name
    found = [sibling] if sibling in names else matches(name, names)
    return found[0] if len(found) == 1 else None


def chosen_arrays(variables: dict[str, Variable], settings: Settings) -> list[str]:
    """Return the names of the arrays that hold the items.

    Scalars, text and arrays that are named like labels are chosen only as a last resort, or if
    `key` is exactly their name.
    """
    dropped = dropped_indices(settings, list(variables))
    names = [name for k, name in enumerate(variables) if k not in dropped or not name]
    key = settings.key
    if names == [""] or key in names:
        return [key if key in names else ""]
    named = (settings.labels, settings.label_column, settings.target_column, settings.group_column)
    found = [
        name
        for name in (names if key is None else matches(key, names))
        if math.prod(variables[name].shape) > 1
        and variables[name].dtype.kind not in "SU"
        and not any(find_variable(str(other), name, names) == name for other in named if other)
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
    shown = abbreviated_list(sorted(names, key=lambda name: name not in plain), _MOST_NAMES_SHOWN)
    missed = f"key is {key!r}, and " if key else ""
    raise AmbiguousInputError(f"{missed}it holds the arrays {shown}; name one with key")


def parts_of(key: str, names: Sequence[str]) -> list[str]:
    """Split a key at its commas into names and globs, unless the whole key is one name."""
    return [key] if key in names else [part.strip() for part in key.split(",")]


def indices_named(part: Column, names: Sequence[str]) -> list[int]:
    """Return the indices of the channels or columns that a name, a glob or an index picks."""
    if isinstance(part, str):
        found = [k for k, name in enumerate(names) if name == part]
        found = found or [k for k, name in enumerate(names) if fnmatch.fnmatchcase(name, part)]
        found = found or [k for k, name in enumerate(names) if plain_name(name) == plain_name(part)]
        if found or not re.fullmatch(r"-?\d+", part):
            return found
    return [int(part) % len(names)] if -len(names) <= int(part) < len(names) else []


def picked_indices(key: str | None, names: Sequence[str]) -> list[int]:
    """Return the indices that `key` picks, in order: all with no key, none if a part misses."""
    if key is None:
        return list(range(len(names)))
    found = [indices_named(part, names) for part in parts_of(key, names)]
    return list(dict.fromkeys(k for own in found for k in own)) if all(found) else []


def dropped_indices(settings: Settings, names: Sequence[str]) -> set[int]:
    """Return the indices that `drop_columns` picks. Names that the file lacks are ignored."""
    return {k for part in settings.dropped() for k in indices_named(part, names)}
