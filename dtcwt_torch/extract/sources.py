"""Finds the items of a job: their form, their classes, and their targets and groups."""

import dataclasses
import hashlib
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .channels import match_channels
from .cutting import what_was_dropped
from .errors import abbreviated_list, counted
from .forms import common_form
from .labels.annotating import annotate, marks_parts_of_files, wants_annotations
from .labels.choice import find_labels, listed_details
from .labels.classes import Labels, joined, numbered
from .labels.details import group_in, group_name
from .listing import Listing
from .matching import Like
from .opening import readers_of
from .rates import match_measured_rates
from .readers.base import Channel, Form, Reader, Unreadable
from .readers.datasets import DatasetReader
from .settings import Settings
from .windows import Windows

# A file's name, and its size and time unless it is a broken link.
Stamp = tuple[str, tuple[int, int] | None]
_MOST_RULES = 8


@dataclass
class InputItems:
    """The items of a job. A dataset has no `stamps`, and gives each label as its item is read.

    Attributes:
        form: What every item is brought to.
        notes: Lines that say how the input was understood.
        doubts: Warnings about readings of the input that may be wrong.
        channels: The store's channels, if they have names.
        dropped: What cutting the input into windows left out.
        used_settings: The settings for reading that had an effect on any file.
        is_converted: Whether any file is reordered, scaled or resampled to match the others.
    """

    kind: str
    readers: list[Reader]
    form: Form
    stamps: list[Stamp] | None
    notes: list[str]
    doubts: list[str]
    classes: list[str] = field(default_factory=list)
    channels: list[Channel] = field(default_factory=list)
    labels: np.ndarray | None = None
    dropped: list[str] = field(default_factory=list)
    streams: bool = False

    def __post_init__(self) -> None:
        self.used_settings = {name for reader in self.readers for name in reader.used_settings}
        self.is_converted = any(reader.is_converted for reader in self.readers)
        if len(self.channels) != self.form.channels:  # They are averaged or repeated.
            self.channels = []

    @property
    def count(self) -> int:
        return sum(reader.count for reader in self.readers)

    def has_details(self) -> bool:
        """Whether any item has a target, a group or a start."""
        return any(
            isinstance(r, Windows) or r.has_targets() or r.has_groups() for r in self.readers
        )

    def label_digest(self) -> str | None:
        if self.labels is None:
            return None
        return hashlib.sha256(self.labels.astype("<i8").tobytes()).hexdigest()

    def details_digest(self) -> str | None:
        """A digest of the targets, groups and starts, which other files than the items' may set."""
        digest = hashlib.sha256()
        for reader in self.readers:
            if isinstance(reader, Windows):
                digest.update(reader.starts.astype("<i8").tobytes())
                reader = reader.recordings
            targets = None if reader.targets is None else reader.targets.tolist()
            digest.update(ascii((targets, reader.groups)).encode())
        return digest.hexdigest() if self.has_details() else None

    def cut(self, settings: Settings) -> None:
        """Make the recordings' windows the items, if the settings have a window."""
        if settings.window is None:
            self.doubts += _closed_pauses(self.readers)
            return
        windows = []
        for reader in self.readers:
            windows.append(
                Windows(reader.name, recordings=reader, target=self.form, settings=settings)
            )
            if len(self.readers) > 1 or self.stamps is None:
                reader.close()
        dropped = sum((each.dropped for each in windows), Counter[str]())
        self.readers, self.dropped = list(windows), what_was_dropped(dropped)
        if not self.count:
            what = self.dropped[0] if self.dropped else "no event found"
            raise ValueError(f"no window is left, with {what}. {_advice(dropped)}")


def _advice(dropped: Counter[str]) -> str:
    """What to do when cutting leaves no window."""
    if dropped["outside"]:
        return "Onsets are in seconds from the start of the recording"
    if dropped["overlapping"]:
        return "Give label_pattern to choose among the annotations"
    if dropped["uncovered"]:
        return "Give a shorter window, or align = events for annotations that mark a moment"
    if dropped["short parts"]:
        return "Give a shorter window, or time_column = none to pass over pauses"
    if dropped["edges"] or not dropped.total():
        return "Give a shorter window or another offset, or label_column for a column of markers"
    return "Give a shorter window, or layout LC if time runs down the rows"


def _closed_pauses(readers: list[Reader]) -> list[str]:
    """Return a warning about the first recording whose pauses are joined over, if any."""
    pauses = [(r.name, len(r.clock.bounds()) - 2) for r in readers if r.clock is not None]
    return [
        f"{name} has {counted(count, 'pause')}, and the samples on both sides are joined; give "
        "window to cut items that span none"
        for name, count in pauses
        if count
    ][:1]


def of_dataset(dataset: Any, settings: Settings, like: Like) -> InputItems:
    name = type(getattr(dataset, "dataset", dataset)).__name__
    reader = DatasetReader(name, source=dataset, settings=settings)
    classes = reader.number_classes(like.classes)
    form = common_form([reader], "dataset", settings, reader.doubts)
    doubts = [*dict.fromkeys(reader.doubts)]
    source = InputItems(
        "dataset", [reader], form, None, reader.rules, doubts, classes, like.channels
    )
    source.streams = reader.streams
    source.cut(settings)
    return source


