"""Reads the items of an array a few at a time, and finds the arrays that label them."""

import dataclasses
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .. import layouts
from ..errors import AmbiguousInputError, abbreviated_list, check_limit
from ..labels.classes import LABEL_WORDS, NotClassesError, from_values
from ..labels.columns import marker_column
from ..labels.details import groups_from, names_of, targets_from
from ..labels.pairs import partners
from ..labels.runs import Runs
from ..settings import Settings
from .base import Channel, Form, Reader
from .combined import Chain, Channels
from .containers.base import Container
from .containers.hdf5 import Hdf5File
from .containers.matlab import matlab_file
from .containers.numpy_files import NumpyFile
from .keys import chosen_arrays, dropped_indices, find_variable

_CONTAINERS = {".npy": NumpyFile, ".npz": NumpyFile, ".mat": matlab_file}
_ROWS_TO_JUDGE_BY = 256
# An HDF5 header can claim any shape, and each item takes some memory before it is read.
_MOST_ITEMS = 2**28


def array_reader(name: str, path: Path, settings: Settings) -> Reader:
    """Return a reader for the arrays that `key` picks in a NumPy, MATLAB or HDF5 file.

    Several arrays are channels if `layout` has a C and one more axis than they do. Otherwise their
    items follow each other.
    """
    container: Container = _CONTAINERS.get(path.suffix.lower(), Hdf5File)(path)
    keys = chosen_arrays(container.variables, settings)
    used = {"layout"} if keys == [""] else {"layout", "key"}
    if keys != [""] and dropped_indices(settings, list(container.variables)):
        used.add("drop_columns")
    if len(keys) == 1:
        return ArrayReader(
            name, used_settings=used, container=container, key=keys[0], settings=settings
        )
    shapes = [container.variables[key].shape for key in keys]
    axes = 1 if all(map(_is_vector, shapes)) else len(shapes[0])
    layout = (settings.layout or "").upper()
    if axes == 1 and not layout and len(set(shapes)) == 1:
        raise AmbiguousInputError(
            f"key picks {abbreviated_list(keys)}; give layout CL if they are the channels of one "
            "recording, or NL if each is a recording"
        )
    spare = "" if len(layout) != axes + 1 else "C" if "C" in layout else "N"
    own = dataclasses.replace(settings, layout=layout.replace(spare, "") or None)
    parts: list[Reader] = [
        ArrayReader(f"{name}:{key}", container=container, key=key, settings=own, taken=keys)
        for key in keys
    ]
    role = "channels" if spare == "C" else "items"
    rule = f"the arrays {abbreviated_list(keys, 6)} are {role} (key, layout)"
    if spare != "C":
        return Chain(name, used_settings=used, rules=[rule], parts=parts)
    channels = [Channel(key) for key in keys]
    return Channels(name, channels=channels, used_settings=used, rules=[rule], parts=parts)


def _check_count(count: int) -> None:
    if count > _MOST_ITEMS:
        raise ValueError(f"it has an array of {count:,} items; split it into several files")


def _is_vector(shape: tuple[int, ...]) -> bool:
    return len(shape) == 1 or (len(shape) == 2 and 1 in shape)


