"""The files of a feature store, as docs/store_format.md describes them."""

import json
import math
import os
import re
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save_file
from torch import Tensor

from ...transforms.pyramid import Pyramid

FORMAT, VERSION = "dtcwt_torch.features", 3
MANIFEST = "manifest.json"
_LEFTOVER = re.compile(r"(manifest\.json|shard-\d{6,}\.safetensors)\.\d+\.partial")


def shard_paths(folder: Path, manifest: dict[str, Any]) -> list[Path]:
    """Every shard of a job, written yet or not."""
    count = -(-manifest["input"]["items"] // manifest["settings"]["shard_items"])
    return [folder / f"shard-{number:06d}.safetensors" for number in range(count)]


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise FileNotFoundError(f"{folder} is not a feature store: it has no {MANIFEST}")
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise ValueError(f"{folder} is not a feature store: its {MANIFEST} is of something else")
    if manifest["version"] > VERSION:
        raise ValueError(
            f"{folder} has format version {manifest['version']}, and this release reads up to "
            f"{VERSION}; upgrade dtcwt-torch"
        )
    return manifest


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    _write_atomically(
        folder / MANIFEST, lambda path: path.write_text(json.dumps(manifest, indent=1))
    )


def write_shard(
    path: Path, tensors: dict[str, Tensor], texts: dict[str, list[str]], record: dict[str, Any]
) -> None:
    """Write a shard atomically, with its texts and its record as tensors of JSON bytes.

    `record` has the shard's job, its skipped and fitted items, and the digest of its inputs.
    """
    encoded = {name: _encoded(text) for name, text in texts.items()}
    encoded["record"] = _encoded(record | {"items": len(texts["names"])})
    _write_atomically(path, lambda temporary: save_file(tensors | encoded, temporary))


def read_record(path: Path, job: str | None) -> dict[str, Any] | None:
    """A shard's record, or None if the shard is missing, damaged, or from another job."""
    try:
        with safe_open(path, "pt") as shard:
            record = decoded(shard.get_tensor("record"))
    except (FileNotFoundError, SafetensorError):
        return None
    # The format lets a shard name no job.
    return record if record.get("job", job) == job else None


def read_labels(path: Path) -> np.ndarray:
    with safe_open(path, "pt") as shard:
        return shard.get_tensor("labels").clone().numpy()


def details_match(path: Path, tensors: dict[str, Tensor], texts: dict[str, list[str]]) -> bool:
    """Whether a shard has exactly these labels, targets, starts, names and groups."""
    with safe_open(path, "pt") as shard:
        given, stored = tensors | {k: _encoded(text) for k, text in texts.items()}, shard.keys()
        return all(
            (name in stored) == (name in given)
            and (name not in given or _bytes(shard.get_tensor(name)) == _bytes(given[name]))
            for name in ("labels", "targets", "starts", "names", "groups")
        )


def _bytes(tensor: Tensor) -> bytes:
    return tensor.numpy().tobytes()


def item_bytes(shapes: dict[str, list[int]]) -> int:
    return 4 * sum(math.prod(shape) for shape in shapes.values())


def decoded(tensor: Tensor) -> Any:
    return json.loads(_bytes(tensor))


def named_tensors(features: Tensor | Pyramid) -> dict[str, Tensor]:
    """Return a layer's output as real tensors, under the names that they have in a shard."""
    if isinstance(features, Tensor):
        return {"features": features}
    named = {"lowpass": features.lowpass}
    for k, bands in enumerate(features.highpasses):
        if bands is not None and bands.is_complex():
            named[f"highpasses.{k}"] = torch.view_as_real(bands)
        elif bands is not None:  # Under another name, so that none is read as complex.
            named[f"real_highpasses.{k}"] = bands
    return named


def is_leftover(path: Path) -> bool:
    """Whether the path is a partial write that a killed run left behind."""
    return _LEFTOVER.fullmatch(path.name) is not None


def _encoded(value: Any) -> Tensor:
    return torch.frombuffer(bytearray(json.dumps(value).encode()), dtype=torch.uint8)


def _write_atomically(path: Path, write: Callable[[Path], object]) -> None:
    # A folder, because safetensors makes a temporary file of its own under an unknown name.
    workspace = path.with_name(f"{path.name}.{os.getpid()}.partial")
    temporary = workspace / path.name
    try:
        workspace.mkdir(exist_ok=True)
        temporary.touch()
        mode = temporary.stat().st_mode  # What the umask allows. safetensors would keep others out.
        write(temporary)
        temporary.chmod(mode)
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except (OSError, SafetensorError) as error:
        raise OSError(
            f"cannot write {path}: {error}. What was finished is kept; run again to go on."
        ) from error
    finally:
        shutil.rmtree(workspace, ignore_errors=True)
