"""Detects a truncated sound file, which libsndfile would read as if it were whole."""

import os
import struct
from collections.abc import Iterator
from typing import IO

# What programs that write to a pipe put for a length that they cannot know, give or take a header.
_UNKNOWN_LENGTHS = (0x7F000000, 2**31, 2**32, 2**63, 2**64)
_SLACK, _LONGEST_OGG_PAGE = 2**16, 65307


def is_truncated(file: IO[bytes]) -> bool:
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    magic = file.read(4)
    if magic == b"OggS":
        return _ends_inside_a_page(file, size)
    start, length = _sample_extent(file, magic)
    return start + length > size and all(abs(length - n) > _SLACK for n in _UNKNOWN_LENGTHS)


def _sample_extent(file: IO[bytes], magic: bytes) -> tuple[int, int]:
    """Return the offset and length in bytes that the header gives for the samples, or (0, 0)."""
    if magic in (b".snd", b"dns."):
        return struct.unpack(">II" if magic == b".snd" else "<II", file.read(8).ljust(8, b"\0"))
    # The first chunk, the form of a chunk's header, and the alignment of chunks.
    containers = {
        b"RIFF": (12, "<4sI", 2),
        b"RF64": (12, "<4sI", 2),
        b"RIFX": (12, ">4sI", 2),
        b"FORM": (12, ">4sI", 2),
        b"caff": (8, ">4sQ", 1),
        b"riff": (40, "<4s12xQ", 8),
    }
    long_length = None
    for name, start, length in _chunks(file, *containers[magic]) if magic in containers else ():
        if name == b"ds64":
            long_length = int.from_bytes(file.read(16)[8:], "little")
        elif name in (b"data", b"SSND"):
            return start, length if long_length is None else long_length
    return 0, 0


def _chunks(
    file: IO[bytes], place: int, form: str, alignment: int
) -> Iterator[tuple[bytes, int, int]]:
    """Yield the name, data offset and length of each chunk, from the offset `place` on."""
    header, size = struct.Struct(form), file.seek(0, os.SEEK_END)
    while place + header.size <= size:
        file.seek(place)
        name, length = header.unpack(file.read(header.size))
        if alignment == 8:  # Wave64 counts the header too.
            length = max(length - header.size, 0)
        yield name, place + header.size, length
        place += header.size + length + -length % alignment


def _ends_inside_a_page(file: IO[bytes], size: int) -> bool:
    file.seek(max(size - _LONGEST_OGG_PAGE, 0))
    tail = file.read()
    if b"OggS" not in tail:
        return False
    page = tail[tail.rindex(b"OggS") :]
    segments = page[26] if len(page) > 26 else 0
    return len(page) < 27 + segments + sum(page[27 : 27 + segments])
