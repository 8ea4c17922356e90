"""Reads the items of a torch Dataset or DataLoader."""

import contextlib
import math
import numbers
from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch.utils.data import DataLoader, DistributedSampler, IterableDataset, default_collate

from ..labels.classes import NotClassesError, extended, from_values, numbered, places_among
from ..settings import Settings
from .arrays import check_dtype, layout_of, standard
from .base import Cursor, Form, Reader, check_limit
from .pixels import pixels

_SAMPLED_LABELS = 64


@dataclass
class DatasetReader(Reader):
    """A loader gives the items that its sampler draws, each once and in the dataset's order."""

    source: Any = field(kw_only=True)
    settings: Settings = field(kw_only=True)

    def __post_init__(self) -> None:
        loader = self.source if isinstance(self.source, DataLoader) else None
        self.dataset: Any = loader.dataset if loader is not None else self.source
        batched = loader is not None and loader.batch_sampler is not None
        self._collate = loader.collate_fn if loader is not None and batched else default_collate
        self._cursor, self._labels = Cursor(self._stream), dict[int, int]()
        # The number in the store of each label, where that is not the label itself.
        self._numbers: dict[object, int] | None = None
        self.streams = isinstance(self.dataset, IterableDataset)
        self._indices: Any = None
        if self.streams:
            self.count = sum(1 for _ in self._stream())
        elif not (isinstance(self.dataset, Sized) and hasattr(self.dataset, "__getitem__")):
            raise TypeError(
                f"the source must be a path, a Dataset or a DataLoader, got {self.source!r}"
            )
        else:
            self._indices = range(len(self.dataset))
            if loader is not None and not isinstance(loader.sampler, DistributedSampler):
                drawn: Any = (
                    loader.batch_sampler
                    if loader.batch_size is None and batched
                    else [loader.sampler]
                )
                self._indices = sorted({int(k) for batch in drawn for k in batch})
            self.count = len(self._indices)

    def form_of(self, index: int) -> Form:
        channels, *size = self.read(index, Form(0, ())).shape
        self.close()
        return Form(channels, tuple(size))

    def number_classes(self, like: list[str]) -> list[str]:
        """Decides what each label becomes, and gives the classes."""
        for name in ("label_column", "label_pattern", "labels"):
            if getattr(self.settings, name) not in (None, "none"):
                raise ValueError(f"{name} has no meaning for a dataset, which has its own labels")
        if self.settings.labels == "none":
            self._numbers = {}
            return like
        named = getattr(getattr(self.source, "dataset", self.source), "classes", [])
        classes = [str(name) for name in named]
        sampled = self._labels_of(range(0, self.count, max(self.count // _SAMPLED_LABELS, 1)))
        if classes and all(isinstance(label, int) for label in sampled):
            if like:
                self._numbers = dict(enumerate(places_among(extended(like, classes), classes)))
            return extended(like, classes) if like else classes
        are_numbers = all(isinstance(label, int) and label >= 0 for label in sampled)
        if sampled <= {-1} or (are_numbers and like == [str(k) for k in range(len(like))]):
            return like
        self._numbers = {}
        try:
            from_values([str(label) for label in sampled], "it")
            # Their numbers depend on which there are, so every one must be seen first.
            distinct = list(self._labels_of(range(self.count)))
            labels = numbered(from_values([str(label) for label in distinct], "it"), like)
        except NotClassesError as error:
            self.rules.append(f"the dataset's labels are left out, since {error}")
            return like
        self._numbers = dict(zip(distinct, labels.codes.tolist(), strict=True))
        return labels.names

    def _labels_of(self, indices: range) -> set[object]:
        found = set()
        for index in indices:
            with contextlib.suppress(Exception):  # The item is reported when it is read.
                found.add(self._item(index)[1])
        self.close()
        return found - {None}

    def _item(self, index: int) -> tuple[Any, object]:
        item = self._cursor.at(index) if self.streams else self.dataset[self._indices[index]]
        x, label = _input_and_label(item)
        if self._collate is not default_collate:
            x, label = (
                part if part is None else part[0]
                for part in _input_and_label(self._collate([item]))
            )
        if isinstance(label, torch.Tensor | np.ndarray | np.generic):
            label = label.item() if math.prod(label.shape) == 1 else None
        return x, label if isinstance(label, numbers.Real | str) else None

    def read(self, index: int, target: Form) -> np.ndarray:
        x, label = self._item(index)
        if self._numbers is not None:
            self._labels = {index: self._numbers.get(label, -1)}
        else:
            self._labels = {index: int(label) if isinstance(label, int) else -1}
        if isinstance(x, Image.Image):
            check_limit(x.width * x.height * len(x.getbands()), self.settings.max_values)
            return pixels(x)
        given = self.settings.layout
        if isinstance(x, torch.Tensor):
            given = given or {3: "CHW", 4: "CDHW"}.get(x.ndim)
            x = (x.float() if x.is_floating_point() else x).numpy(force=True)
        array = np.asarray(x)
        check_dtype(array.dtype)
        check_limit(array.size, self.settings.max_values)
        given = given or ("L" if array.ndim == 1 else None)
        layout = layout_of((1, *array.shape), given and "N" + given.upper().removeprefix("N"))
        return standard(array[None], layout)[0]

    def name_of(self, index: int) -> str:
        position = index if self.streams else self._indices[index]
        samples = getattr(self.dataset, "samples", None)  # torchvision's folders have paths here.
        if (
            isinstance(samples, list)
            and isinstance(samples[position], tuple)
            and isinstance(samples[position][0], str)
        ):
            return samples[position][0]
        return f"{self.name}[{position}]"

    def label_of(self, index: int) -> int:
        return self._labels.get(index, -1)

    def close(self) -> None:
        self._cursor.close()

    def _stream(self) -> Iterator[Any]:
        return iter(self.dataset)


def _input_and_label(item: Any) -> tuple[Any, Any]:
    if isinstance(item, Mapping):
        inputs = [
            value
            for key, value in item.items()
            if key in ("image", "audio", "signal", "input", "x")
        ]
        if len(inputs) != 1:
            raise ValueError(
                f"it needs one key of image, audio, signal, input or x, and has {list(item)}"
            )
        return inputs[0], item.get("label", item.get("y"))
    if isinstance(item, tuple | list):
        return item[0], item[1] if len(item) > 1 else None
    return item, None
