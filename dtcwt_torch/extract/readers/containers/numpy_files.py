"""Reads parts of the arrays in .npy and .npz files."""

import contextlib
import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from ...resources import check_temporary_space
from ...spool import Spool
from .base import Container, Variable

_BYTES_AT_A_TIME = 1 << 20


class NumpyFile(Container):
    """The arrays of an .npz file, or the one array of an .npy file, whose name is empty."""

    has_only_matrices = False

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._files = contextlib.ExitStack()
        self._streams: dict[str, IO[bytes]] = {}
        self._spools: dict[str, Spool | None] = {}
        self._orders: dict[str, bool] = {}
        self._offsets: dict[str, int] = {}
        self._damage: dict[str, str] = {}
        if path.suffix.lower() != ".npz":
            with path.open("rb") as stream:
                self._add("", stream, path.stat().st_size)
            return
        with zipfile.ZipFile(path) as archive:
            for member in archive.infolist():
                if member.filename.endswith(".npy"):
                    with archive.open(member) as stream:
                        self._add(member.filename.removesuffix(".npy"), stream, member.file_size)

    def _add(self, name: str, stream: IO[bytes], stored_bytes: int) -> None:
        is_version_1 = npy.read_magic(stream) == (1, 0)
        # NumPy would make room for a header of any length before it refuses a long one.
        if not is_version_1 and int.from_bytes(stream.read(4), "little") > _BYTES_AT_A_TIME:
            raise ValueError("its header is damaged")
        stream.seek(npy.MAGIC_LEN)
        read = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        shape, self._orders[name], dtype = read(stream)
        self.variables[name], self._offsets[name] = Variable(shape, dtype), stream.tell()
        size = math.prod(shape) * dtype.itemsize + stream.tell()
        if dtype.hasobject:
            self._damage[name] = (
                f"{name} holds Python objects, which are never unpickled; save it with .astype(str)"
            )
        elif size > stored_bytes or min(shape, default=0) < 0:
            self._damage[name] = f"it is shorter than its header says, which is {size:,} bytes"

    def check(self, name: str) -> None:
        if name in self._damage:
            raise ValueError(self._damage[name])

    def part(self, name: str, index: tuple[slice, ...]) -> np.ndarray:
        self.check(name)
        (shape, dtype), is_fortran = self.variables[name], self._orders[name]
        are_rows = not is_fortran and all(each == slice(None) for each in index[1:])
        if are_rows and self._spools.get(name) is None:
            begin, end, _ = index[0].indices(shape[0]) if shape else (0, 1, 1)
            stream, each = self._stream(name), math.prod(shape[1:]) * dtype.itemsize
            start = self._offsets[name] + begin * each
            # Seeking backwards in an archive decompresses it again from its start.
            if not name or start >= stream.tell() or not begin:
                values = np.frombuffer(self._read(stream, start, (end - begin) * each), dtype)
                return values.reshape((end - begin, *shape[1:]) if shape else ())
        if not name:
            return np.load(self.path, mmap_mode="r", allow_pickle=False)[index]
        values = np.frombuffer(self._unpacked(name).view(), dtype, math.prod(shape))
        return values.reshape(shape, order="F" if is_fortran else "C")[index]

    def _read(self, stream: IO[bytes], start: int, count: int) -> bytes:
        try:
            stream.seek(start)
            return stream.read(count)
        except BaseException:  # An archive's stream is of no use after a fault.
            self.close()
            raise

    def _unpacked(self, name: str) -> Spool:
        if (spool := self._spools.get(name)) is None:
            shape, dtype = self.variables[name]
            check_temporary_space(math.prod(shape) * dtype.itemsize)
            stream, spool = self._stream(name), Spool()
            stream.seek(self._offsets[name])
            while data := stream.read(_BYTES_AT_A_TIME):
                spool.append(data)
            self._spools[name] = spool
        return spool

    def _stream(self, name: str) -> IO[bytes]:
        if name not in self._streams:
            if name:
                opened = self._files.enter_context(zipfile.ZipFile(self.path)).open(f"{name}.npy")
            else:
                opened = self.path.open("rb")
            self._streams[name] = self._files.enter_context(opened)
        return self._streams[name]

    def close(self) -> None:
        self._files.close()
        self._streams.clear()
        self._spools.clear()
