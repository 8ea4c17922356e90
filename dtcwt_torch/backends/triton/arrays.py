"""A program's tensors: whole buffers, strided views of them, and how a kernel indexes a view."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch

from ..._torch import Shape
from ..memory import dense_strides
from .source import Source, Value, unravel_index


class Buffer(NamedTuple):
    """A contiguous tensor of a program."""

    number: int
    shape: Shape
    dtype: torch.dtype

    def form(self) -> tuple[Shape, Shape, torch.dtype]:
        """Return the shape, strides and dtype with which to allocate the buffer."""
        return self.shape, dense_strides(self.shape), self.dtype

    def planes(self, count: int, bands: int = 1, size: Sequence[int] = ()) -> "Array":
        """View the buffer as (count, bands, values). `Planes.at` also needs each band's `size`."""
        values = math.prod(self.shape) // max(count * bands, 1)
        shape, strides = (1, 1, count, bands, values), (0, 0, bands * values, values)
        return Array(self, shape, strides, 0, dense_strides(tuple(size)))


class Array(NamedTuple):
    """A view of a buffer, as (outer, middle, inner, bands, values). The first three count planes.

    Attributes:
        steps: The strides within a band, along each of its axes.
        shift: Each index is shifted right by this many bits, so that neighbours share a value.
        oversampling: If above 0, the middle axis counts shifted copies of a signal, from
            `first_copy` on. Their values interleave, 2^oversampling of them along each axis.
    """

    buffer: Buffer
    shape: tuple[int, int, int, int, int]
    strides: tuple[int, int, int, int]
    offset: int
    steps: Shape = ()
    shift: int = 0
    oversampling: int = 0
    first_copy: int = 0

    @property
    def plane_count(self) -> int:
        return math.prod(self.shape[:3])

    def arguments(self, name: str) -> dict[str, int]:
        """Return the kernel arguments that `Planes` reads for an array of this name."""
        found = dict(zip(("outer", "middle", "inner", "band"), self.strides, strict=True))
        found |= {"middles": self.shape[1], "inners": self.shape[2], "shift": self.shift}
        found |= {"oversampling": self.oversampling, "first_copy": self.first_copy}
        found |= {f"step{axis}": step for axis, step in enumerate(self.steps)}
        return {f"{name}_{key}": value for key, value in found.items()}


def for_every_band(buffer: Buffer, planes: int, size: Sequence[int]) -> Array:
    """View a buffer with one band in each plane as an array that broadcasts it to every band."""
    array = buffer.planes(planes, 1, size)
    return array._replace(strides=(*array.strides[:3], 0))


def covering(arrays: Sequence[Array]) -> tuple[Shape, Shape, int]:
    """Return the shape, strides and offset of a small view that covers arrays of one buffer."""
    # Each array's (stride, length) pairs, largest stride first, less broadcast and unit axes.
    each = [
        sorted([(s, n) for s, n in zip((*a.strides, 1), a.shape, strict=True) if s and n > 1])[::-1]
        for a in arrays
    ]
    first = min(array.offset for array in arrays)
    if all(array[:4] == arrays[0][:4] for array in arrays):
        return tuple([n for _, n in each[0]]), tuple([s for s, _ in each[0]]), first
    shared = each[0][:1] if all(axes[:1] == each[0][:1] for axes in each) else []
    ends = [
        array.offset + sum(s * (n - 1) for s, n in axes[len(shared) :]) + 1
        for array, axes in zip(arrays, each, strict=True)
    ]
    return (*[n for _, n in shared], max(ends) - first), (*[s for s, _ in shared], 1), first


class Planes:
    """Offsets into an `Array` within a kernel, for one plane.

    Only a `scattered` array uses the outer and middle axes. Otherwise planes are evenly spaced.
    """

    def __init__(self, k: Source, name: str, plane: Value, scattered: bool = False) -> None:
        self._k, self._name = k, name
        self.pointer, self._band = k.pointer(name), self._integer("band")
        self._indices = {"inner": plane}
        if scattered:
            found = unravel_index(plane, self._integer("middles"), self._integer("inners"))
            self._indices = dict(zip(("outer", "middle", "inner"), found, strict=True))
        terms = [index * self._integer(axis) for axis, index in self._indices.items()]
        self._start = sum(terms[1:], terms[0])

    def _integer(self, name: str) -> Value:
        return self._k.integer(f"{self._name}_{name}")

    def start(self, band: Value | int) -> Value:
        return self._start + self._band * band

    def first_pair(self, band: Value | int) -> Value:
        """Return the band's `start`, counted in pairs of values."""
        return (self._start >> 1) + (self._band >> 1) * band

    def at(self, band: Value | int, indices: Sequence[Value]) -> Value:
        """Return the offset of a band's value at these indices. The planes must be `scattered`."""
        shift, bits = self._integer("shift"), self._integer("oversampling")
        copy = self._indices["middle"] + self._integer("first_copy")
        place = self.start(band)
        for axis, phase in enumerate(phases_of(copy, bits, len(indices))):
            place += ((indices[axis] >> shift << bits) + phase) * self._integer(f"step{axis}")
        return place


def phases_of(copy: Value, oversampling: Value, axes: int) -> list[Value]:
    """Split a shifted copy's number into its phase along each axis, of `oversampling` bits each."""
    found = []
    for _ in range(axes):
        rest = copy >> oversampling
        found.append(copy - (rest << oversampling))
        copy = rest
    return found[::-1]
