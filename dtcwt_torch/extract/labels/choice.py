"""Chooses among the places where the labels of a folder of files may be."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import AmbiguousInputError
from ..listing import METADATA, Listing
from ..readers.base import Reader
from ..readers.tables.numbers import decimal_mark
from ..readers.tables.syntax import delimiter_of_text
from ..settings import Settings
from ..windows import Windows
from . import lists, paths
from .classes import LABEL_WORDS, Labels, NotClassesError, joined
from .columns import plain_name
from .details import targets_from

_MOST_TABLES, _MOST_TABLE_BYTES = 16, 256 << 20


def find_labels(
    listing: Listing, readers: Sequence[Reader], settings: Settings, notes: list[str]
) -> Labels | None:
    """Find each item's label where the settings say, or else in the files, folders or tables."""
    counts = [reader.count for reader in readers]
    own = joined([reader.labels for reader in readers], counts)
    if settings.label_pattern is not None:
        if settings.labels is not None:
            raise ValueError("labels and label_pattern each say where the classes are; give one")
        return paths.from_pattern(listing, settings.label_pattern).repeated(counts)
    if settings.labels == "none":
        return None
    if listing.label_file is not None:
        return _from_file(listing.label_file, listing, readers, settings)
    if settings.labels not in (None, "folders"):
        if own is None or own.origin != f"the array {settings.labels}":
            raise FileNotFoundError(f"labels: there is no file or array {settings.labels!r}")
        return own

    remarks: list[str] = []
    by_file = paths.from_folders(listing, remarks, settings.labels == "folders")
    folders = None if by_file is None else by_file.repeated(counts)
    folders_are_classes = folders is not None and len(folders.names) > 1
    listed, is_meant = own, settings.label_column not in (None, "none")
    if settings.labels == "folders":
        listed = None
    elif own is None and settings.label_column != "none":
        tables = _tables(listing, is_meant)
        by_file = _labels_in(tables, settings, not folders_are_classes, notes)
        listed = None if by_file is None else by_file.repeated(counts)
        if is_meant and listed is None:
            raise ValueError("label_column has no table to apply to; name one with labels")
        if listed is not None and folders is not None and not is_meant:
            listed = None if folders_are_classes and listed.same_partition_as(folders) else listed
            is_meant = all(table.path.name.lower() in METADATA for table in tables)

    if listed is not None and (is_meant or folders is None or not folders_are_classes):
        return listed
    if listed is not None and folders is not None and not listed.same_partition_as(folders):
        raise AmbiguousInputError(
            f"both the folders and {listed.origin} give classes, and they differ; give labels = "
            "folders, or name the other with labels or label_column"
        )
    notes += remarks
    return folders


def listed_details(listing: Listing, settings: Settings) -> dict[str, dict[str, Any]]:
    """Each file's target and group, under its setting's name, if a table of the files has them."""
    wanted = {name: getattr(settings, name) for name in ("target_column", "group_column")}
    if all(column is None for column in wanted.values()):
        return {}
    path = listing.label_file
    is_table = path is not None and path.suffix.lower() != ".npy"
    found: dict[str, dict[str, Any]] = {}
    for table in [lists.NameTable(path, listing)] if path and is_table else _tables(listing, True):
        for setting, column in wanted.items():
            if table.rows_of_files and (number := table.number_of(column)) is not None:
                cells = table.cells_in(number)
                values = (
                    _targets_in(table, cells, settings) if setting == "target_column" else cells
                )
                by_file = zip(listing.names, values, cells, strict=True)
                found.setdefault(setting, {}).update({name: v for name, v, cell in by_file if cell})
    return found


def _targets_in(table: lists.NameTable, cells: list[str], settings: Settings) -> list[float]:
    origin, decimal = f"target_column of {table.path.name}", settings.decimal_mark()
    if decimal is None and table.path.suffix.lower() != ".jsonl":
        decimal = decimal_mark([(origin, cell) for cell in cells], delimiter_of_text(table.path))
    return targets_from(cells, origin, decimal).tolist()


