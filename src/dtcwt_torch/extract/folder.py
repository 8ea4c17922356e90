"""A job's claim on its output folder: which files are ours, and which job they belong to."""

import contextlib
import hashlib
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from . import store
from .lock import locked

START_AGAIN = "Give another output folder, or overwrite to start again."
Manifest = dict[str, Any]


def job_name(manifest: Manifest) -> str:
    """The same for every run of one job, so that resuming gives the same bytes."""
    described = json.dumps([manifest["settings"], manifest["input"]], sort_keys=True)
    return hashlib.sha256(described.encode()).hexdigest()[:16]


@contextlib.contextmanager
def claimed(folder: Path, manifest: Manifest, overwrite: bool) -> Iterator[None]:
    """Holds the folder as this job's store. A folder that is refused is left untouched."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; give a folder for the store")
    folder.mkdir(parents=True, exist_ok=True)
    _stored_manifest(folder)
    with locked(folder):
        # Another run may have changed the folder before the lock was ours.
        stored = _stored_manifest(folder)
        if stored is None:
            _remove_leftovers(folder)
            store.write_manifest(folder, manifest)
        elif overwrite:
            _replace_store(folder, stored, manifest)
        else:
            check_same_job(folder, manifest)
            _remove_leftovers(folder)
        yield


def check_same_job(folder: Path, manifest: Manifest) -> None:
    stored = store.read_manifest(folder)
    changes = [
        f"{name} was {stored['settings'].get(name)!r} and is now {value!r}"
        for name, value in manifest["settings"].items()
        if stored["settings"].get(name) != value
    ]
    if stored["input"] != manifest["input"]:
        changes.insert(0, "input files were added, removed or modified")
    if changes:
        raise ValueError(f"{folder} holds another job: {'; '.join(changes)}. {START_AGAIN}")


def _stored_manifest(folder: Path) -> Manifest | None:
    """None for a folder with nothing in it but hidden files and our own leftovers."""
    if (folder / store.MANIFEST).exists():
        return store.read_manifest(folder)
    if any(not p.name.startswith(".") and not store.is_leftover(p) for p in folder.iterdir()):
        raise ValueError(f"{folder} has other files in it; give an empty or new folder")
    return None


def _replace_store(folder: Path, stored: Manifest, manifest: Manifest) -> None:
    old_shards = store.shard_paths(folder, stored)
    for path in store.shard_paths(folder, manifest)[len(old_shards) :]:
        if path.exists():
            raise ValueError(f"{path} is not part of the store and would be replaced; move it")
    _remove_leftovers(folder)
    # In this order, a run that is killed midway leaves an unfinished store of one job.
    store.write_manifest(folder, stored | {"complete": False})
    for path in old_shards:
        path.unlink(missing_ok=True)
    store.write_manifest(folder, manifest)


def _remove_leftovers(folder: Path) -> None:
    for path in filter(store.is_leftover, list(folder.iterdir())):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
