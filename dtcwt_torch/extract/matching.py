"""Takes the settings and classes of another store, so that a test set matches its training set."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

from .readers.base import Channel
from .settings import FEATURE_KEYS, IMPLIED, Settings
from .store import files

# How the other store's input was read. `key` and `labels` name that input, and so are left out.
_READING_KEYS = (
    *("layout", "delimiter", "header", "skip_rows", "decimal", "time_column", "time_unit"),
    *("label_column", "label_pattern", "drop_columns"),
    *("target_column", "group_column", "group_pattern"),
)
_CUTTING_KEYS = ("window", "step", "align", "offset")


class Like(NamedTuple):
    """The classes and the named channels of a store to match. Both are empty if there is none."""

    classes: list[str]
    channels: list[Channel]

    @staticmethod
    def of(manifest: dict[str, Any] | None) -> "Like":
        if manifest is None:
            return Like([], [])
        channels = [Channel(each["name"], each["unit"]) for each in manifest.get("channels", [])]
        return Like(manifest["classes"], channels)


def manifest_of(like: str | None) -> dict[str, Any] | None:
    try:
        return None if like is None else files.read_manifest(Path(like))
    except (OSError, ValueError) as error:
        raise ValueError(f"like: {error}") from None


def with_stored_labels(settings: Settings, given: set[str], stored: dict[str, Any]) -> Settings:
    """Inherit the other store's `labels = "annotations"`, unless the user gave `labels`."""
    is_inherited = stored.get("labels") == "annotations" and "labels" not in given
    return dataclasses.replace(settings, labels="annotations") if is_inherited else settings


def matched(settings: Settings, given: set[str], stored: dict[str, Any], kind: str) -> Settings:
    """Fill in the settings from the other store's, and refuse any that conflict.

    `given` names the settings that the user gave, and `kind` is that of the new input.
    """
    taken: dict[str, Any] = {name: stored.get(name) for name in FEATURE_KEYS}
    if taken["sample_rate"] is None and stored["features"] != "scalogram":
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
    inherited = ["max_values", *_CUTTING_KEYS, *(_READING_KEYS if kind == stored["kind"] else ())]
    left_out = set(given)
    if settings.align == "steps" or kind == "dataset":
        left_out |= {"align", "offset"}
    # Labels or groups that are found another way replace the other store's way.
    if given & {"group_column", "group_pattern"}:
        left_out |= {"group_column", "group_pattern"}
    if stored.get("labels") is not None and settings.labels not in (None, "none", "folders"):
        inherited.append("label_pattern")  # Beside labels, it chose among annotations.
    elif settings.labels is not None or stored.get("labels") is not None:
        left_out.add("label_pattern")
    taken |= {name: stored.get(name) for name in inherited if name not in left_out}
    return dataclasses.replace(settings, **taken)
