"""Reads parts of the datasets in an HDF5 file, with h5py. MATLAB 7.3 files are such files."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import import_optional
from ...resources import check_temporary_space
from ...spool import Spool
from .base import Container, Variable

# Large enough that consecutive windows find their chunk already decompressed.
_CHUNK_CACHE_BYTES = 8 << 20
_TEXT = np.dtype(str)


class Hdf5File(Container):
    """The datasets of an HDF5 file. Links to other files are not followed."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._file: Any = None
        self._paths: dict[str, str] = {}
        # HDF5 keeps a dataset's chunk cache only while the dataset is open.
        self._datasets: dict[str, Any] = {}
        self._large_chunks: dict[str, _UnpackedChunks] = {}
        h5py = import_optional("h5py", "HDF5 and MATLAB 7.3 files")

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
        is_text = import_optional("h5py", "").check_string_dtype(dataset.dtype)
        self._paths[name] = dataset.name
        self.variables[name] = Variable(dataset.shape, _TEXT if is_text else dataset.dtype)

    def _opened(self) -> Any:
        if self._file is None:
            self._file = import_optional("h5py", "").File(
                self.path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES
            )
        return self._file

    def part(self, name: str, index: tuple[slice, ...]) -> np.ndarray:
        dataset = self._dataset(name)
        if self.variables[name].dtype == _TEXT:
            return np.array(dataset.asstr("utf-8", "replace")[index], str)
        return _by_cf_conventions(self._values(name, index), dataset.attrs)

    def _dataset(self, name: str) -> Any:
        if name not in self._datasets:
            self._datasets[name] = self._opened()[self._paths[name]]
        return self._datasets[name]

    def _values(self, name: str, index: tuple[slice, ...]) -> np.ndarray:
        dataset = self._dataset(name)
        if dataset.compression is None or not _overflows_the_cache(dataset, index):
            return np.asarray(dataset[index])
        if name not in self._large_chunks:
            self._large_chunks[name] = _UnpackedChunks(dataset)
        return self._large_chunks[name].part(index)

    def close(self) -> None:
        self._datasets, self._large_chunks = {}, {}
        if self._file is not None:
            self._file.close()
        self._file = None


def _is_elsewhere(dataset: Any) -> bool:
    """Whether other files hold a dataset's values.

    If such a file is missing, HDF5 silently gives a fill value.
    """
    sources = dataset.virtual_sources() if dataset.is_virtual else []
    return bool(dataset.external) or any(source.file_name != "." for source in sources)


def _chunks_under(dataset: Any, index: tuple[slice, ...]) -> list[range]:
    """Return, for each axis, the start of every chunk that `index` touches."""
    spans = [each.indices(length) for each, length in zip(index, dataset.shape, strict=True)]
    return [range(a - a % n, b, n) for (a, b, _), n in zip(spans, dataset.chunks, strict=True)]


def _overflows_the_cache(dataset: Any, index: tuple[slice, ...]) -> bool:
    """Whether most of the chunks that a part needs would be unpacked again for the next part."""
    unpacked = math.prod(map(len, _chunks_under(dataset, index))) * math.prod(dataset.chunks)
    wanted = math.prod(len(range(n)[each]) for each, n in zip(index, dataset.shape, strict=True))
    return unpacked * dataset.dtype.itemsize > _CHUNK_CACHE_BYTES and unpacked > 2 * wanted


class _UnpackedChunks:
    """Unpacks each chunk of a compressed dataset once, into a temporary file."""

    def __init__(self, dataset: Any) -> None:
        check_temporary_space(dataset.nbytes)
        self._dataset, self._spool = dataset, Spool()
        self._places: dict[tuple[int, ...], tuple[slice, tuple[int, ...]]] = {}

    def part(self, index: tuple[slice, ...]) -> np.ndarray:
        dataset = self._dataset
        spans = [range(n)[each] for each, n in zip(index, dataset.shape, strict=True)]
        found = np.empty([len(span) for span in spans], dataset.dtype)
        for corner in itertools.product(*_chunks_under(dataset, index)):
            inside, in_part = [], []
            for span, start, size in zip(spans, corner, dataset.chunks, strict=True):
                first, last = max(span.start, start), min(span.stop, start + size)
                inside.append(slice(first - start, last - start))
                in_part.append(slice(first - span.start, last - span.start))
            found[tuple(in_part)] = self._chunk(corner)[tuple(inside)]
        return found

    def _chunk(self, corner: tuple[int, ...]) -> np.ndarray:
        dataset = self._dataset
        if corner not in self._places:
            sizes = zip(corner, dataset.chunks, strict=True)
            chunk = dataset[tuple(slice(start, start + size) for start, size in sizes)]
            self._places[corner] = (
                self._spool.append(chunk.reshape(-1).view(np.uint8).data),
                chunk.shape,
            )
        place, shape = self._places[corner]
        return np.frombuffer(self._spool.view()[place], dataset.dtype).reshape(shape)


def _by_cf_conventions(values: np.ndarray, attributes: Any) -> np.ndarray:
    """Apply the CF attributes that netCDF and xarray write: sign, missing values and scaling."""
    stored = values.dtype
    is_unsigned = "true" in str(attributes.get("_Unsigned")).lower()
    if is_unsigned and stored.kind == "i":
        values = values.view(stored.str.replace("i", "u"))

    def marks(*names: str) -> np.ndarray:
        """Return the named attributes in the values' precision and sign, to compare with them."""
        given = [np.ravel(attributes[name]) for name in names if name in attributes]
        found = np.concatenate([[], *[each for each in given if each.dtype.kind in "fiu"]])
        if stored != values.dtype:
            return found % 2.0 ** (8 * stored.itemsize)
        with np.errstate(over="ignore"):
            return found.astype(stored) if stored.kind == "f" else found

    is_missing = np.isin(values, marks("_FillValue", "missing_value"))
    for lowest in np.append(marks("valid_min"), marks("valid_range")[:1]):
        is_missing |= values < lowest
    for highest in np.append(marks("valid_max"), marks("valid_range")[1:]):
        is_missing |= values > highest
    if is_missing.any():
        values = np.where(is_missing, np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale = np.float64(attributes.get("scale_factor", 1))
        return values * scale + attributes.get("add_offset", 0)
    return values


class Matlab73File(Hdf5File):
    """A MATLAB 7.3 file: HDF5 with each array's axes reversed. Names are as in `matlab.py`."""

    def __init__(self, path: Path) -> None:
        self._texts: dict[str, np.ndarray] = {}
        super().__init__(path)

    def _add(self, name: str, dataset: Any, depth: int = 0) -> None:
        h5py, name = import_optional("h5py", ""), name.replace("/", ".")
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
            is_logical = dataset.attrs.get("MATLAB_class") == b"logical"
            dtype = np.dtype(bool) if is_logical else dataset.dtype
            self.variables[name] = Variable(dataset.shape[::-1], dtype)

    def _add_text(self, name: str, texts: list[str]) -> None:
        self._texts[name] = np.array(texts, str)
        self.variables[name] = Variable((len(texts),), _TEXT)

    def part(self, name: str, index: tuple[slice, ...]) -> np.ndarray:
        if name in self._texts:
            return self._texts[name][index]
        return self._values(name, index[::-1]).T.astype(self.variables[name].dtype, copy=False)


def _is_char(item: Any) -> bool:
    return bool(item.attrs.get("MATLAB_class") == b"char")


def _rows_of_text(dataset: Any) -> list[str]:
    if "MATLAB_empty" in dataset.attrs:
        return [""]
    return [row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in dataset[()].T]