@dataclass
class ArrayReader(Reader):
    """Reads the items of one array, and takes labels, targets and groups from the file's others.

    `taken` names the arrays that also hold items, and so cannot be any of those.
    """

    container: Container = field(kw_only=True)
    key: str = field(kw_only=True)
    settings: Settings = field(kw_only=True)
    taken: Sequence[str] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        shape, dtype = self.container.variables[self.key]
        layouts.check_dtype(dtype)
        given = self.settings.layout
        is_vector = len(shape) == 2 and 1 in shape and (given or "L").upper() == "L"
        if is_vector and self.container.has_only_matrices:
            given = "LC" if shape[1] == 1 else "CL"
        self._layout = layouts.layout_of(shape, given)
        self._sizes = dict(zip(self._layout, shape, strict=True))
        self.count = self._sizes.get("N", 1)
        if not math.prod(shape):
            raise ValueError(f"it is empty, with shape {shape}")
        if self.settings.window is None:
            check_limit(math.prod(shape) // self.count, self.settings.max_values)
        _check_count(self.count)
        self.container.check(self.key)
        self.rules.append(f"arrays have axes {self._layout} (layout)")
        self._targets_by_sample: str | None = None
        self._others = [k for k in self.container.variables if k not in (self.key, *self.taken)]
        if self.key and self.settings.labels not in ("none", "folders"):
            self._read_labels()
        if self.key:
            self._read_targets_and_groups()
        if given is None:
            self._doubt_the_layout(shape, dtype)
        self.close()

    def form(self) -> Form:
        size = tuple(self._sizes[axis] for axis in "DHWL" if axis in self._sizes)
        return Form(self._sizes.get("C", 1), size)

    def read(self, index: int, target: Form) -> np.ndarray:
        return self.read_many(index, index + 1)[0]

    def read_many(self, begin: int, end: int) -> np.ndarray:
        return self._part(N=slice(begin, end))

    def read_span(self, index: int, span: slice) -> np.ndarray:
        return self._part(N=slice(index, index + 1), L=span)[0]

    def _part(self, **slices: slice) -> np.ndarray:
        index = tuple(slices.get(axis, slice(None)) for axis in self._layout)
        return layouts.to_standard_layout(self.container.part(self.key, index), self._layout)

    def name_of(self, index: int) -> str:
        return f"{self.name}[{index}]" if "N" in self._layout else self.name

    def target_of(self, index: int, span: slice = slice(None)) -> float | None:
        if self._targets_by_sample is None:
            return super().target_of(index)
        shape = self.container.variables[self._targets_by_sample].shape
        part = tuple(span if n > 1 else slice(None) for n in shape)
        return float(self.container.part(self._targets_by_sample, part).mean(dtype=np.float64))

    def has_targets(self) -> bool:
        return super().has_targets() or self._targets_by_sample is not None

    def close(self) -> None:
        self.container.close()

    def _doubt_the_layout(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        if self._layout == "NHW":
            self.doubts += layouts.doubt_about_images(shape[1:], dtype)
        classes = None if self.labels is None else self.labels.codes
        if self._layout == "NL" and layouts.may_be_one_recording(shape[0], shape[1], 0, 1, classes):
            first = self._part(N=slice(_ROWS_TO_JUDGE_BY))[:, 0]
            with np.errstate(all="ignore"):
                down, across = (np.abs(np.diff(first, axis=axis)).mean() for axis in (0, 1))
            if layouts.may_be_one_recording(shape[0], shape[1], down, across, classes):
                self.doubts.append(layouts.transposed_table_warning(*shape))

    def _is_by_sample(self, name: str) -> bool:
        """Whether the array `name` has one value for each sample of a single recording."""
        shape = self.container.variables[name].shape
        return (
            self.count == 1 and _is_vector(shape) and 1 < math.prod(shape) == self._sizes.get("L")
        )

    def _read_labels(self) -> None:
        settings, others = self.settings, self._others
        details = [settings.target_column, settings.group_column]
        taken = {find_variable(str(name), self.key, others) for name in details if name}
        column = find_variable(str(settings.label_column), self.key, others)
        if settings.labels:
            names = [find_variable(settings.labels, self.key, others)]
        elif isinstance(settings.label_column, str) and column is not None:
            names = [column]
            self.used_settings.add("label_column")
        elif (marker := marker_column(others, settings)) is not None:
            names = [others[marker]]
        else:
            # An array called classes may hold their names, so the first that fits is taken.
            by_case = {name.lower(): name for name in reversed(others)}
            plain = [
                by_case.get(find_variable(w, self.key.lower(), [*by_case]) or "")
                for w in LABEL_WORDS
            ]
            names = [partners([self.key, *others]).get(self.key), *plain]
        found = [
            name for name in names if name is not None and (settings.labels or name not in taken)
        ]
        if settings.label_pattern is not None or not found:
            if others and not (settings.labels or settings.label_pattern or any(taken)):
                self.rules.append(
                    f"none of {abbreviated_list(others, 8)} is named as the labels (labels)"
                )
            return
        try:
            self._take_labels(found)
        except ValueError as error:
            raise AmbiguousInputError(
                f"{error}; name another array with labels, or give labels = none, or "
                f"target_column = {found[0]} for numbers to predict"
            ) from None

    def _take_labels(self, names: list[str]) -> None:
        for name in names:
            values, origin = self._small_array(name), f"the array {self.settings.labels or name}"
            if self.settings.window is not None and self._is_by_sample(name):
                self.label_runs = Runs.of(from_values(values, origin))
                return
            if self.count in (values.size, *values.shape[:1]) and not self._is_by_sample(name):
                self.labels = from_values(values, origin)
                return
        size = math.prod(self.container.variables[names[0]].shape)
        advice = ", which needs a window" if self._is_by_sample(names[0]) else ""
        raise NotClassesError(f"{names[0]} has {size} labels for {self.count} items{advice}")

    def _read_targets_and_groups(self) -> None:
        if (name := self._array_of("target_column")) and self._is_by_sample(name):
            self._targets_by_sample = name
        elif name:
            self.targets = np.resize(targets_from(self._small_array(name), name), self.count)
        if name := self._array_of("group_column"):
            groups = groups_from(self._small_array(name), name)
            if not self._is_by_sample(name):
                self.groups = names_of(groups._replace(codes=np.resize(groups.codes, self.count)))
            elif self.settings.window is not None:
                self.group_runs = Runs.of(groups)
            else:
                raise AmbiguousInputError(f"{name} has a group for each sample; give window")

    def _array_of(self, setting: str) -> str | None:
        """Return the name of the array that a setting picks, or None if the setting is not given.

        The array must have one value for the file, for each item or for each sample.
        """
        if (given := getattr(self.settings, setting)) is None:
            return None
        if (name := find_variable(str(given), self.key, self._others)) is None:
            raise AmbiguousInputError(
                f"{setting} is {given!r}, and it has {abbreviated_list(self._others, 12)}"
            )
        shape = self.container.variables[name].shape
        fits = math.prod(shape) in (1, self.count) or self._cell_number(name) is not None
        if not fits and not self._is_by_sample(name):
            raise AmbiguousInputError(f"{name} has shape {shape}, and there are {self.count} items")
        return name

    def _small_array(self, name: str) -> np.ndarray:
        """Read a whole array of labels, targets or groups, or only this MATLAB cell's entry."""
        self.container.check(name)
        _check_count(math.prod(self.container.variables[name].shape))
        values, number = self.container.whole(name), self._cell_number(name)
        return values if number is None else values.reshape(-1)[number : number + 1]

    def _cell_number(self, name: str) -> int | None:
        """Return the index of `key` in its MATLAB cell or struct array.

        Returns None unless the array `name` has one value for each element of that array.
        """
        found = re.fullmatch(r"(.*[{(])(\d+)([})][^{(]*)", self.key)
        if found is None or self.count != 1:
            return None
        size, variables = math.prod(self.container.variables[name].shape), self.container.variables
        last, beyond = (f"{found[1]}{k}{found[3]}" for k in (size, size + 1))
        return int(found[2]) - 1 if last in variables and beyond not in variables else None
