"""Makes a reader for each file of a listing, and gives it the labels that lie beside it."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from .errors import AmbiguousInputError, reason_for
from .kinds import channel_folders
from .labels import lists
from .labels.classes import NotClassesError, from_values
from .labels.pairs import partners
from .labels.runs import Runs
from .listing import Listing
from .readers.arrays import array_reader
from .readers.audio import AudioReader
from .readers.base import Reader, Unreadable
from .readers.edf import EdfReader
from .readers.images import image_reader
from .readers.physionet import wfdb_reader
from .readers.series import TsReader, arff_reader
from .settings import Settings


def _table_reader(name: str, path: Path, settings: Settings) -> Reader:
    from .readers.tables.reader import TableReader  # Arrow is slow to import.

    return TableReader(name, path=path, settings=settings)


_MAKERS: dict[str, Callable[..., Reader]] = {
    "images": image_reader,
    "audio": AudioReader,
    "tables": _table_reader,
    "edf": EdfReader,
    "wfdb": wfdb_reader,
    "ts": TsReader,
    "arff": arff_reader,
    **dict.fromkeys(("arrays", "matlab", "hdf5"), array_reader),
}


def readers_of(listing: Listing, settings: Settings) -> list[Reader]:
    """Open a reader for each file, in the listing's order, except files of another's labels."""
    has_lists = listing.kind in ("arrays", "tables") and listing.label_file is None
    has_lists = has_lists and settings.labels != "annotations"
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
    return [readers[name] for name in listing.names if name in readers]


def _paired_files(listing: Listing) -> dict[str, str]:
    """Map each file of items to the file of labels beside it, as X.npy to y.npy."""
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
    """Label a reader from a list. Returns False if the file holds items of its own instead."""
    try:
        values = lists.values_in(path)
    except (ValueError, EOFError):
        return False
    is_list = values.size in values.shape[:1]
    if is_list and settings.window is not None and _take_runs(reader, values, path.name):
        return True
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
        if 8 * np.count_nonzero(np.diff(labels.codes)) > reader.count:
            reader.doubts.clear()  # Its rows are items, since a recording stays in a class longer.
    return labels is not None or (is_list and reader.count > 1)


def _take_runs(reader: Reader, values: np.ndarray, origin: str) -> bool:
    """Label a reader's one recording from a list with a class for each sample. Return success."""
    if reader.count != 1 or isinstance(reader, Unreadable) or reader.form().size != (values.size,):
        return False
    try:
        runs = Runs.of(from_values(values, origin))
    except NotClassesError:
        return False
    if 8 * len(runs.ends) > values.size:  # It is a signal of whole numbers.
        return False
    reader.label_runs = runs
    return True


def _reader(name: str, listing: Listing, settings: Settings) -> Reader:
    """Open one file. A broken file gives an `Unreadable` reader, which holds the reason."""
    path = listing.root / name
    if not path.is_file() and listing.kind != "channel_files":
        return Unreadable(name, reason="it is a broken link, or not a regular file")
    if listing.label_file is not None:
        settings = settings.without_own_labels()
    try:
        if listing.kind == "channel_files":
            from .readers.channel_files import channel_files_reader  # It imports Arrow too.

            files = channel_folders(listing.parts[name])[name]
            reader = channel_files_reader(name, listing.root, files, settings)
        else:
            reader = _MAKERS[listing.kind](name, path=path, settings=settings)
    except AmbiguousInputError as error:
        raise AmbiguousInputError(f"{name}: {error}") from None
    except ModuleNotFoundError:
        raise
    except Exception as error:  # A damaged archive or header raises many kinds.
        return Unreadable(name, reason=reason_for(error))
    if len(listing.names) > 1:
        reader.close()
    return reader
