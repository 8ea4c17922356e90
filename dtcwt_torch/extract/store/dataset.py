"""A finished feature store as a Dataset."""

import bisect
import copy
import functools
import itertools
import math
import operator
import os
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from ...transforms.pyramid import Pyramid

_MOST_MAPS = 1024
_with_maps: "weakref.WeakSet[FeatureDataset]" = weakref.WeakSet()


class FeatureDataset(Dataset[tuple[Any, int]]):
    """The `(features, label)` pairs of a store, read from disk as they are asked for.

    Features are a float32 tensor, or a `Pyramid` in a store of coefficients. A slice, a list of
    indices or a mask gives a store of those items. `np.asarray(store)` has the features of all,
    with each pyramid as one row of real numbers.

    Attributes:
        classes: The name of each label.
        skipped: The `name` and `reason` of each input that could not be read.
        losses: What was cut, padded or dropped, in words.
        settings: The full settings that made the store.
    """

    __module__ = "dtcwt_torch"
    # The indices of a subset in the whole store, or None for all the items.
    _chosen: np.ndarray | None = None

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
        self.losses: list[str] = manifest.get("losses", [])
        self.settings: dict[str, Any] = manifest["settings"]

    @property
    def channel_names(self) -> list[str] | None:
        """The name of each channel of the input, in the stored order, or None if it named none."""
        return [channel["name"] for channel in self._manifest.get("channels", [])] or None

    @property
    def sample_rate(self) -> float | None:
        """The rate in hertz that every signal was brought to, or None if that is unknown."""
        return self.settings.get("sample_rate")

    @functools.cached_property
    def names(self) -> list[str]:
        """Each item's path in the input, with its row in an array and its span if it was cut."""
        return self._texts(lambda shard: "names")

    @functools.cached_property
    def labels(self) -> Tensor:
        """The label of each item, or -1."""
        return self._numbers("labels", -1)

    @functools.cached_property
    def targets(self) -> Tensor:
        """The number to predict for each item, from `target_column`, or NaN. It is float32."""
        return self._numbers("targets", torch.nan).float()

    @functools.cached_property
    def starts(self) -> Tensor:
        """The sample of its recording at which each window starts, or 0."""
        return self._numbers("starts", 0)

    @functools.cached_property
    def groups(self) -> np.ndarray:
        """For `GroupKFold`, as strings: each item's subject, or else the name of its recording."""
        return np.array(
            self._texts(lambda shard: "groups" if _has(shard, "groups") else "names"), str
        )

    def _texts(self, name_in: Callable[[Any], str]) -> list[str]:
        """Gather a string for each item. `name_in(shard)` names the tensor that holds them."""
        from .files import decoded

        shards = map(self._shard, range(len(self._files)))
        found = [text for shard in shards for text in decoded(shard.get_tensor(name_in(shard)))]
        return found if self._chosen is None else [found[k] for k in self._chosen]

    def _numbers(self, name: str, default: float) -> Tensor:
        """Gather a number for each item, with `default` where a shard lacks the tensor."""
        parts = [
            shard.get_tensor(name)
            if _has(shard := self._shard(k), name)
            else torch.full((b - a,), default, device="cpu")
            for k, (a, b) in enumerate(itertools.pairwise(self._starts))
        ]
        return torch.cat(parts)[slice(None) if self._chosen is None else self._chosen]

    def __len__(self) -> int:
        return self._starts[-1] if self._chosen is None else len(self._chosen)

    def _places(self) -> np.ndarray:
        """Return the index of each item in the whole store."""
        return np.arange(len(self)) if self._chosen is None else self._chosen

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("the features are on disk, so they must be copied")
        shapes, places = self._manifest["tensors"], self._places()
        found = np.empty((len(self), sum(map(math.prod, shapes.values()))), dtype or np.float32)
        numbers = np.searchsorted(self._starts, places, side="right") - 1
        for number in np.unique(numbers).tolist():
            own = np.flatnonzero(numbers == number)
            shard, rows = self._shard(number), places[own] - self._starts[number]
            parts = [shard.get_tensor(name).numpy()[rows].reshape(len(rows), -1) for name in shapes]
            found[own] = np.concatenate(parts, 1)
        return found.reshape(len(self), *shapes["features"]) if "features" in shapes else found

    def _part(self, index: Any) -> "FeatureDataset":
        part = copy.copy(self)
        for name in ("names", "labels", "targets", "starts", "groups"):
            vars(part).pop(name, None)
        chosen = index.numpy(force=True) if isinstance(index, Tensor) else index
        part._chosen = self._places()[chosen]
        return part

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice | list | range) or getattr(index, "ndim", 0) == 1:
            return self._part(index)
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"index {index} is outside a store of {len(self)} items")
        index = operator.index(index) % len(self)
        index = index if self._chosen is None else int(self._chosen[index])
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
        """Return a shard's memory map, which is cached and lasts no longer than the dataset."""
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


def _has(shard: Any, name: str) -> bool:
    return name in shard.keys()  # noqa: SIM118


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
