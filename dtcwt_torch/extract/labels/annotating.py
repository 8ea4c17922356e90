"""Gives each recording its annotations: its own, those beside it, or those of the `labels` file."""

import math
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from ..errors import AmbiguousInputError, abbreviated_list, counted, reason_for
from ..listing import Listing
from ..readers.base import Reader, Unreadable
from ..readers.edf import edf_annotations
from ..readers.physionet import wfdb_annotations
from ..readers.tables.syntax import Row
from ..settings import Settings
from ..sidecars import EDF_SUFFIXES, TABLE_SUFFIXES, WFDB_SUFFIXES, files_by_recording
from .annotation_tables import AnnotationTable, cell_of
from .annotations import Annotations
from .classes import renumbered
from .details import compiled, first_group
from .lists import NameTable

_NONE = Annotations.of([], [], [], "the annotations")


def wants_annotations(listing: Listing, settings: Settings) -> bool:
    """Whether `labels` asks for annotations, and not for a class for each file or item."""
    path = listing.label_file
    if path is None:
        return settings.labels == "annotations"
    if path.suffix.lower() in EDF_SUFFIXES or _is_wfdb(path):
        return True
    table = AnnotationTable.recognised(path) if path.suffix.lower() != ".npy" else None
    if table is None:
        return False
    # A table of files may have a start and an end that place each clip in a longer recording.
    names = NameTable(path, listing)
    names_files = bool(names.rows_of_files) and (
        table.may_name_files(names.name_column)
        or (not table.header and all(row.cells[0].isdigit() for row in table.rows()))
    )
    if not names_files or settings.align == "events":
        return True
    has_repeats = any(len(rows) > 1 for rows in names.rows_of_files.values())
    return settings.window is not None and has_repeats


def marks_parts_of_files(readers: Sequence[Reader], listing: Listing, settings: Settings) -> bool:
    """Whether a `labels` table with one row for each file has times that mark a part of each.

    Times that run past a file's end say instead where that clip was cut from.
    """
    path = listing.label_file
    if path is None or settings.window is None or path.suffix.lower() == ".npy":
        return False
    table = AnnotationTable.recognised(path)
    if table is None or not table.header:
        return False
    shares = []
    try:
        for number, rows in (_rows_by_file(listing, len(readers)) or {}).items():
            reader = readers[number]
            if not isinstance(reader, Unreadable):
                rate = _own_rate(reader) or settings.sample_rate
                found, seconds = table.annotations(rows, settings, rate), _duration(reader, rate)
                if not 0 < found.durations[0] <= 1.01 * seconds - found.onsets[0]:
                    return False
                shares.append(found.durations[0] / seconds)
    except ValueError:  # The table then gives classes alone, or an error of its own.
        return False
    return min(shares, default=1) < 0.9


def _own_rate(reader: Reader) -> float | None:
    return reader.rate_of(0) if reader.is_uniform else None


def _duration(reader: Reader, rate: float | None) -> float:
    """The seconds from a recording's start to its end, or NaN if it has no rate."""
    if reader.clock is not None and reader.clock.is_in_seconds:
        return float(reader.clock.seconds[-1])
    return reader.length_of(0) / rate if rate else math.nan


def annotate(
    readers: Sequence[Reader], listing: Listing, settings: Settings, rate: float | None
) -> list[str]:
    """Set each reader's `annotations`, and return any warnings. `rate` is the store's."""
    if settings.window is None:
        raise ValueError("annotations label the windows of a recording; give window")
    recordings = {k: r for k, r in enumerate(readers) if not isinstance(r, Unreadable)}
    rows_of_files = _rows_by_file(listing, len(readers))
    sidecars = files_by_recording(listing.names, listing.sidecars)
    for number, reader in recordings.items():
        beside = [listing.root / name for name in sidecars[reader.name]]
        paths = [path for path in beside if path.suffix == beside[0].suffix]
        if len(paths) < len(beside):
            reader.rules.append(f"of several kinds of annotations, the {paths[0].suffix} is read")
        rows, found = None if rows_of_files is None else rows_of_files[number], []
        sources: Sequence[Path | None] = paths if paths else [listing.label_file]
        for path in sources:
            try:
                found.append(_read(reader, path, rows, settings, rate) or _NONE)
            except AmbiguousInputError:
                raise
            except (ValueError, OSError) as error:
                raise ValueError(f"{path or reader.name}: {reason_for(error)}") from None
        reader.annotations = _matching(Annotations.merged(found), settings.label_pattern)
        if len(readers) > 1:
            reader.close()
    return _missing(list(recordings.values()), settings)


