"""Lists the files of a source, and picks those that hold its items."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from . import kinds, sidecars
from .settings import Settings

METADATA = ("metadata.csv", "metadata.tsv", "metadata.jsonl")
_ABOUT_THE_DATA = re.compile(
    r"(read_?me|licen[cs]e)\b.*\.txt|(labels|classes|annotations)\.(csv|tsv|txt)", re.IGNORECASE
)


class Listing(NamedTuple):
    """The files of a source. Names are paths from `root`, with forward slashes.

    Attributes:
        others: The files that are not of this kind. For a single file, those beside it.
        label_file: The file that the `labels` setting names, if it names one.
        parts: For a WFDB header or a folder of channels, the files that belong to it.
        sidecars: The files of annotations for each `recording_key`, if they were asked for.
    """

    root: Path
    kind: str
    names: list[str]
    others: list[str]
    label_file: Path | None
    is_folder: bool
    parts: dict[str, list[str]]
    sidecars: dict[tuple[str, str], list[str]]
    doubts: list[str]

    def subject_of(self, name: str) -> str | None:
        """A file's subject, if it lies in a BIDS folder."""
        return sidecars.bids_subject(f"{self.root.absolute().as_posix()}/{name}")


def list_files(source: Path, settings: Settings) -> Listing:
    if not source.exists():
        raise FileNotFoundError(f"{source} does not exist")
    is_folder = source.is_dir()
    root = source if is_folder else source.parent
    found = sorted(_visible(root), key=lambda name: name.split("/")) if is_folder else [source.name]
    label_file = _label_file(root, settings.labels)
    candidates = [
        name for name in found if not (is_folder and _is_about_data(root / name, label_file))
    ]
    if not is_folder and settings.kind in (None, "wfdb"):
        found = candidates = _with_its_record(source)
    beside = {}
    if settings.labels == "annotations" and label_file is None:
        beside = sidecars.annotation_files(
            root, found if is_folder else _with_the_same_stem(source)
        )
    annotations = {name for names in beside.values() for name in names}
    if is_folder:
        candidates = [name for name in candidates if name not in annotations]
        candidates = sidecars.without_bids_sidecars(root, candidates)
    by_kind, doubts = kinds.by_kind(candidates, settings.kind), list[str]()
    kind = settings.kind or kinds.commonest_kind(by_kind, source, candidates, doubts)
    if not by_kind[kind]:
        ending = f": no file ends in {kinds.SUFFIXES[kind]}" if kind in kinds.SUFFIXES else ""
        raise ValueError(f"{source} has no {kind}{ending}")
    parts = kinds.record_files(candidates) if kind == "wfdb" else {}
    if kind == "wfdb":
        parts = kinds.with_segments_joined(root, parts)
        by_kind[kind] = [name for name in by_kind[kind] if name in parts]
    if kind == "channel_files":
        for name, files in kinds.channel_folders(candidates).items():
            parts[name] = [*files.channels, files.labels, *filter(None, [files.subjects])]
    chosen = set(by_kind[kind]).union(*parts.values(), annotations)
    others = [name for name in found if name not in chosen]
    return Listing(root, kind, by_kind[kind], others, label_file, is_folder, parts, beside, doubts)


def _with_its_record(path: Path) -> list[str]:
    """Return a file's name, or those of its WFDB record, which a user may name by any file."""
    endings = (".hea", ".dat", ".mat")
    if path.suffix in endings and path.with_suffix(".hea").is_file():
        return [path.stem + ending for ending in endings if path.with_suffix(ending).is_file()]
    return [path.name]


def _with_the_same_stem(path: Path) -> list[str]:
    key = sidecars.recording_key(path.name)
    return sorted(p.name for p in path.parent.iterdir() if sidecars.recording_key(p.name) == key)


def subfolders(folder: Path) -> list[str]:
    return [path.name for path in folder.iterdir() if path.is_dir() and not _is_hidden(path.name)]


def _label_file(root: Path, labels: str | None) -> Path | None:
    if labels is None or labels in ("none", "folders"):
        return None
    return next((path for path in (Path(labels), root / labels) if path.is_file()), None)


def _is_about_data(path: Path, label_file: Path | None) -> bool:
    if path.name.lower() in METADATA or _ABOUT_THE_DATA.fullmatch(path.name):
        return True
    return label_file is not None and path.name == label_file.name and path.samefile(label_file)


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or name == "__MACOSX"


def _visible(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[str]:
    """Every file below a folder. Links are followed, but not back into a folder above."""
    real = folder.resolve()
    if real in above:
        return
    with os.scandir(folder) as entries:
        for entry in entries:
            if _is_hidden(entry.name):
                continue
            if entry.is_dir():
                inside = _visible(Path(entry), (*above, real))
                yield from (f"{entry.name}/{name}" for name in inside)
            else:
                yield entry.name
