"""A finished feature store as a Dataset."""

import bisect
import functools
import itertools
import operator
import os
import weakref
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.utils.data import Dataset

from ...transforms.pyramid import Pyramid

_MOST_MAPS = 1024
_with_maps: "weakref.WeakSet[FeatureDataset]" = weakref.WeakSet()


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
        from . import files  # safetensors is an extra.

        self._folder = Path(folder).resolve()
        self._manifest = manifest = files.read_manifest(Path(folder))
        if not manifest["complete"]:
            raise ValueError(f"{folder} is unfinished; run the same extraction again to finish it")
        self._files = []
        for shard in manifest["shards"]:
            path = self._folder / Path(shard["file"]).name
            is_whole = path.is_file() and path.stat().st_size == shard["bytes"]
            if not is_whole or files.read_record(path, manifest.get("job")) is None:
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
        from .files import decoded

        shards = map(self._shard, range(len(self._files)))
        return [name for shard in shards for name in decoded(shard.get_tensor("names"))]

    @functools.cached_property
    def labels(self) -> Tensor:
        """The label of each item, or -1."""
        return torch.cat([self._shard(k).get_tensor("labels") for k in range(len(self._files))])

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: int) -> tuple[Any, int]:
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"index {index} is outside a store of {len(self)} items")
        index = operator.index(index) % len(self)
        number = bisect.bisect_right(self._starts, index) - 1
        shard, row = self._shard(number), index - self._starts[number]
        tensors = {name: shard.get_slice(name)[row].clone() for name in self._manifest["tensors"]}
        label = int(shard.get_slice("labels")[row])
        if "features" in tensors:
            return tensors["features"], label
        levels = range(len(tensors) - 1)
        if "real_highpasses.0" in tensors:
            bands = [tensors[f"real_highpasses.{k}"] for k in levels]
        else:
            bands = [torch.view_as_complex(tensors[f"highpasses.{k}"]) for k in levels]
        size, origin = self.settings["size"], self._manifest["origin"]
        return Pyramid(tensors["lowpass"], bands, size=size, origin=origin), label

    @functools.cached_property
    def _maps(self) -> dict[int, Any]:
        _with_maps.add(self)
        return {}

    def _shard(self, number: int) -> Any:
        """A memory map, which lasts no longer than the dataset."""
        from safetensors import safe_open

        if (shard := self._maps.get(number)) is None:
            path, modified = self._files[number]
            if path.stat().st_mtime_ns != modified:
                raise ValueError(f"{path} has changed since the store was loaded; load it again")
            if len(self._maps) >= _MOST_MAPS:
                self._maps.popitem()
            shard = self._maps[number] = safe_open(path, "pt")
        return shard

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_maps"}

    def __repr__(self) -> str:
        return (
            f"FeatureDataset({str(self._folder)!r}, {len(self)} items of "
            f"{self.settings['features']}, {len(self.classes)} classes)"
        )


def unmap(folder: Path) -> None:
    """Makes this process's datasets let go of a store's shards, until they next read one."""
    for dataset in list(_with_maps):
        if dataset._folder == folder.resolve():
            dataset._maps.clear()


def load_features(folder: str | os.PathLike[str]) -> FeatureDataset:
    """Opens a store that `extract_features` or `dtcwt-torch extract` made.

    Raises:
        ValueError: If it is unfinished or damaged.
    """
    return FeatureDataset(folder)
