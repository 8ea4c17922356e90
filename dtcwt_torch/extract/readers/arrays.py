"""Reads .npy and .npz files a few items at a time. Nothing is ever unpickled."""

import contextlib
import math
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ..labels.classes import LABEL_WORDS, NotClassesError, from_values
from ..labels.pairs import names_labels, partners
from ..settings import Settings
from .base import AmbiguousInputError, Form, Reader, check_limit


@dataclass
class ArrayReader(Reader):
    path: Path = field(kw_only=True)
    settings: Settings = field(kw_only=True)

    def __post_init__(self) -> None:
        self._files = contextlib.ExitStack()
        self._stream: IO[bytes] | None = None
        self._whole: np.ndarray | None = None
        self._keys: list[str] = []
        self._member = self._choose_member() if self.path.suffix.lower() == ".npz" else None
        with contextlib.ExitStack() as files:
            stream = self._open(files)
            self._shape, self._fortran, self._dtype = _header(stream)
            self._offset = stream.tell()
        self._layout = layout_of(self._shape, self.settings.layout)
        self.count = self._shape[self._layout.index("N")] if "N" in self._layout else 1
        if not math.prod(self._shape):
            raise ValueError(f"it is empty, with shape {self._shape}")
        check_limit(math.prod(self._shape) // self.count, self.settings.max_values)
        size = math.prod(self._shape) * self._dtype.itemsize + self._offset
        if size > self._stored_bytes():
            raise ValueError(f"it is shorter than its header says, which is {size:,} bytes")
        self.rules.append(f"arrays have axes {self._layout} (layout)")
        if self._member is not None and self.settings.labels not in ("none", "folders"):
            self._read_labels(self._member.removesuffix(".npy"))

    def form(self) -> Form:
        sizes = dict(zip(self._layout, self._shape, strict=True))
        return Form(sizes.get("C", 1), tuple(sizes[axis] for axis in "DHWL" if axis in sizes))

    def read(self, index: int, target: Form) -> np.ndarray:
        return self.read_many(index, index + 1)[0]

    def read_many(self, begin: int, end: int) -> np.ndarray:
        if self._layout.startswith("N") and not self._fortran:
            self._stream = self._stream or self._open(self._files)
            each = math.prod(self._shape[1:]) * self._dtype.itemsize
            self._stream.seek(self._offset + begin * each)
            values = np.frombuffer(self._stream.read((end - begin) * each), self._dtype)
            return standard(values.reshape(end - begin, *self._shape[1:]), self._layout)
        return standard(self._mapped(), self._layout, slice(begin, end))

    def name_of(self, index: int) -> str:
        return f"{self.name}[{index}]" if "N" in self._layout else self.name

    def close(self) -> None:
        self._files.close()
        self._stream = self._whole = None

    def _mapped(self) -> np.ndarray:
        if self._member is None:
            return np.load(self.path, mmap_mode="r", allow_pickle=False)
        if self._whole is None:
            check_limit(math.prod(self._shape), self.settings.max_values)
            self._whole = npy.read_array(self._open(self._files), allow_pickle=False)
        return self._whole

    def _open(self, files: contextlib.ExitStack) -> IO[bytes]:
        if self._member is None:
            return files.enter_context(self.path.open("rb"))
        return files.enter_context(
            files.enter_context(zipfile.ZipFile(self.path)).open(self._member)
        )

    def _stored_bytes(self) -> int:
        if self._member is None:
            return self.path.stat().st_size
        with zipfile.ZipFile(self.path) as archive:
            return archive.getinfo(self._member).file_size

    def _choose_member(self) -> str:
        with zipfile.ZipFile(self.path) as archive:
            names = [name for name in archive.namelist() if name.endswith(".npy")]
        self._keys = [name.removesuffix(".npy") for name in names]
        others = [k for k in self._keys if not names_labels(k) and k != self.settings.labels]
        others = others or self._keys
        key = self.settings.key or (others[0] if len(others) == 1 else None)
        if key not in self._keys:
            raise AmbiguousInputError(
                f"it holds the arrays {', '.join(self._keys)}; name one with key"
            )
        return f"{key}.npy"

    def _read_labels(self, key: str) -> None:
        others = [other for other in self._keys if other != key]
        plain = sorted(
            (k for k in others if k.lower() in LABEL_WORDS),
            key=lambda k: LABEL_WORDS.index(k.lower()),
        )
        # An array called classes may hold their names, so the first that fits the items is taken.
        paired = partners(self._keys).get(key)
        names = (
            [self.settings.labels] if self.settings.labels else [*filter(None, [paired]), *plain]
        )
        if self.settings.label_pattern is not None or not set(names) <= set(others):
            return
        if not names:
            if others:
                self.rules.append(f"none of {', '.join(others)} is named as the labels (labels)")
            return
        try:
            found = [(name, self._small_array(name)) for name in names]
            for name, values in found:
                if self.count in (values.size, *values.shape[:1]):
                    self.labels = from_values(values, f"the array {name}")
                    return
            raise NotClassesError(
                f"{names[0]} has {found[0][1].size} labels for {self.count} items"
            )
        except ValueError as error:
            raise AmbiguousInputError(
                f"{error}; name another array with labels, or give labels = none"
            ) from None

    def _small_array(self, name: str) -> np.ndarray:
        with zipfile.ZipFile(self.path) as archive:
            check_limit(archive.getinfo(f"{name}.npy").file_size // 8, self.settings.max_values)
            with archive.open(f"{name}.npy") as stream:
                try:
                    return npy.read_array(stream, allow_pickle=False)
                except ValueError:
                    raise ValueError(
                        f"{name} holds Python objects, which are never unpickled; save it with "
                        ".astype(str)"
                    ) from None


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    is_version_1 = npy.read_magic(stream) == (1, 0)
    read = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
    shape, fortran, dtype = read(stream)
    check_dtype(dtype)
    return shape, fortran, dtype


def check_dtype(dtype: np.dtype) -> None:
    if dtype.kind not in "fiub":
        held = "Python objects, which are never unpickled" if dtype.hasobject else str(dtype)
        raise ValueError(f"it holds {held}; save real numbers")


def layout_of(shape: tuple[int, ...], given: str | None) -> str:
    """One letter for each axis: N for items, C for channels, and L, HW or DHW."""
    if given is not None:
        layout = given.upper()
        spatial = "".join(sorted(re.sub("[NC]", "", layout)))
        if len(set(layout)) != len(layout) or spatial not in ("L", "HW", "DHW"):
            raise AmbiguousInputError(
                f"layout must be like NL, LN, NCL, NHW, NHWC or CHW; got {given!r}"
            )
        if len(layout) != len(shape):
            raise AmbiguousInputError(f"its shape {shape} does not have the axes {layout}")
        return layout
    match shape:
        case (_,):
            return "L"
        case (_, length) if length >= 8:
            return "NL"
        case (_, height, width) if _is_like_an_image(height, width):
            return "NHW"
        case (_, channels, length) if length >= 16 * channels or channels <= 4 < length:
            return "NCL"
        case (_, first, _, last) if (first <= 4) != (last <= 4):
            return "NCHW" if first <= 4 else "NHWC"
    examples = {2: "NL, LN, LC or HW", 3: "NHW, NCL, NLC or HWC", 4: "NCHW, NHWC or NDHW"}
    raise AmbiguousInputError(
        f"its shape {shape} does not show which axis is which; give a layout, such as "
        f"{examples.get(len(shape), 'NCDHW')}"
    )


def _is_like_an_image(*size: int) -> bool:
    return min(size) > 4 and max(size) <= 4 * min(size)


def standard(array: np.ndarray, layout: str, items: slice = slice(None)) -> np.ndarray:
    """As (items, channels, *size). Only images stay uint8, which stands for 0 to 1."""
    for axis in "CN":
        if axis not in layout:
            array, layout = array[None], axis + layout
    array = array.transpose([layout.index(axis) for axis in "NCDHWL" if axis in layout])[items]
    is_unsigned_image = "H" in layout and array.dtype.kind == "u"
    if is_unsigned_image and array.itemsize == 1:
        return array
    with np.errstate(over="ignore"):
        values = array.astype(np.float32)
    return values / np.float32(65535) if is_unsigned_image and array.itemsize == 2 else values
