"""A job's claim on its output folder: which files are ours, and which job they belong to."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from . import files
from .dataset import unmap
from .identity import Manifest, changes
from .lock import locked

START_AGAIN = "Give another output folder, or overwrite to start again."


@contextlib.contextmanager
def claimed(
    folder: Path, manifest: Manifest, overwrite: bool, ignore_times: bool
) -> Iterator[None]:
    """Lock the folder and make it this job's store. A folder that is refused is left untouched."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; give a folder for the store")
    if any("\ud800" <= letter <= "\udfff" for letter in str(folder.resolve())):
        raise ValueError(
            f"the name of {str(folder)!a} is not UTF-8, which safetensors needs; give another"
        )
    folder.mkdir(parents=True, exist_ok=True)
    _stored_manifest(folder)
    with locked(folder):
        # Another run may have changed the folder before the lock was ours.
        stored = _stored_manifest(folder)
        if stored is None:
            _remove_leftovers(folder)
            files.write_manifest(folder, manifest)
        elif overwrite:
            _replace_store(folder, stored, manifest)
        else:
            same_job(folder, manifest, ignore_times)
            _remove_leftovers(folder)
        yield


def same_job(folder: Path, manifest: Manifest, ignore_times: bool) -> Manifest:
    """Return the folder's stored manifest, or raise if it describes another job."""
    stored = files.read_manifest(folder)
    if found := changes(stored, manifest, ignore_times):
        raise ValueError(f"{folder} holds another job: {'; '.join(found)}. {START_AGAIN}")
    return stored


def remove_empty_store(folder: Path, manifest: Manifest) -> None:
    """Removes a store of no items, so that the mended command needs no overwrite."""
    for path in files.shard_paths(folder, manifest):
        path.unlink()
    (folder / files.MANIFEST).unlink()


def _stored_manifest(folder: Path) -> Manifest | None:
    """Return the folder's manifest, or None if it has only hidden files and partial writes."""
    if (folder / files.MANIFEST).exists():
        return files.read_manifest(folder)
    if any(not p.name.startswith(".") and not files.is_leftover(p) for p in folder.iterdir()):
        raise ValueError(f"{folder} has other files in it; give an empty or new folder")
    return None


def _replace_store(folder: Path, stored: Manifest, manifest: Manifest) -> None:
    old_shards = files.shard_paths(folder, stored)
    for path in files.shard_paths(folder, manifest)[len(old_shards) :]:
        if path.exists():
            raise ValueError(f"{path} is not part of the store and would be replaced; move it")
    _check_removable(folder, old_shards)
    _remove_leftovers(folder)
    # In this order, a run that is killed midway leaves an unfinished store of one job.
    files.write_manifest(folder, stored | {"complete": False})
    for path in old_shards:
        path.unlink(missing_ok=True)
    files.write_manifest(folder, manifest)


def _check_removable(folder: Path, shards: list[Path]) -> None:
    """Raise if a shard is in use, since Windows cannot delete a file that is open or mapped.

    Windows also refuses to rename such a file, which is how it is detected.
    """
    if any(map(_is_in_use, shards)):
        unmap(folder)
    for path in filter(_is_in_use, shards):
        raise ValueError(
            f"{path} is in use, perhaps by another program or a DataLoader's workers; close them, "
            "or give another output folder"
        )


def _is_in_use(path: Path) -> bool:
    try:
        path.rename(path)
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def _remove_leftovers(folder: Path) -> None:
    for path in filter(files.is_leftover, list(folder.iterdir())):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
