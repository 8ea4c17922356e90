"""Finds the items of a job and their classes."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .labels import lists
from .labels.choice import find_labels
from .labels.classes import NotClassesError, numbered
from .labels.pairs import partners
from .listing import Listing
from .readers.arrays import ArrayReader
from .readers.audio import AudioReader
from .readers.base import AmbiguousInputError, Reader, Unreadable, reason_for
from .readers.datasets import DatasetReader
from .readers.images import image_reader
from .settings import Settings

# A file's name, and its size and time unless it is a broken link.
Stamp = tuple[str, tuple[int, int] | None]
_MOST_RULES = 8


@dataclass
class Source:
    """A dataset has no `stamps`, and gives each label as its item is read."""

    kind: str
    readers: list[Reader]
    classes: list[str]
    labels: np.ndarray | None
    stamps: list[Stamp] | None
    notes: list[str]

    @property
    def count(self) -> int:
        return sum(reader.count for reader in self.readers)

    def label_digest(self) -> str | None:
        if self.labels is None:
            return None
        return hashlib.sha256(self.labels.astype("<i8").tobytes()).hexdigest()


def of_dataset(dataset: Any, settings: Settings, like: list[str]) -> Source:
    """`like` has the classes of a store to match, or none."""
    name = type(getattr(dataset, "dataset", dataset)).__name__
    reader = DatasetReader(name, source=dataset, settings=settings)
    classes = reader.number_classes(like)
    return Source("dataset", [reader], classes, None, None, reader.rules)


def of_files(listing: Listing, settings: Settings, like: list[str]) -> Source:
    stamps = [(name, _stamp(listing.root / name)) for name in listing.names]
    has_lists = listing.kind in ("arrays", "tables") and listing.label_file is None
    pairs = _paired_files(listing) if has_lists else {}
    readers = {
        name: _reader(name, listing, settings)
        for name in listing.names
        if name not in pairs.values()
    }
    for name, other in pairs.items():
        is_labels = _take_labels(readers[name], listing.root / other, settings)
        if not is_labels and other in listing.names:
            readers[other] = _reader(other, listing, settings)
    listing = listing._replace(names=[name for name in listing.names if name in readers])
    chosen = [readers[name] for name in listing.names]
    others = len(listing.others)
    notes = [f"passing over {others} files that are not {listing.kind} (kind)"] if others else []
    notes += sorted({rule for reader in chosen for rule in reader.rules})[:_MOST_RULES]
    labels = find_labels(listing, chosen, settings, notes)
    if labels is None:
        count = sum(reader.count for reader in chosen)
        return Source(listing.kind, chosen, like, np.full(count, -1), stamps, notes)
    labels = numbered(labels, like)
    notes.append(f"labels come from {labels.origin}")
    return Source(listing.kind, chosen, labels.names, labels.codes, stamps, notes)


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_size, path.stat().st_mtime_ns) if path.exists() else None


def _paired_files(listing: Listing) -> dict[str, str]:
    """For each file of items that has one beside it, the file whose name says it has its labels."""
    names, own = [*listing.names, *listing.others], set(listing.names)
    if not listing.is_folder:
        names = [path.name for path in listing.root.iterdir()]
    groups: dict[Path, dict[str, str]] = {}
    for name in sorted(names):
        if Path(name).suffix.lower() in (".npy", ".csv", ".tsv", ".txt"):
            stems = groups.setdefault(Path(name).parent, {})
            if name in own or Path(name).stem not in stems:
                stems[Path(name).stem] = name
    return {
        stems[inputs]: stems[labels]
        for stems in groups.values()
        for inputs, labels in partners(stems).items()
        if stems[inputs] in own
    }


def _take_labels(reader: Reader, path: Path, settings: Settings) -> bool:
    """False if the file is not a list with an entry for each item, but items of its own."""
    try:
        values = lists.values_in(path)
    except (ValueError, EOFError):
        return False
    is_list = values.size in values.shape[:1]
    try:
        labels = lists.in_order(values, reader.count, path.name) if reader.count > 1 else None
    except NotClassesError as error:
        if is_list and settings.labels != "none":
            raise AmbiguousInputError(f"{error}; give labels = none to go on without") from None
        return is_list
    if labels is None and is_list and reader.count > 1 and settings.labels != "none":
        raise AmbiguousInputError(
            f"{path.name} has {values.size} labels, and {reader.name} has {reader.count} items; "
            "give its layout, or labels = none"
        )
    if labels is not None and settings.label_column is None:
        reader.labels = labels
    return labels is not None or (is_list and reader.count > 1)


def _reader(name: str, listing: Listing, settings: Settings) -> Reader:
    path = listing.root / name
    if not path.is_file():
        return Unreadable(name, reason="it is a broken link, or not a regular file")
    makers: dict[str, Callable[..., Reader]] = {
        "images": image_reader,
        "audio": AudioReader,
        "arrays": ArrayReader,
    }
    if listing.kind == "tables":
        from .readers.tables.reader import TableReader  # Arrow is slow to import.

        makers["tables"] = TableReader
    if listing.label_file is not None:
        settings = settings.without_own_labels()
    try:
        reader = makers[listing.kind](name, path=path, settings=settings)
    except AmbiguousInputError as error:
        raise AmbiguousInputError(f"{name}: {error}") from None
    except (MemoryError, ModuleNotFoundError):
        raise
    except Exception as error:  # A damaged archive or header raises many kinds.
        return Unreadable(name, reason=reason_for(error))
    if len(listing.names) > 1:
        reader.close()
    return reader
