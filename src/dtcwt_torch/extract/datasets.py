"""Reads the items of a torch Dataset or DataLoader."""

import numbers
from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch.utils.data import DataLoader, DistributedSampler, IterableDataset, default_collate

from .arrays import check_dtype, layout_of, standard
from .images import pixels
from .readers import Cursor, Form, Reader, check_limit
from .settings import Settings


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

    def read(self, index: int, target: Form) -> np.ndarray:
        item = self._cursor.at(index) if self.streams else self.dataset[self._indices[index]]
        x, label = _input_and_label(item)
        if self._collate is not default_collate:
            x, label = (
                part if part is None else part[0]
                for part in _input_and_label(self._collate([item]))
            )
        is_class = isinstance(label, numbers.Integral) or (
            isinstance(label, torch.Tensor) and label.numel() == 1 and not label.is_floating_point()
        )
        self._labels = {index: int(label) if is_class else -1}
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
        """Of the item that was read last."""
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
