"""Lists the files of a source, and picks those that hold its items."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .settings import Settings

SUFFIXES = {
    "images": ".png .jpg .jpeg .jpe .jfif .bmp .gif .tif .tiff .webp .avif .ppm .pgm .pbm",
    "audio": ".wav .flac .ogg .oga .opus .mp3 .aif .aiff .aifc .au .caf .w64 .rf64",
    "arrays": ".npy .npz",
    "tables": ".csv .tsv",
}
METADATA = ("metadata.csv", "metadata.tsv", "metadata.jsonl")
_KINDS = {suffix: kind for kind, suffixes in SUFFIXES.items() for suffix in suffixes.split()}
# These often lie beside the data, so they are tables only where nothing else is.
_LAST_RESORTS = (".parquet", ".txt", ".dat", ".data")
_ABOUT_THE_DATA = re.compile(
    r"(read_?me|licen[cs]e)\b.*\.txt|(labels|classes|annotations)\.(csv|tsv|txt)", re.IGNORECASE
)
_ADVICE = {
    ".mat": "load it with scipy.io.loadmat, and save its arrays with numpy.savez",
    ".h5 .hdf5 .nc": "read it with h5py or xarray, and save its arrays with numpy.savez",
    ".pt .pth .pkl .pickle": "nothing is unpickled; give extract_features it as a Dataset",
    ".dcm .nii .nrrd .mha .fits": "read it with pydicom, nibabel or astropy, and save .npy or TIFF",
    ".edf .bdf .hea .fif": "read it with mne or wfdb, and save it with numpy.save",
    ".xls .xlsx .ods .json .jsonl .feather .arrow": "save the table as CSV or Parquet",
    ".arff .ts": "load it with aeon and save it with numpy.savez, or use the archive's .tsv files",
    ".m4a .aac .wma .amr": "convert it with ffmpeg, to WAV or FLAC",
    ".mp4 .mov .avi .mkv .webm": "take its frames or its sound out with ffmpeg",
    ".heic .heif .jxl .jp2 .svg .pdf .dng .cr2 .nef": "convert it to PNG or TIFF",
    ".zip .tar .tgz .gz .bz2 .xz .7z .rar": "unpack it first",
}


class Listing(NamedTuple):
    """Names are paths from `root`, with forward slashes.

    Attributes:
        others: The files that are not of this kind. For a single file, those beside it.
        label_file: The file that the `labels` setting names, if it names one.
    """

    root: Path
    kind: str
    names: list[str]
    others: list[str]
    label_file: Path | None
    is_folder: bool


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
    by_kind: dict[str, list[str]] = {kind: [] for kind in SUFFIXES}
    for name in candidates:
        by_kind.get(_KINDS.get(Path(name).suffix.lower(), ""), []).append(name)
    if not by_kind["tables"] and (settings.kind == "tables" or not any(by_kind.values())):
        tables = ([n for n in candidates if n.lower().endswith(end)] for end in _LAST_RESORTS)
        by_kind["tables"] = next(filter(None, tables), [])
    kind = settings.kind or _commonest_kind(by_kind, source, candidates)
    if not by_kind[kind]:
        raise ValueError(f"{source} has no {kind}: no file ends in {SUFFIXES[kind]}")
    chosen = set(by_kind[kind])
    others = [name for name in found if name not in chosen]
    return Listing(root, kind, by_kind[kind], others, label_file, is_folder)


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


def _commonest_kind(by_kind: dict[str, list[str]], source: Path, names: list[str]) -> str:
    (kind, most), (other, fewer) = Counter({k: len(v) for k, v in by_kind.items()}).most_common(2)
    if not most:
        for suffix, _ in Counter(Path(name).suffix.lower() for name in names).most_common():
            for suffixes, advice in _ADVICE.items():
                if suffix in suffixes.split():
                    raise ValueError(f"{source}: {suffix} files cannot be read; {advice}")
        readable = " ".join([*_KINDS, *_LAST_RESORTS])
        raise ValueError(f"{source} has no file that can be read; convert it to one of {readable}")
    if most == fewer:
        raise ValueError(f"{source} has as many {kind} as {other}; choose with kind")
    return kind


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
