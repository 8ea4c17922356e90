"""Loads the samples of a position, with their padding, and stores the adjoint of that."""

import itertools
from collections.abc import Sequence

from ....backends.triton.arrays import Planes
from ....backends.triton.source import Source, Value, and_masks, unravel_index
from .lanes import Lanes, Position
from .passes import Pass
from .values import Key, Values


class Samples:
    """Writes a kernel's loads of the signal, and its stores of a synthesis's result.

    In 3D a row is a whole slice, whose four trees take the place of the phases across.
    """

    def __init__(self, k: Source, kernel: Pass, lanes: Lanes) -> None:
        self.k, self.kernel, self.lanes = k, kernel, lanes
        counts = kernel.stride(kernel.down), 4 if kernel.axes == 3 else kernel.stride(kernel.across)
        self.phases: list[Key] = [((p,), (q,)) for p, q in itertools.product(*map(range, counts))]

    def load(self, row: Position | None) -> Values:
        k, signal = self.k, self.k.pointer("signal", self.kernel.dtype)
        lines: list[tuple[Value, Value | None]] = [(self.lanes.plane, None)]
        if row is not None:
            top, stride = self.lanes.plane * k.integer("height"), self.kernel.stride(0)
            ys = self.unpadded(row.place, stride, "height", row.is_mirrored)
            lines = [(top + y, and_masks(m, row.is_inside)) for y, m in self.padded(ys, "height")]
        found: list[Value] = []
        if self.kernel.axes == 3:
            for line, mask in lines:
                found += [
                    v for at in self.lanes.pairs_in(line) for v in k.load_pair(signal, at, mask)
                ]
        else:
            xs = self.unpadded(self.lanes.column, self.kernel.stride(self.kernel.across), "width")
            columns = self.padded(xs, "width")
            for line, mask in lines:
                start = line * k.integer("width")
                found += [k.load(signal, start + x, and_masks(mask, own)) for x, own in columns]
        return dict(zip(self.phases, found, strict=True))

    def unpadded(
        self, position: Value, stride: int, size_name: str, is_mirrored: Value | None = None
    ) -> list[Value]:
        """Return a position's sample indices along one axis. Those out of range are padding."""
        first = position * stride - self.k.integer(f"{size_name}_padding")
        if is_mirrored is None:
            return [first + p for p in range(stride)]
        return [first + self.k.where(is_mirrored, stride - 1 - p, p) for p in range(stride)]

    def padded(self, samples: list[Value], size_name: str) -> list[tuple[Value, Value]]:
        """Return each index clamped to the signal, and a mask that is false for zero padding."""
        edges = [self.k.clamp(x, 0, self.k.integer(size_name) - 1) for x in samples]
        repeats = self.k.integer("repeats") > 0
        return [(edge, edge.equals(x) | repeats) for x, edge in zip(samples, edges, strict=True)]

    def exists(self, sample: Value, size_name: str) -> Value:
        return (sample >= 0) & (sample < self.k.integer(size_name))

    def store(self, values: Values, row: Value | None, mask: Value) -> None:
        """Store the samples of a position in the result."""
        k, samples = self.k, [values[key] for key in self.phases]
        if self.kernel.added_axes:
            added = self.added(row, mask)
            samples = [sample + added for sample in samples]
        high = self.kernel.stride(self.kernel.down)
        wide = len(samples) // high
        block = [samples[p * wide : (p + 1) * wide] for p in range(high)]
        with k.when(k.integer("is_padded") > 0):
            self.store_padded(block, row, mask)
        with k.otherwise():
            top = self.lanes.plane if row is None else self.lanes.plane * k.integer("rows") + row
            for p, own in enumerate(block):
                self.store_pairs(top * high + p, own, mask)

    def added(self, row: Value | None, mask: Value) -> Value:
        """Return the value of the `Added` array that every sample of this position gets."""
        k, plane = self.k, self.lanes.plane
        indices = [self.lanes.column * self.kernel.stride(self.kernel.across)]
        if row is not None:
            indices.insert(0, row * self.kernel.stride(0))
        if self.kernel.added_axes == 3:  # The planes are the slices of volumes.
            plane, depth = unravel_index(plane, k.integer("depth"))
            indices.insert(0, depth)
        plane, band = unravel_index(plane, k.integer("added_bands"))
        added = Planes(k, "added", plane, scattered=True)
        return k.load(added.pointer, added.at(band, indices), mask) * k.real("added_scale")

    def store_pairs(self, line: Value, samples: list[Value], mask: Value) -> None:
        if self.kernel.axes == 3:
            places = self.lanes.pairs_in(line)
        else:
            first = (line * self.lanes.columns + self.lanes.column) * (len(samples) // 2)
            places = [first + q for q in range(len(samples) // 2)]
        for q, place in enumerate(places):
            self.k.store_pair(self.k.pointer("result"), place, samples[2 * q : 2 * q + 2], mask)

    def store_padded(self, block: list[list[Value]], row: Value | None, mask: Value) -> None:
        k, lines = self.k, [(self.lanes.plane, mask)]
        if row is not None:
            ys = self.unpadded(row, len(block), "height")
            top = self.lanes.plane * k.integer("height")
            columns = [self.with_padding(c, ys, "height") for c in zip(*block, strict=True)]
            block = [list(samples) for samples in zip(*columns, strict=True)]
            lines = [(top + y, mask & self.exists(y, "height")) for y in ys]
        if self.kernel.axes == 3:
            for (line, own), samples in zip(lines, block, strict=True):
                self.store_pairs(line, samples, own)
            return
        xs = self.unpadded(self.lanes.column, len(block[0]), "width")
        inside = [self.exists(x, "width") for x in xs]
        for (line, own), samples in zip(lines, block, strict=True):
            start, values = line * k.integer("width"), self.with_padding(samples, xs, "width")
            for x, flag, value in zip(xs, inside, values, strict=True):
                k.store(k.pointer("result"), start + x, value, own & flag)

    def with_padding(
        self, values: Sequence[Value], samples: list[Value], size_name: str
    ) -> list[Value]:
        """Add each padding value to the edge sample that it repeats, which is in the same block."""
        k, totals, repeats = self.k, list(values), self.k.integer("repeats") > 0
        for p in range(1, len(totals)):
            totals[p] = totals[p] + k.where(repeats & (samples[p - 1] < 0), totals[p - 1], 0.0)
        for p in range(len(totals) - 1, 0, -1):
            is_beyond = repeats & (samples[p] >= k.integer(size_name))
            totals[p - 1] = totals[p - 1] + k.where(is_beyond, totals[p], 0.0)
        return totals
