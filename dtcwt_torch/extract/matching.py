"""Takes the settings and classes of another store, so that a test set matches its training set."""

import dataclasses
from pathlib import Path
from typing import Any

from .settings import FEATURE_KEYS, IMPLIED, Settings
from .store import files

# How the other store's input was read. `key` and `labels` name that input, and so are left out.
_READING_KEYS = (
    *("layout", "delimiter", "header", "label_column", "label_pattern", "drop_columns"),
    *("target_column", "group_column", "group_pattern"),
)


def manifest_of(like: str | None) -> dict[str, Any] | None:
    try:
        return None if like is None else files.read_manifest(Path(like))
    except (OSError, ValueError) as error:
        raise ValueError(f"like: {error}") from None


def matched(settings: Settings, given: set[str], stored: dict[str, Any], kind: str) -> Settings:
    """`given` names the settings that the user gave, and `kind` is that of the new input."""
    taken: dict[str, Any] = {name: stored.get(name) for name in FEATURE_KEYS}
    if kind not in ("audio", "edf", "wfdb", "dataset") and stored["features"] != "scalogram":
        del taken["sample_rate"]
    for name in given.intersection(taken):
        value = getattr(settings, name)
        if name == "size":
            value = list(settings.lengths(len(stored["size"])) or ())
        is_implied = taken[name] is None and value == IMPLIED.get(name)
        if value != taken[name] and not is_implied:
            raise ValueError(
                f"{name} is {value!r}, but {taken[name]!r} in the store that like names; "
                "leave one out"
            )
    inherited = ["max_values", "window", "step", *(_READING_KEYS if kind == stored["kind"] else ())]
    # Labels or groups that are found another way replace the other store's way.
    left_out = set(given)
    for ways in ({"labels", "label_pattern"}, {"group_column", "group_pattern"}):
        left_out |= ways if given & ways else set()
    taken |= {name: stored.get(name) for name in inherited if name not in left_out}
    return dataclasses.replace(settings, **taken)
