"""Sorts a folder's files by kind, and picks the kind that holds its items."""

import re
from collections import Counter, defaultdict
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from .errors import abbreviated_list, counted
from .settings import KINDS

SUFFIXES = {
    "images": ".png .jpg .jpeg .jpe .jfif .bmp .gif .tif .tiff .webp .avif .ppm .pgm .pbm .pnm",
    "audio": ".wav .flac .ogg .oga .opus .mp3 .aif .aiff .aifc .au .caf .w64 .rf64",
    "arrays": ".npy .npz",
    "tables": ".csv .tsv",
    "matlab": ".mat",
    "hdf5": ".h5 .hdf5 .hdf",
    "edf": ".edf .bdf",
    "wfdb": ".hea",
    "ts": ".ts",
    "arff": ".arff",
}
_KINDS = {suffix: kind for kind, suffixes in SUFFIXES.items() for suffix in suffixes.split()}
# In a mixed folder these kinds win, unless another kind has at least twice as many files.
_PREFERRED = ("images", "audio", "arrays", "tables")
# These often lie beside the data, so they are tables only where nothing else is.
_LAST_RESORTS = (".parquet", ".txt", ".dat", ".data")
_ADVICE = {
    ".nc": "read it with xarray, and save its arrays with numpy.savez",
    ".pt .pth .pkl .pickle": "nothing is unpickled; give extract_features it as a Dataset",
    ".dcm .nii .nrrd .mha .fits": "read it with pydicom, nibabel or astropy, and save .npy or TIFF",
    ".fif .vhdr .set .gdf .cnt": (
        "convert it: raw = mne.io.read_raw(path), then numpy.save('x.npy', raw.get_data()), and "
        "give layout CL with sample_rate = raw.info['sfreq']"
    ),
    ".mseed .miniseed .sac .sgy .segy": (
        "convert it: traces = obspy.read(path), then numpy.save('x.npy', [t.data for t in traces]),"
        " and give layout CL with sample_rate = traces[0].stats.sampling_rate"
    ),
    ".xls .xlsx .ods .json .jsonl .feather .arrow": (
        "convert it: table = pandas.read_excel(path), or its like, then table.to_csv('x.csv', "
        "index=False), or save the table as CSV or Parquet"
    ),
    ".m4a .aac .wma .amr": "convert it with ffmpeg, to WAV or FLAC",
    ".mp4 .mov .avi .mkv .webm": "take its frames or its sound out with ffmpeg",
    ".heic .heif .jxl .jp2 .svg .pdf .dng .cr2 .nef": "convert it to PNG or TIFF",
    ".zip .tar .tgz .gz .bz2 .xz .7z .rar": "unpack it first",
}


class ChannelFolder(NamedTuple):
    """The files of one split of a data set that has a table for each channel."""

    channels: list[str]
    labels: str
    subjects: str | None


def channel_folders(names: list[str]) -> dict[str, ChannelFolder]:
    """Find each folder of `*_train.txt` that has `y_train.txt` beside it, and so for any split."""
    found: dict[str, ChannelFolder] = {}
    known = set(names)
    for name in names:
        if match := re.fullmatch(r"((?:.*/)?)([^/]+)/[^/]+(_[a-z]+\.txt)", name):
            above, folder, ending = match.groups()
            if f"{above}y{ending}" in known:
                subjects = f"{above}subject{ending}"
                files = ChannelFolder(
                    [], f"{above}y{ending}", subjects if subjects in known else None
                )
                found.setdefault(above + folder, files).channels.append(name)
    return {folder: files for folder, files in found.items() if len(files.channels) > 1}


def record_files(names: list[str]) -> dict[str, list[str]]:
    """For each WFDB header, the files of samples that have its name."""
    by_stem: dict[str, list[str]] = defaultdict(list)
    for name in names:
        if name.lower().endswith((".dat", ".mat")):
            by_stem[name[:-4]].append(name)
    return {name: by_stem[name[:-4]] for name in names if name.lower().endswith(".hea")}


def with_segments_joined(root: Path, records: dict[str, list[str]]) -> dict[str, list[str]]:
    """Return `records` with the files of each segment moved under the record that it is part of."""
    joined = dict(records)
    for name in records:
        for segment in _segments_of(root / name):
            header = str(PurePosixPath(name).with_name(f"{segment}.hea"))
            if header != name:
                samples = joined.pop(header, [header.removesuffix("hea") + "dat"])
                joined[name] = [*joined.get(name, []), header, *samples]
    return joined


def _segments_of(header: Path) -> list[str]:
    """Return the names of a WFDB record's segments, or none if it is in one piece.

    The header of a record in segments starts with "name/count", and its later lines name them.
    """
    text = header.read_text("latin-1") if header.is_file() else ""
    first, *others = re.findall(r"(?m)^[ \t]*([^#\s]\S*)", text) or [""]
    return [name for name in others if re.fullmatch(r"[-\w]+", name)] if "/" in first else []


def by_kind(names: list[str], given: str | None) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {kind: [] for kind in KINDS}
    if given in (None, "wfdb"):
        samples = {name for files in record_files(names).values() for name in files}
        names = [name for name in names if name not in samples]
    for name in names:
        found.get(_KINDS.get(_suffix(name), ""), []).append(name)
    if given in (None, "channel_files"):
        found["channel_files"] = list(channel_folders(names))
    has_none = not any(found[kind] for kind in (*_PREFERRED, "channel_files"))
    if not found["tables"] and (given == "tables" or has_none):
        tables = ([name for name in names if _suffix(name) == end] for end in _LAST_RESORTS)
        found["tables"] = next(filter(None, tables), [])
    return found


def commonest_kind(
    found: dict[str, list[str]], source: Path, names: list[str], doubts: list[str]
) -> str:
    """Choose the kind of file that holds the items, and add any warnings to `doubts`."""
    counts = Counter({kind: len(own) for kind, own in found.items()})
    preferred = Counter({kind: counts.pop(kind) for kind in _PREFERRED})
    (kind, most), (rival, rivals) = preferred.most_common(1)[0], counts.most_common(1)[0]
    is_one_text = most == 1 and _suffix(found[kind][0]) in _LAST_RESORTS[1:]
    if rivals >= 2 * most or (rivals and is_one_text):
        preferred, rivals = counts, 0
    (kind, most), (other, fewer) = preferred.most_common(2)
    unreadable = Counter(suffix for suffix in map(_suffix, names) if _advice(suffix))
    suffix, unread = unreadable.most_common(1)[0] if unreadable else ("", 0)
    if not most and unread:
        raise ValueError(f"{source}: {suffix} files cannot be read; {_advice(suffix)}")
    if not most:
        readable = " ".join([*_KINDS, *_LAST_RESORTS])
        raise ValueError(
            f"{source} has no file that can be read; convert it to one of {readable}. For a "
            "recording, read it with MNE, ObsPy or pandas, save its array with numpy.save, and "
            "give layout with sample_rate"
        )
    if most == fewer:
        raise ValueError(f"{source} has as many {kind} as {other}; choose with kind")
    chosen = f"the items were taken to be the {kind} {abbreviated_list(found[kind])}"
    if rivals >= most:
        doubts.append(f"{chosen}, and not {counted(rivals, f'{rival} file')}; choose with kind")
    if unread > 2 * most:
        doubts.append(
            f"{chosen}, since its {unread} {suffix} files cannot be read; {_advice(suffix)}, or "
            f"give kind = {kind}"
        )
    return kind


def _suffix(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def _advice(suffix: str) -> str | None:
    return next((text for suffixes, text in _ADVICE.items() if suffix in suffixes.split()), None)
