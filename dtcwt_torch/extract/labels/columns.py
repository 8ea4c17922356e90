"""Finds a table's column by what the user or its header calls it."""

import re
from collections.abc import Callable, Iterable, Sequence

from ..._text import composed
from ..errors import AmbiguousInputError
from ..settings import Column, Settings
from ..units import narrowed
from .classes import LABEL_WORDS, Labels, NotClassesError

MARKER_WORDS = ("marker", "markers", "trigger", "triggers", "event", "events", "stim", "status")


def plain_name(name: str) -> str:
    """A heading in lower case, with no comment mark and no unit."""
    bare = re.sub(r"[(\[].*[)\]]$", "", composed(narrowed(name))).strip("# ")
    return re.sub(r"[\s.-]+", "_", bare.lower())


def column_number(column: Column, header: Sequence[str], width: int, setting: str) -> int:
    """The column that a name picks, or an index that counts from 0, or from -1 at the end."""
    if isinstance(column, str):
        for same in (str, plain_name):
            if found := [k for k, name in enumerate(header) if same(name) == same(column)]:
                return found[0]
        if not re.fullmatch(r"-?\d+", column):
            shown = header if len(header) <= 12 else [*header[:6], "...", *header[-6:]]
            has = f"its columns are {', '.join(shown)}" if header else "it has no header"
            raise AmbiguousInputError(f"{setting} names {column!r}, but {has}")
    if not -width <= int(column) < width:
        raise AmbiguousInputError(f"{setting} is {column}, but the columns are 0 to {width - 1}")
    return int(column) % width


def named_column(
    header: Sequence[str], among: Iterable[int], labels_in: Callable[[int], Labels]
) -> int | None:
    """The column that the header calls the labels, if it holds classes."""
    names = {k: plain_name(header[k]) for k in among if k < len(header)}
    words = [word for word in LABEL_WORDS if word != "y" or "x" not in names.values()]
    found: dict[int, Labels] = {}
    for k in sorted([k for k in names if names[k] in words], key=lambda k: words.index(names[k])):
        try:
            found[k] = labels_in(k)
        except NotClassesError:
            continue
    first = next(iter(found), None)
    if first is not None and not all(
        found[first].same_partition_as(each) for each in found.values()
    ):
        raise AmbiguousInputError(
            f"the columns {', '.join(header[k] for k in found)} could each be the labels; "
            "choose one with label_column"
        )
    return first


def marker_column(names: Sequence[str], settings: Settings) -> int | None:
    """Find the column or channel named as markers, if events are wanted with no `label_column`."""
    if settings.align != "events" or settings.label_column is not None:
        return None
    return next((k for k, name in enumerate(names) if plain_name(name) in MARKER_WORDS), None)
