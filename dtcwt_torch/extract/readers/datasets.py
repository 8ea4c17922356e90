"""Reads the items of a torch Dataset or DataLoader."""

import contextlib
import numbers
from collections.abc import Iterator, Sized
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from PIL import Image
from torch.utils.data import DataLoader, DistributedSampler, IterableDataset, default_collate

from ..errors import check_limit
from ..labels.classes import NotClassesError, extended, from_values, numbered, places_among
from ..labels.details import group_in, group_name
from ..layouts import check_dtype, doubt_about_images, layout_of, to_standard_layout
from ..settings import Settings
from .base import Cursor, Form, Reader
from .examples import Example, as_dataset, doubt_about_targets, has_rates, is_in_memory, split_item
from .pixels import pixels

_SAMPLED_LABELS = 64


@dataclass
class DatasetReader(Reader):
    """Reads a Dataset, a DataLoader, or arrays with their labels.

    A loader gives the items that its sampler draws, each once and in the dataset's order.
    """

    source: Any = field(kw_only=True)
    settings: Settings = field(kw_only=True)
    is_uniform = False

    def __post_init__(self) -> None:
        loader = self.source if isinstance(self.source, DataLoader) else None
        self.dataset: Any = loader.dataset if loader is not None else as_dataset(self.source)
        self.doubts += doubt_about_targets(self.dataset)
        batched = loader is not None and loader.batch_sampler is not None
        self._collate = loader.collate_fn if loader is not None and batched else default_collate
        self._cursor, self._last = Cursor(self._stream), dict[int, Example]()
        self._has_rates = self._labels_are_targets = False
        self._has_labels = True
        # The number in the store of each label, where that is not the label itself.
        self._numbers: dict[object, int] | None = None
        self.streams = isinstance(self.dataset, IterableDataset)
        self._indices: Any = None
        if self.streams:
            self.count = sum(1 for _ in self._stream())
        elif not (isinstance(self.dataset, Sized) and hasattr(self.dataset, "__getitem__")):
            raise TypeError(
                f"the source must be a path, a Dataset, a DataLoader or arrays, got {self.source!r}"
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
        return Form(channels, tuple(size), self._last[index].rate)

    def rate_of(self, index: int) -> float | None:
        return self._last[index].rate

    def length_of(self, index: int) -> int:
        return self.read(index, Form(0, ())).shape[-1]

    def number_classes(self, like: list[str]) -> list[str]:
        """Decide which number each label gets in the store, and return the classes."""
        for name in ("label_column", "label_pattern", "labels"):
            if getattr(self.settings, name) not in (None, "none"):
                raise ValueError(f"{name} has no meaning for a dataset, which has its own labels")
        examples = self._look_at(range(0, self.count, max(self.count // _SAMPLED_LABELS, 1)))
        if self.settings.labels == "none" or not self._has_labels:
            self._numbers = {}
            return like
        named = getattr(getattr(self.source, "dataset", self.source), "classes", [])
        classes = [str(name) for name in named]
        sampled = {example.label for example in examples} - {None}
        # A sample can miss a rare class, so every label is seen where that is cheap or called for.
        if not classes and (len(sampled) == 1 or is_in_memory(self.dataset)):
            sampled = {example.label for example in self._examples(range(self.count))} - {None}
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
            distinct = list({each.label for each in self._examples(range(self.count))} - {None})
            labels = numbered(from_values([str(label) for label in distinct], "it"), like)
        except NotClassesError as error:
            self.rules.append(
                f"the dataset's labels are left out, and are its targets, since {error}"
            )
            self._labels_are_targets = True
            return like
        self._numbers = dict(zip(distinct, labels.codes.tolist(), strict=True))
        return labels.names

    def _look_at(self, indices: range) -> list[Example]:
        """Return some items, and learn from them whether there are groups, targets and rates."""
        examples = list(self._examples(indices))
        self._has_groups = any(example.group is not None for example in examples)
        self._has_targets = any(example.target is not None for example in examples)
        for setting, is_found in (
            ("group_column", self._has_groups),
            ("target_column", self._has_targets),
        ):
            if getattr(self.settings, setting) is not None and not is_found:
                raise ValueError(
                    f"{setting} is {getattr(self.settings, setting)!r}, and no item has it"
                )
        if has_rates(examples):
            self._has_rates = True
            self.rules.append("the second field of each item is its sample rate")
            examples = list(self._examples(indices))
            # A transcript is no class.
            self._has_labels = not any(str(each.label).count(" ") > 3 for each in examples)
        return examples

    def _examples(self, indices: range) -> Iterator[Example]:
        """Yield the items that can be read, with `x` replaced by its number of axes."""
        for index in indices:
            with contextlib.suppress(Exception):  # The item is reported when it is read.
                example = self._item(index)
                yield example._replace(x=getattr(example.x, "ndim", None))
        self.close()

    def _item(self, index: int) -> Example:
        item = self._cursor.at(index) if self.streams else self.dataset[self._indices[index]]
        is_batch = self._collate is not default_collate
        item = self._collate([item]) if is_batch else item
        return split_item(item, self.settings, self._has_rates, is_batch)

    def read(self, index: int, target: Form) -> np.ndarray:
        example = self._item(index)
        x, self._last = example.x, {index: example._replace(x=None)}
        if isinstance(x, Image.Image):
            check_limit(x.width * x.height * len(x.getbands()), self.settings.max_values)
            return pixels(x)
        given = self.settings.layout
        self.used_settings.add("layout")
        if isinstance(x, torch.Tensor):
            given = given or {3: "CHW", 4: "CDHW"}.get(x.ndim)
            x = (x.float() if x.is_floating_point() else x).numpy(force=True)
        array = np.asarray(x)
        check_dtype(array.dtype)
        if self.settings.window is None:
            check_limit(array.size, self.settings.max_values)
        given = given or ("L" if array.ndim == 1 else None)
        layout = layout_of((1, *array.shape), given and "N" + given.upper().removeprefix("N"))
        if given is None and layout == "NHW" and not self.doubts:
            self.doubts += doubt_about_images(array.shape, array.dtype)
        return to_standard_layout(array[None], layout)[0]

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
        label = self._last[index].label
        if self._numbers is not None:
            return self._numbers.get(label, -1)
        if label is not None and not (isinstance(label, int) and label >= -1):
            raise ValueError(
                f"its label is {label!r}, where the others count from 0; give the source as "
                "(X, y), or number its classes from 0"
            )
        return -1 if label is None else int(label)

    def has_targets(self) -> bool:
        return self._has_targets or self._labels_are_targets

    def has_groups(self) -> bool:
        return self._has_groups or self.settings.group_pattern is not None

    def target_of(self, index: int, span: slice = slice(None)) -> float | None:
        example = self._last[index]
        value = example.target if self._has_targets else example.label
        return float(value) if self.has_targets() and isinstance(value, numbers.Real) else None

    def group_of(self, index: int) -> str | None:
        if self.settings.group_pattern is not None:
            return group_in(self.name_of(index), self.settings.group_pattern)
        return group_name(self._last[index].group)

    def close(self) -> None:
        self._cursor.close()

    def _stream(self) -> Iterator[Any]:
        return iter(self.dataset)