def of_files(listing: Listing, settings: Settings, like: Like) -> InputItems:
    files = [file for name in listing.names for file in _files_of(name, listing)]
    stamps = [(name, _stamp(listing.root / name)) for name in files]
    is_annotated = wants_annotations(listing, settings)
    readers = _opened(listing, settings, is_annotated)
    if not is_annotated and marks_parts_of_files(readers, listing, settings):
        is_annotated, readers = True, _opened(listing, settings, True)
    listing = listing._replace(names=[reader.name for reader in readers])
    channels = match_channels(readers, settings, like.channels)
    match_measured_rates(readers, settings)
    doubts: list[str] = []
    form = common_form(readers, listing.kind, settings, doubts)
    is_annotated = is_annotated and not any(map(_has_an_array_called_annotations, readers))
    if is_annotated:
        doubts += annotate(readers, listing, settings, form.rate)
    others = f"passing over {len(listing.others)} files that are not {listing.kind} (kind)"
    notes = [f"{others}: {abbreviated_list(listing.others)}"] if listing.others else []
    notes += sorted({rule for reader in readers for rule in reader.rules})[:_MOST_RULES]
    source = InputItems(listing.kind, readers, form, stamps, notes, doubts, like.classes, channels)
    source.cut(settings)
    # Cutting adds to the readers' warnings, so they are gathered after it.
    source.doubts = [*listing.doubts, *_first_doubts(readers), *source.doubts]
    if is_annotated:
        labels = joined([r.labels for r in source.readers], [r.count for r in source.readers])
    else:
        labels = find_labels(listing, source.readers, settings, notes)
        if listing.label_file is not None or all(r.labels is None for r in readers):
            source.used_settings.add("label_column")
    _set_labels(source, labels)
    return source


def _opened(listing: Listing, settings: Settings, is_annotated: bool) -> list[Reader]:
    """A reader for each file, with the targets and groups that tables and file names give it."""
    if is_annotated:
        listing = listing._replace(label_file=None)
        settings = dataclasses.replace(
            settings, labels="annotations", label_column="none", label_pattern=None
        )
    listed = listed_details(listing, settings)
    not_in_the_files: dict[str, Any] = dict.fromkeys(listed)
    readers = readers_of(listing, dataclasses.replace(settings, **not_in_the_files))
    for reader in readers:
        if not isinstance(reader, Unreadable):
            _add_details(reader, listed, listing.subject_of(reader.name), settings)
    return readers


def _has_an_array_called_annotations(reader: Reader) -> bool:
    labels = reader.labels or (reader.label_runs and reader.label_runs.labels)
    return labels is not None and labels.origin == "the array annotations"


def _set_labels(source: InputItems, labels: Labels | None) -> None:
    if labels is None:
        source.labels = np.full(source.count, -1)
        return
    labels = numbered(labels, source.classes)
    source.notes.append(f"labels come from {labels.origin}")
    source.classes, source.labels = labels.names, labels.codes


def _files_of(name: str, listing: Listing) -> list[str]:
    parts = listing.parts.get(name, [])
    return parts if listing.kind == "channel_files" else [name, *parts]


def _stamp(path: Path) -> tuple[int, int] | None:
    """Return a file's size and modification time, or None for a broken link."""
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None


def _add_details(
    reader: Reader, listed: dict[str, dict[str, Any]], subject: str | None, settings: Settings
) -> None:
    """Give a reader the target and the group that its whole file has."""
    if "target_column" in listed:
        reader.targets = np.full(reader.count, listed["target_column"].get(reader.name, np.nan))
        reader.used_settings.add("decimal")
    if "group_column" in listed:
        reader.groups = [group_name(listed["group_column"].get(reader.name))] * reader.count
    elif settings.group_pattern is not None:
        reader.groups = [group_in(reader.name, settings.group_pattern)] * reader.count
    elif subject is not None and settings.group_column is None:
        reader.groups = [subject] * reader.count
        reader.rules.append("the folder is laid out as in BIDS, so each subject is a group")
    has = {"target_column": reader.has_targets(), "group_column": reader.has_groups()}
    for setting, is_found in has.items():
        if getattr(settings, setting) is not None and not is_found:
            raise ValueError(
                f"{setting} is {getattr(settings, setting)!r}, which neither {reader.name} nor "
                "a table of the files has; name such a table with labels"
            )


def _first_doubts(readers: list[Reader]) -> list[str]:
    """The first warning of each kind. Warnings that end in the same advice are of one kind."""
    by_advice: dict[str, str] = {}
    for reader in readers:
        for doubt in reader.doubts:
            by_advice.setdefault(doubt.rpartition(";")[2], f"{reader.name}: {doubt}")
    return list(by_advice.values())[:_MOST_RULES]