def _from_file(
    path: Path, listing: Listing, readers: Sequence[Reader], settings: Settings
) -> Labels | None:
    """Read labels from the `labels` file: a table of file names, or a list in the items' order."""
    if path.suffix.lower() != ".npy":
        table = lists.NameTable(path, listing)
        if table.width > 1 and table.rows_of_files:
            by_file = _column_of(table, settings)
            return by_file and by_file.repeated([reader.count for reader in readers])
    count = sum((r.recordings if isinstance(r, Windows) else r).count for r in readers)
    try:
        found = lists.in_order(lists.values_in(path), count, path.name)
    except ValueError:  # Its rows are not one class each.
        if path.suffix.lower() == ".npy":
            raise
        found = None
    # The order in which files are listed is no fact that a list could rely on.
    if found is None or len(readers) > 1:
        raise ValueError(
            f"labels: {path} names none of the files, such as {listing.names[0]}, nor is it a "
            f"list of {count} classes for the items of one file, nor a table of annotations with "
            "a header of onset, duration and label or in Audacity's layout"
        )
    return readers[0].spread(found) if isinstance(readers[0], Windows) else found


def _column_of(table: lists.NameTable, settings: Settings) -> Labels | None:
    """A table's labels. Raises if their column is unclear, unless the table gives targets."""
    found, has_targets = table.labels(settings), table.number_of(settings.target_column) is not None
    if found is None and table.free_columns(settings) and not has_targets:
        raise AmbiguousInputError(
            f"{table.path} has the columns {', '.join(table.header) or f'0 to {table.width - 1}'}; "
            "name the one with the classes with label_column, or give labels = none"
        )
    return found


def _labels_in(
    tables: list[lists.NameTable], settings: Settings, must_ask: bool, notes: list[str]
) -> Labels | None:
    """A label for each file, from tables that no setting names and that may hold only captions."""
    found = []
    for table in tables:
        try:
            labels = _column_of(table, settings) if must_ask else table.labels(settings)
        except NotClassesError as error:
            notes.append(f"passing over {table.path.name}: {error}")
            continue
        is_named = settings.label_column is not None or any(
            plain_name(name) in LABEL_WORDS for name in table.header
        )
        if labels is None or (not is_named and len(labels.names) == len(table.rows_of_files)):
            notes.append(f"{table.path.name} has no column that looks like classes (label_column)")
        else:
            found.append(labels)
    return _merged(found) if found else None


def _tables(listing: Listing, has_a_column: bool) -> list[lists.NameTable]:
    """Each metadata file, or else the tables that together name half of the files or more.

    The tables of a BIDS folder count only if a setting names a column.
    """
    suffixes = (".csv", ".tsv")
    names = [name for name in listing.others if Path(name).name.lower() in METADATA]
    are_metadata = bool(names)
    if not names and listing.subject_of(listing.names[0]):
        names = [name for name in listing.others if name == "participants.tsv" and has_a_column]
    elif not names:
        names = [name for name in listing.others if name.lower().endswith(suffixes)]
    tables = []
    for name in names if are_metadata or len(names) <= _MOST_TABLES else []:
        path = listing.root / name
        if path.is_file() and path.stat().st_size <= _MOST_TABLE_BYTES:
            try:
                tables.append(lists.NameTable(path, listing))
            except ValueError as error:
                if are_metadata:
                    raise ValueError(f"{name}: {error}; mend it, or give labels = none") from None
    tables = [table for table in tables if table.rows_of_files and table.width > 1]
    if are_metadata and not tables:
        raise AmbiguousInputError(
            f"{names[0]} gives no class to any file, such as {listing.names[0]}; mend it, or give "
            "labels = folders or none"
        )
    named = {number for table in tables for number in table.rows_of_files}
    return tables if are_metadata or 2 * len(named) >= len(listing.names) else []


def _merged(found: list[Labels]) -> Labels:
    """Combine the labels of tables that each cover some of the files."""
    count = len(found[0].codes)
    together = joined(found, [count] * len(found))
    assert together is not None
    codes = together.codes.reshape(len(found), count)
    if ((codes >= 0) & (codes != codes.max(0))).any():
        raise AmbiguousInputError(f"{together.origin} disagree; choose one table with labels")
    return together._replace(codes=codes.max(0))
