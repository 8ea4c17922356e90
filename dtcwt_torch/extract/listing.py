"""Lists the files of a source, and picks those that hold its items."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from . import kinds
from .settings import Settings

METADATA = ("metadata.csv", "metadata.tsv", "metadata.jsonl")
_ABOUT_THE_DATA = re.compile(
    r"(read_?me|licen[cs]e)\b.*\.txt|(labels|classes|annotations)\.(csv|tsv|txt)", re.IGNORECASE
)


class Listing(NamedTuple):
    """Names are paths from `root`, with forward slashes.

    Attributes:
        others: The files that are not of this kind. For a single file, those beside it.
        label_file: The file that the `labels` setting names, if it names one.
        parts: For a WFDB header or a folder of channels, the files that belong to it.
    """

    root: Path
    kind: str
    names: list[str]
    others: list[str]
    label_file: Path | None
    is_folder: bool
    parts: dict[str, list[str]]
    doubts: list[str]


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
    by_kind, doubts = kinds.by_kind(candidates, settings.kind), list[str]()
    kind = settings.kind or kinds.commonest_kind(by_kind, source, candidates, doubts)
    if not by_kind[kind]:
        ending = f": no file ends in {kinds.SUFFIXES[kind]}" if kind in kinds.SUFFIXES else ""
        raise ValueError(f"{source} has no {kind}{ending}")
    parts = kinds.record_files(candidates) if kind == "wfdb" else {}
    if kind == "channel_files":
        for name, files in kinds.channel_folders(candidates).items():
            parts[name] = [*files.channels, files.labels, *filter(None, [files.subjects])]
    chosen = set(by_kind[kind]).union(*parts.values())
    others = [name for name in found if name not in chosen]
    return Listing(root, kind, by_kind[kind], others, label_file, is_folder, parts, doubts)


def _with_its_record(path: Path) -> list[str]:
    """A WFDB record is given by its header or by its samples."""
    endings = (".hea", ".dat", ".mat")
    if path.suffix in endings and path.with_suffix(".hea").is_file():
        return [path.stem + ending for ending in endings if path.with_suffix(ending).is_file()]
    return [path.name]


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
    """Follows links, but not back into a folder that it is inside."""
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
