"""Reads parts of the datasets in an HDF5 file, with h5py. MATLAB 7.3 files are such files."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import library
from .base import Container, Variable

# Windows that follow each other then find their chunk unpacked.
_CHUNK_CACHE_BYTES = 8 << 20
_TEXT = np.dtype(str)


class Hdf5File(Container):
    """Links to other files are not followed."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._file: Any = None
        self._paths: dict[str, str] = {}
        h5py = library("h5py", "HDF5 and MATLAB 7.3 files")

        def visit(name: str, item: Any) -> None:
            if (
                isinstance(item, h5py.Dataset)
                and item.shape is not None
                and not _is_elsewhere(item)
            ):
                self._add(name, item)

        try:
            self._opened().visititems(visit)
        finally:
            self.close()

    def _add(self, name: str, dataset: Any) -> None:
        is_text = library("h5py", "").check_string_dtype(dataset.dtype)
        self._paths[name] = dataset.name
        self.variables[name] = Variable(dataset.shape, _TEXT if is_text else dataset.dtype)

    def _opened(self) -> Any:
        if self._file is None:
            self._file = library("h5py", "").File(self.path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES)
        return self._file

    def part(self, name: str, index: tuple[slice, ...]) -> np.ndarray:
        dataset = self._opened()[self._paths[name]]
        if self.variables[name].dtype == _TEXT:
            return np.array(dataset.asstr("utf-8", "replace")[index], str)
        return _unpacked(np.asarray(dataset[index]), dataset.attrs)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file = None


def _is_elsewhere(dataset: Any) -> bool:
    """Whether other files hold its values. If one is missing, HDF5 silently gives a fill value."""
    sources = dataset.virtual_sources() if dataset.is_virtual else []
    return bool(dataset.external) or any(source.file_name != "." for source in sources)


def _unpacked(values: np.ndarray, attributes: Any) -> np.ndarray:
    """By the CF conventions, with which netCDF and xarray write."""
    marks = [attributes[name] for name in ("_FillValue", "missing_value") if name in attributes]
    if marks and (is_missing := np.isin(values, np.hstack(marks))).any():
        values = np.where(is_missing, np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale = np.float64(attributes.get("scale_factor", 1))
        return values * scale + attributes.get("add_offset", 0)
    return values


class Matlab73File(Hdf5File):
    """HDF5 has the axes of MATLAB's arrays in reverse. Names are as in `matlab.py`."""

    def __init__(self, path: Path) -> None:
        self._texts: dict[str, np.ndarray] = {}
        super().__init__(path)

    def _add(self, name: str, dataset: Any, depth: int = 0) -> None:
        h5py, name = library("h5py", ""), name.replace("/", ".")
        if name.startswith("#") or depth > 8:
            return
        if isinstance(dataset, h5py.Group):
            for field in dataset:
                if isinstance(dataset.get(field, getlink=True), h5py.HardLink):
                    self._add(f"{name}.{field}", dataset[field], depth + 1)
            return
        is_special = {"MATLAB_empty", "MATLAB_object_decode"} & set(dataset.attrs)
        if is_special or "MATLAB_sparse" in dataset.parent.attrs or _is_elsewhere(dataset):
            return
        if h5py.check_ref_dtype(dataset.dtype):
            cells = [dataset.file[reference] for reference in dataset[()].ravel()]
            if cells and all(map(_is_char, cells)):
                return self._add_text(name, [" ".join(_rows_of_text(cell)) for cell in cells])
            # A field of an array of structs has no class of its own.
            owner, _, field = name.rpartition(".")
            is_cell = "MATLAB_class" in dataset.attrs or not owner
            for k, cell in enumerate(cells, start=1):
                self._add(f"{name}{{{k}}}" if is_cell else f"{owner}({k}).{field}", cell, depth + 1)
        elif _is_char(dataset):
            self._add_text(name, _rows_of_text(dataset))
        else:
            self._paths[name] = dataset.name
            self.variables[name] = Variable(dataset.shape[::-1], dataset.dtype)

    def _add_text(self, name: str, texts: list[str]) -> None:
        self._texts[name] = np.array(texts, str)
        self.variables[name] = Variable((len(texts),), _TEXT)

    def part(self, name: str, index: tuple[slice, ...]) -> np.ndarray:
        if name in self._texts:
            return self._texts[name][index]
        return np.asarray(self._opened()[self._paths[name]][index[::-1]]).T


def _is_char(item: Any) -> bool:
    return bool(item.attrs.get("MATLAB_class") == b"char")


def _rows_of_text(dataset: Any) -> list[str]:
    if "MATLAB_empty" in dataset.attrs:
        return [""]
    return [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in dataset[()].T]
