"""Keeps what has been decoded, so that any part of a long file can be read again cheaply."""

import mmap
import tempfile
import weakref
from typing import IO, Any

_MOST_BYTES_IN_MEMORY = 8 << 20


class Spool:
    """Bytes that are written once: to memory while they are few, and then to a temporary file."""

    def __init__(self) -> None:
        self._memory = bytearray()
        self._file: IO[bytes] | None = None
        self.size = 0

    def append(self, data: bytes | memoryview) -> slice:
        """Add bytes at the end, and return their place in the `view`."""
        self.size += len(data)
        if self._file is None and self.size > _MOST_BYTES_IN_MEMORY:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._file.write(self._memory)
            self._memory.clear()
        if self._file is None:
            self._memory += data
        else:
            self._file.write(data)
            self._file.flush()
        return slice(self.size - len(data), self.size)

    def view(self) -> memoryview:
        """Return a view of all the bytes.

        A file is mapped anew each time, so that the pages of one read leave memory with its view.
        """
        if self._file is None:
            return memoryview(self._memory)
        return memoryview(mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as None, so that a spawned worker decodes the file for itself."""
        return type(None), ()
