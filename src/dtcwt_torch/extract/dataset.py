"""A finished feature store as a Dataset."""

import bisect
import functools
import itertools
import operator
import os
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import Dataset

from ..transforms.pyramid import Pyramid


class FeatureDataset(Dataset[tuple[Any, int]]):
    """The `(features, label)` pairs of a store, read from disk as they are asked for.

    Features are a float32 tensor, or a `Pyramid` in a store of coefficients.

    Attributes:
        classes: The name of each label.
        skipped: The `name` and `reason` of each input that could not be read.
        settings: The full settings that made the store.
    """

    __module__ = "dtcwt_torch"

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        from . import store  # safetensors is an extra.

        self._folder = Path(folder).resolve()
        self._manifest = manifest = store.read_manifest(Path(folder))
        if not manifest["complete"]:
            raise ValueError(f"{folder} is unfinished; run the same extraction again to finish it")
        self._files = []
        for shard in manifest["shards"]:
            path = self._folder / Path(shard["file"]).name
            is_whole = path.is_file() and path.stat().st_size == shard["bytes"]
            if not is_whole or store.read_record(path, manifest.get("job")) is None:
                raise ValueError(
                    f"{path} is missing, damaged or from another job; run the same extraction to "
                    "mend it"
                )
            self._files.append((path, path.stat().st_mtime_ns))
        self._starts = [0, *itertools.accumulate(shard["items"] for shard in manifest["shards"])]
        self.classes: list[str] = manifest["classes"]
        self.skipped: list[dict[str, str]] = manifest["skipped"]
        self.settings: dict[str, Any] = manifest["settings"]

    @functools.cached_property
    def names(self) -> list[str]:
        """Where each item came from: its path in the input, and `[row]` for arrays and tables."""
        from .store import decoded

        return [
            name for file in self._files for name in decoded(_opened(*file).get_tensor("names"))
        ]

    @functools.cached_property
    def labels(self) -> Tensor:
        """The label of each item, or -1."""
        return torch.cat([_opened(*file).get_tensor("labels") for file in self._files])

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: int) -> tuple[Any, int]:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"index {index} is outside a store of {len(self)} items")
        index = operator.index(index) % len(self)
        number = bisect.bisect_right(self._starts, index) - 1
        shard, row = _opened(*self._files[number]), index - self._starts[number]
        tensors = {name: shard.get_slice(name)[row].clone() for name in self._manifest["tensors"]}
        label = int(shard.get_slice("labels")[row])
        if "features" in tensors:
            return tensors["features"], label
        bands = [torch.view_as_complex(tensors[f"highpasses.{k}"]) for k in range(len(tensors) - 1)]
        size, origin = self.settings["size"], self._manifest["origin"]
        return Pyramid(tensors["lowpass"], bands, size=size, origin=origin), label

    def __repr__(self) -> str:
        return (
            f"FeatureDataset({str(self._folder)!r}, {len(self)} items of "
            f"{self.settings['features']}, {len(self.classes)} classes)"
        )


def load_features(folder: str | os.PathLike[str]) -> FeatureDataset:
    """Opens a store that `extract_features` or `dtcwt-torch extract` made.

    Raises:
        ValueError: If it is unfinished or damaged.
    """
    return FeatureDataset(folder)


@functools.lru_cache(maxsize=1024)
def _opened(path: Path, modified: int) -> Any:
    """A memory map, which is kept out of the dataset so that workers can pickle that."""
    from safetensors import safe_open

    if path.stat().st_mtime_ns != modified:
        raise ValueError(f"{path} has changed since the store was loaded; load it again")
    return safe_open(path, "pt")
