"""Finds the items of a job: their form, their classes, and their targets and groups."""

import dataclasses
import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .errors import counted, some
from .forms import common_form
from .labels.choice import find_labels, listed_details
from .labels.classes import numbered
from .labels.details import group_in, group_name, targets_from
from .listing import Listing
from .opening import readers_of
from .readers.base import Form, Reader, Unreadable
from .readers.datasets import DatasetReader
from .readers.recordings import Recording
from .settings import Settings
from .windows import Windows, what_was_dropped

# A file's name, and its size and time unless it is a broken link.
Stamp = tuple[str, tuple[int, int] | None]
_MOST_RULES = 8


@dataclass
class Source:
    """A dataset has no `stamps`, and gives each label as its item is read.

    Attributes:
        form: What every item is brought to.
        notes: How the input was understood. `doubts` are raised as warnings.
        dropped: What cutting it into windows left out.
    """

    kind: str
    readers: list[Reader]
    form: Form
    stamps: list[Stamp] | None
    notes: list[str]
    doubts: list[str]
    classes: list[str] = field(default_factory=list)
    labels: np.ndarray | None = None
    dropped: list[str] = field(default_factory=list)
    streams: bool = False

    @property
    def count(self) -> int:
        return sum(reader.count for reader in self.readers)

    def label_digest(self) -> str | None:
        if self.labels is None:
            return None
        return hashlib.sha256(self.labels.astype("<i8").tobytes()).hexdigest()

    def cut(self, settings: Settings) -> None:
        """Into windows, if the settings have them."""
        if settings.window is None:
            return
        windows, step = [], settings.step or settings.window
        for reader in self.readers:
            windows.append(Windows(reader.name, recordings=reader, target=self.form, step=step))
            if len(self.readers) > 1 or self.stamps is None:
                reader.close()
        self.readers, self.dropped = list(windows), what_was_dropped(windows)
        if not self.count:
            raise ValueError(
                f"no window is left, with {self.dropped[0]}. Give a shorter window, or layout LC "
                "if time runs down the rows"
            )


def of_dataset(dataset: Any, settings: Settings, like: list[str]) -> Source:
    """`like` has the classes of a store to match, or none."""
    name = type(getattr(dataset, "dataset", dataset)).__name__
    reader = DatasetReader(name, source=dataset, settings=settings)
    classes = reader.number_classes(like)
    form = common_form([reader], "dataset", settings, reader.doubts)
    source = Source(
        "dataset", [reader], form, None, reader.rules, [*dict.fromkeys(reader.doubts)], classes
    )
    source.streams = reader.streams
    source.cut(settings)
    return source


def of_files(listing: Listing, settings: Settings, like: list[str]) -> Source:
    files = [file for name in listing.names for file in _files_of(name, listing)]
    stamps = [(name, _stamp(listing.root / name)) for name in files]
    listed = listed_details(listing, settings)
    readers = readers_of(listing, dataclasses.replace(settings, **dict.fromkeys(listed)))  # type: ignore[arg-type]
    listing = listing._replace(names=[reader.name for reader in readers])
    _add_details(readers, listed, settings)
    others = f"passing over {len(listing.others)} files that are not {listing.kind} (kind)"
    notes = [f"{others}: {some(listing.others)}"] if listing.others else []
    notes += sorted({rule for reader in readers for rule in reader.rules})[:_MOST_RULES]
    doubts = [*listing.doubts, *_first_doubts(readers), *_other_channels(readers)]
    form = common_form(readers, listing.kind, settings, doubts)
    source = Source(listing.kind, readers, form, stamps, notes, doubts, like)
    source.cut(settings)
    labels = find_labels(listing, source.readers, settings, notes)
    if labels is None:
        source.labels = np.full(source.count, -1)
        return source
    labels = numbered(labels, like)
    notes.append(f"labels come from {labels.origin}")
    source.classes, source.labels = labels.names, labels.codes
    return source


def _files_of(name: str, listing: Listing) -> list[str]:
    return [*[name] * (listing.kind != "channel_files"), *listing.parts.get(name, ())]


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None


def _add_details(
    readers: list[Reader], listed: dict[str, dict[str, str]], settings: Settings
) -> None:
    """The targets and groups that whole files have, from a table of them or from their names."""
    for reader in readers:
        if isinstance(reader, Unreadable):
            continue
        if "target_column" in listed:
            cell = listed["target_column"].get(reader.name, "")
            reader.targets = targets_from([cell], "target_column").repeat(reader.count)
        if "group_column" in listed:
            reader.groups = [group_name(listed["group_column"].get(reader.name))] * reader.count
        if settings.group_pattern is not None:
            reader.groups = [group_in(reader.name, settings.group_pattern)] * reader.count
        has = {
            "target_column": reader.has_targets(),
            "group_column": reader.has_groups(),
        }
        for setting, is_found in has.items():
            if getattr(settings, setting) is not None and not is_found:
                raise ValueError(
                    f"{setting} is {getattr(settings, setting)!r}, which neither {reader.name} nor "
                    "a table of the files has; name such a table with labels"
                )


def _first_doubts(readers: list[Reader]) -> list[str]:
    """Files that are alike raise one doubt, though their sizes differ."""
    by_advice: dict[str, str] = {}
    for reader in readers:
        for doubt in reader.doubts:
            by_advice.setdefault(doubt.rpartition(";")[2], f"{reader.name}: {doubt}")
    return list(by_advice.values())[:_MOST_RULES]


def _other_channels(readers: list[Reader]) -> list[str]:
    named = {r.channel_names: r.name for r in readers if isinstance(r, Recording)}
    if len(named) < 2:
        return []
    examples = [f"{name} has {some(list(own), 6)}" for own, name in list(named.items())[:2]]
    return [
        f"the files have {counted(len(named), 'list')} of channels, which are stored by position: "
        f"{', and '.join(examples)}; give key to choose channels by name"
    ]