def _is_wfdb(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix in (*TABLE_SUFFIXES, ".npy", ".jsonl", ""):
        return False
    return suffix in WFDB_SUFFIXES or path.with_suffix(".hea").is_file()


def _rows_by_file(listing: Listing, files: int) -> dict[int, list[Row]] | None:
    """The rows for each file, if the `labels` file is a table with a column of file names."""
    path = listing.label_file
    if path is None:
        return None
    is_table = path.suffix.lower() not in EDF_SUFFIXES and not _is_wfdb(path)
    if is_table and (table := AnnotationTable.recognised(path)):
        names, rows = NameTable(path, listing), defaultdict(list)
        if names.rows_of_files and table.may_name_files(names.name_column):
            names.check_names()
            for row in table.rows():
                for number in names.files_called(cell_of(row, names.name_column)):
                    rows[number].append(row)
            return rows
        if table.is_for_several_files():
            raise ValueError(f"labels: {path} names none of the files, such as {listing.names[0]}")
    if files > 1:
        raise ValueError(
            f"labels: {path} has the annotations of one recording, and there are {files}; give it "
            "a column of file names, or give labels = annotations for a file beside each"
        )
    return None


def _read(
    reader: Reader,
    path: Path | None,
    rows: list[Row] | None,
    settings: Settings,
    rate: float | None,
) -> Annotations | None:
    if path is None:
        return reader.own_annotations()
    own_rate = _own_rate(reader) or rate
    if path.suffix.lower() in EDF_SUFFIXES:
        return edf_annotations(path, reader.start_time(), _duration(reader, own_rate))
    if _is_wfdb(path):
        return wfdb_annotations(path, own_rate or 1, settings.align == "events")
    table = AnnotationTable.recognised(path)
    assert table is not None
    reader.used_settings |= {"decimal", "label_column"} if table.header else {"decimal"}
    return table.annotations(table.rows() if rows is None else rows, settings, own_rate)


def _matching(annotations: Annotations, pattern: str | None) -> Annotations:
    """Rename each class to the pattern's first group. Annotations that do not match get none."""
    if pattern is None:
        return annotations
    expression, labels = compiled(pattern, "label_pattern"), annotations.labels
    names = [first_group(name, expression, "label") for name in labels.names]
    classes = sorted(set(names) - {""})
    found = renumbered(labels._replace(names=names), ["", *classes])
    codes = (found.codes - 1).clip(-1)
    return annotations._replace(labels=found._replace(names=classes, codes=codes))


def _missing(readers: list[Reader], settings: Settings) -> list[str]:
    """Return a warning about recordings with no annotations, or raise if none has any."""
    without = [r.name for r in readers if not (r.annotations and r.annotations.labels.names)]
    which = (
        "annotations that have a class"
        if settings.label_pattern is None
        else "annotations that label_pattern matches"
    )
    advice = (
        "give labels the name of their file, or put one with the same stem beside each recording. "
        "A table of them needs a header of onset, duration and label, or else Audacity's layout"
    )
    if readers and len(without) == len(readers):
        raise ValueError(f"{abbreviated_list(without)}: there are no {which}; {advice}")
    if not without:
        return []
    return [
        f"no window is cut from {counted(len(without), 'recording')} with no {which}: "
        f"{abbreviated_list(without)}; {advice}"
    ]
