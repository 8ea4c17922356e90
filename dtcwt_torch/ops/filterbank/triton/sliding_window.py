"""The kernels of one stage: its analysis, its adjoint, and the two in one for a gradient.

A thread owns one column of positions in a strip of rows, and neighbouring threads own neighbouring
columns, so access is coalesced. It loads each position once, and slides a window of them down the
strip in registers. It filters the window down the column, and then filters across with what its
neighbours found, which it reads from their registers. `lanes.py` says who they are.

In 3D a row is a whole slice, `line` positions wide, whose four trees stand for the phases across.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from ....backends.triton.arrays import Planes
from ....backends.triton.source import Operand, Pair, Source, Value, both, digits
from ..plan import Bank, Subband
from ..reference import tree_mixing
from .epilogues import Epilogue, Gradients, Magnitudes, Site
from .lanes import Extension, Lanes, Position
from .passes import Channel, Pass, terms

# A channel down and one across, and the values that a position has for some of those.
Key = tuple[Channel, Channel]
Values = dict[Key, Value]
# From an offset along an axis, and a key, to the value there.
Reader = Callable[[int, Key], Value]
DOWN, ACROSS = 0, 1
_MOST_SHUFFLES_AT_ONCE = 64


class StageKernel(NamedTuple):
    kernel: Pass

    def write(self, k: Source) -> None:
        getattr(SlidingWindow(k, self.kernel), self.kernel.direction)()


class SlidingWindow:
    def __init__(self, k: Source, kernel: Pass) -> None:
        k.is_reproducible = kernel.is_reproducible
        self.k, self.kernel, self.lanes = k, kernel, Lanes(k, kernel)
        self.column, self.columns = self.lanes.column, self.lanes.columns
        self.area = self.columns if kernel.down is None else k.integer("rows") * self.columns
        self.indices = digits(self.column, k.integer("line")) if kernel.axes == 3 else [self.column]
        phases = kernel.stride(kernel.down), 4 if kernel.axes == 3 else kernel.stride(kernel.across)
        self.phases = [((p,), (q,)) for p, q in itertools.product(*map(range, phases))]
        self.arrays = [self._arrays(*each) for each in enumerate(kernel.epilogues, start=1)]
        self._taps: dict[tuple[int, int, int], Value] = {}
        if kernel.taps is not None:
            self._load_taps(kernel.banks[0][0])

    def _arrays(self, target: int, epilogue: Epilogue) -> dict[str, Planes]:
        is_unstored = self.kernel.direction == "gradient" and isinstance(epilogue, Gradients)
        return {
            role: Planes(
                self.k, f"{role}{target}", self.lanes.plane, form in ("singles", "scalars")
            )
            for role, form in epilogue.layouts().items()
            if form is not None and not (is_unstored and role == "target")
        }

    def _load_taps(self, bank: Bank) -> None:
        """Tree 1 is tree 0 reversed."""
        for branch, (taps, _) in enumerate(bank.taps):
            for j in [j for j, tap in enumerate(taps) if tap]:
                tap = self.k.load(
                    self.k.pointer("taps", self.kernel.taps), 2 * branch * bank.width + j
                )
                self._taps[branch, 0, j] = self._taps[branch, 1, bank.width - 1 - j] = tap

    def analysis(self) -> None:
        k, subbands = self.k, self.kernel.subbands
        summed = [s for s in subbands if self.epilogue(s).has_sums or self.epilogue(s).pools]
        totals = {s: [k.variable() for _ in self.slots(s)] for s in summed}
        with self.steps(self.samples, self.phases, self.kernel.reach(self.kernel.down)) as window:
            bands, (row, mask) = self.analysed(window, subbands), self.own_row()
            with k.stores_last():
                for subband in subbands:
                    epilogue, pairs = self.epilogue(subband), self.pairs(subband, bands)
                    for j, site in enumerate(self.sites(subband, row, mask)):
                        if (term := epilogue.write(site, pairs[j])) is not None:
                            assert site.mask is not None
                            totals[subband][j].set(
                                totals[subband][j] + k.where(site.mask, term, 0.0)
                            )
            if pooled := {s: own for s, own in totals.items() if self.epilogue(s).pools}:
                self.store_means(pooled, row, mask)
        for subband in [s for s in subbands if self.epilogue(s).has_sums]:
            sums = Planes(k, f"sums{subband.target}", self.lanes.plane)
            is_own = both(self.lanes.active, self.is_wanted(subband))
            assert is_own is not None
            for slot, total in zip(self.slots(subband), totals[subband], strict=True):
                k.store(sums.pointer, sums.start(slot) + self.lanes.share, total, is_own)

    def store_means(
        self, totals: dict[Subband, list[Value]], row: Value | None, mask: Value
    ) -> None:
        """After every other row, each even column adds its neighbour's totals to its own."""
        k, lanes = self.k, self.lanes
        with contextlib.nullcontext() if row is None else k.when((self.step & 1) > 0):
            for subband, own in totals.items():
                epilogue = self.epilogue(subband)
                assert isinstance(epilogue, Magnitudes)
                sites = self.sites(subband, row, mask & (self.column & 1).equals(0))
                for site, total in zip(sites, own, strict=True):
                    window = total + k.shuffled(total, lanes.next, lanes.group)
                    epilogue.store(site, window * 0.5**self.kernel.axes)
                    total.set(k.variable())

    def synthesis(self) -> None:
        keys, reach = self.keys(self.kernel.subbands), self.kernel.reach(self.kernel.down)
        with self.steps(self.coefficients, keys, reach[::-1]) as window:
            self.store(self.synthesised(window), *self.own_row())

    def gradient(self) -> None:
        k, kernel = self.k, self.kernel
        needed = [s for s in kernel.subbands if isinstance(self.epilogue(s), Gradients)]
        before, after = kernel.reach(kernel.down)
        if kernel.down is None:
            bands = self.analysed([self.samples(None)], needed)
            self.store(self.synthesised([self.coefficients(None, bands)]), *self.own_row())
            return
        rows, behind = self.rows(-after), before + after
        kept = self.variables(self.keys(kernel.subbands), behind)
        with self.steps(self.samples, self.phases, (before, after), -after, behind) as window:
            fresh = self.coefficients(next(rows), self.analysed(window, needed))
            with k.when(self.step >= behind):
                self.store(self.synthesised([*kept, fresh]), *self.own_row(-behind))
            _push(kept, fresh)

    # The walk down a strip.

    @contextlib.contextmanager
    def steps(
        self,
        read: Callable[[Position | None], Values],
        keys: Sequence[Key],
        reach: tuple[int, int],
        first: int = 0,
        extra: int = 0,
    ) -> Iterator[list[Values]]:
        """The loop over the rows from `first` on. It gives the window around each."""
        if self.kernel.down is None:
            yield [read(None)]
            return
        rows, kept = self.rows(first - reach[0]), self.variables(keys, sum(reach))
        if kept:
            with self.k.loop(len(kept)):
                _push(kept, read(next(rows)))
        with self.k.loop(self.k.integer("strip") + extra) as self.step:
            fresh = read(next(rows))
            yield [*kept, fresh]
            _push(kept, fresh)

    def rows(self, first: int) -> Iterator[Position]:
        """Those from `first` on, counted from the top of the strip. `next` works inside a loop."""
        extension = Extension(self.k, self.k.integer("rows"), self.kernel.border)
        cursor = self.k.copy(extension.turn(self.lanes.top + first, first))

        def take() -> Position:
            turn = self.k.copy(cursor)
            cursor.set(extension.after(turn))
            return extension.position(turn)

        return iter(take, None)

    def own_row(self, offset: int = 0) -> tuple[Value | None, Value]:
        """The row of this step, and whether the thread has a result there."""
        if self.kernel.down is None:
            return None, self.lanes.active
        row = self.lanes.top + (self.step + offset)
        return row, self.lanes.active & (row < self.k.integer("rows"))

    def unextended(self, row: Value) -> Position:
        """A row that counts as 0 beyond the last."""
        return Extension(self.k, self.k.integer("rows"), "zero").position(row)

    def variables(self, keys: Sequence[Key], rows: int) -> list[Values]:
        return [{key: self.k.variable() for key in keys} for _ in range(rows)]

    # The filters.

    def analysed(self, window: Sequence[Values], subbands: Sequence[Subband]) -> Values:
        keys = self.keys(subbands)
        return self.across(self.down(window, [key[DOWN] for key in keys], False), keys, False)

    def synthesised(self, window: Sequence[Values]) -> Values:
        down = self.down(window, [key[DOWN] for key in self.phases], True)
        return self.across(down, self.phases, True)

    def down(self, window: Sequence[Values], wanted: Sequence[Channel], adjoint: bool) -> Values:
        if (axis := self.kernel.down) is None:
            return window[0]
        middle = self.kernel.reach(axis)[adjoint]
        keys = list(itertools.product(_distinct(wanted), _distinct([c for _, c in window[0]])))

        def filtered(bank: Bank) -> Values:
            return self.sums(
                bank, adjoint, DOWN, keys, window[0], lambda d, key: window[middle + d][key]
            )

        return self.by_chosen_bank(axis, keys, filtered)

    def across(self, values: Values, keys: Sequence[Key], adjoint: bool) -> Values:
        if (axis := self.kernel.across) is None:
            return values

        def filtered(bank: Bank) -> Values:
            read, windows = (
                self.neighbours(values),
                1 + (self.kernel.direction in ("gradient", "taps")),
            )
            if len(values) * sum(self.kernel.reach(axis)) * windows <= _MOST_SHUFFLES_AT_ONCE:
                return self.sums(bank, adjoint, ACROSS, keys, values, read)
            # ptxas would start every shuffle at once, and run out of registers. It moves none out
            # of a branch, so each channel gets one that is always taken.
            (results,) = self.variables(keys, 1)
            for j, channel in enumerate(_distinct([down for down, _ in keys])):
                own = {key: results[key] for key in keys if key[DOWN] == channel}
                with self.k.when(self.k.integer("useful") > j):
                    _push([own], self.sums(bank, adjoint, ACROSS, list(own), values, read))
            return results

        return self.by_chosen_bank(axis, keys, filtered)

    def sums(
        self, bank: Bank, adjoint: bool, side: int, keys: Sequence[Key], given: Values, read: Reader
    ) -> Values:
        """A bank applied down or across. Channels that are not among those given count as 0."""
        found, by_channel = {}, terms(bank, adjoint)
        for key in sorted(keys):
            own: list[tuple[Value, Operand]] = []
            for offset, channel, (branch, tree, j) in by_channel[key[side]]:
                if (source := moved(key, side, channel)) in given:
                    tap = self._taps.get((branch, tree, j), bank.taps[branch][tree][j])
                    own.append((read(offset, source), tap))
            found[key] = self.k.weighted_sum(own) if own else self.k.variable()
        return found

    def by_chosen_bank(
        self, axis: int, keys: Sequence[Key], filtered: Callable[[Bank], Values]
    ) -> Values:
        """Taps are literals, so each of the siblings' banks has code of its own."""
        banks = self.kernel.banks[axis]
        if len(banks) == 1:
            return filtered(banks[0])
        (results,) = self.variables(keys, 1)
        with contextlib.ExitStack() as others:
            for j, bank in enumerate(banks[:-1]):
                with self.k.when(self.k.integer(f"bank{axis}").equals(j)):
                    _push([results], filtered(bank))
                others.enter_context(self.k.otherwise())
            _push([results], filtered(banks[-1]))
        return results

    def neighbours(self, values: Values) -> Reader:
        """Reads these values from the threads on either side."""
        k, stride = self.k, self.kernel.stride(self.kernel.across)

        @functools.cache
        def held(offset: int, key: Key) -> Value:
            return k.shuffled(values[key], self.lanes.neighbours[offset].place, self.lanes.group)

        @functools.cache
        def read(offset: int, key: Key) -> Value:
            if offset == 0:
                return values[key]
            _, is_mirrored, is_inside = self.lanes.neighbours[offset]
            if is_mirrored is not None:
                other = moved(key, ACROSS, _mirrored(key[ACROSS], stride))
                return k.where(is_mirrored, held(offset, other), held(offset, key))
            return (
                held(offset, key)
                if is_inside is None
                else k.where(is_inside, held(offset, key), 0.0)
            )

        return read

    # The subbands.

    def epilogue(self, subband: Subband) -> Epilogue:
        return self.kernel.epilogues[subband.target - 1]

    def keys(self, subbands: Sequence[Subband]) -> list[Key]:
        """The trees of these subbands."""
        axes = self.kernel.axes
        found: list[Key] = []
        for branches, _, _ in subbands:
            down = [(0,)] if axes == 1 else [(branches[0], tree) for tree in (0, 1)]
            across = [(q,) for q in range(4)] if axes == 3 else [(branches[-1], t) for t in (0, 1)]
            found += itertools.product(down, across)
        return list(dict.fromkeys(found))

    def mixed(self, subband: Subband, values: Sequence[Value], adjoint: bool) -> Sequence[Value]:
        """From trees to the parts of complex bands, or back."""
        if not subband.slots:
            return values
        matrix = tree_mixing(self.kernel.axes - 1)
        rows = (matrix.T if adjoint else matrix).tolist()
        return [
            self.k.weighted_sum((v, w) for v, w in zip(values, row, strict=True) if w)
            for row in rows
        ]

    def pairs(self, subband: Subband, bands: Values) -> list[Pair]:
        parts = self.mixed(subband, [bands[key] for key in self.keys([subband])], False)
        return [parts[j : j + 2] for j in range(0, len(parts), 2)]

    def slots(self, subband: Subband) -> Sequence[Value | int]:
        given = [self.k.integer(f"slot{subband.target}_{slot}") for slot in subband.slots]
        return given or range(2 ** (self.kernel.axes - 1))

    def is_wanted(self, subband: Subband) -> Value | None:
        j = self.kernel.subbands.index(subband)
        return self.k.integer(f"wants{j}") > 0 if self.kernel.optional[j] else None

    def sites(self, subband: Subband, row: Value | None, mask: Value | None) -> list[Site]:
        """Where each pair of a subband lies, for this thread's position in a row."""
        position = self.column if row is None else row * self.columns + self.column
        indices, slots = (
            [row, *self.indices] if row is not None else self.indices,
            self.slots(subband),
        )
        pairs: Sequence[Value | None] = [None] * len(slots)
        if not subband.slots:
            lines = [] if row is None else [2 * row, 2 * row + 1]
            pairs = [pair for line in lines for pair in self.pairs_in(line)] or [self.column]
        arrays, mask = self.arrays[subband.target - 1], both(mask, self.is_wanted(subband))
        return [
            Site(self.k, arrays, subband.target, slot, position, indices, self.area, pair, mask)
            for slot, pair in zip(slots, pairs, strict=True)
        ]

    def pairs_in(self, row: Value) -> list[Value]:
        """Where the thread's pairs lie in one row of an array whose trees interleave."""
        if self.kernel.axes == 2:
            return [row * self.columns + self.column]
        # A slice has two lines of pairs for each line of positions.
        line = self.k.integer("line")
        first = row * (2 * self.columns) + (self.column + self.indices[0] * line)
        return [first, first + line]

    def coefficients(self, row: Position | None, bands: Values | None = None) -> Values:
        """The trees at a position, or their gradients given those that analysis found there."""
        place, is_mirrored, is_inside = row or (None, None, None)
        bands = self.swapped(bands or {}, is_mirrored)
        found: Values = {}
        for subband in self.kernel.subbands:
            epilogue, sites = self.epilogue(subband), self.sites(subband, place, is_inside)
            parts: list[Value] = []
            if isinstance(epilogue, Gradients):
                for site, pair in zip(sites, self.pairs(subband, bands), strict=True):
                    parts += epilogue.gradient(site, pair)
            else:
                parts = [
                    part
                    for site in sites
                    for part in site.load("target", epilogue.layouts()["target"])
                ]
            trees = zip(self.keys([subband]), self.mixed(subband, parts, True), strict=True)
            found |= {key: found[key] + tree if key in found else tree for key, tree in trees}
        return self.swapped(found, is_mirrored)

    def swapped(self, trees: Values, is_mirrored: Value | None) -> Values:
        """In a mirrored row, a coefficient belongs to the other tree."""
        if is_mirrored is None:
            return trees
        return {
            (down, across): self.k.where(is_mirrored, trees[_mirrored(down, 0), across], tree)
            for (down, across), tree in trees.items()
        }

    # The samples.

    def samples(self, row: Position | None) -> Values:
        k, signal = self.k, self.k.pointer("signal", self.kernel.dtype)
        lines: list[tuple[Value, Value | None]] = [(self.lanes.plane, None)]
        if row is not None:
            top, stride = self.lanes.plane * k.integer("height"), self.kernel.stride(0)
            ys = self.unpadded(row.place, stride, "height", row.is_mirrored)
            lines = [(top + y, both(m, row.is_inside)) for y, m in self.padded(ys, "height")]
        found: list[Value] = []
        if self.kernel.axes == 3:
            for line, mask in lines:
                found += [v for at in self.pairs_in(line) for v in k.load_pair(signal, at, mask)]
        else:
            xs = self.unpadded(self.column, self.kernel.stride(self.kernel.across), "width")
            columns = self.padded(xs, "width")
            for line, mask in lines:
                start = line * k.integer("width")
                found += [k.load(signal, start + x, both(mask, own)) for x, own in columns]
        return dict(zip(self.phases, found, strict=True))

    def unpadded(
        self, position: Value, stride: int, size_name: str, is_mirrored: Value | None = None
    ) -> list[Value]:
        """The samples of a position along one axis. Padding is below 0, or beyond the size."""
        first = position * stride - self.k.integer(f"{size_name}_padding")
        if is_mirrored is None:
            return [first + p for p in range(stride)]
        return [first + self.k.where(is_mirrored, stride - 1 - p, p) for p in range(stride)]

    def padded(self, samples: list[Value], size_name: str) -> list[tuple[Value, Value]]:
        """The sample that each stands for, and whether it is not 0."""
        edges = [self.k.clamp(x, 0, self.k.integer(size_name) - 1) for x in samples]
        repeats = self.k.integer("repeats") > 0
        return [(edge, edge.equals(x) | repeats) for x, edge in zip(samples, edges, strict=True)]

    def exists(self, sample: Value, size_name: str) -> Value:
        return (sample >= 0) & (sample < self.k.integer(size_name))

    def store(self, values: Values, row: Value | None, mask: Value) -> None:
        """The samples of a position."""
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
        """What all the samples of a position get besides."""
        k, plane = self.k, self.lanes.plane
        indices = [self.column * self.kernel.stride(self.kernel.across)]
        if row is not None:
            indices.insert(0, row * self.kernel.stride(0))
        if self.kernel.added_axes == 3:  # The planes are the slices of volumes.
            plane, depth = digits(plane, k.integer("depth"))
            indices.insert(0, depth)
        plane, band = digits(plane, k.integer("added_bands"))
        added = Planes(k, "added", plane, scattered=True)
        return k.load(added.pointer, added.at(band, indices), mask) * k.real("added_scale")

    def store_pairs(self, line: Value, samples: list[Value], mask: Value) -> None:
        if self.kernel.axes == 3:
            places = self.pairs_in(line)
        else:
            first = (line * self.columns + self.column) * (len(samples) // 2)
            places = [first + q for q in range(len(samples) // 2)]
        for q, place in enumerate(places):
            self.k.store_pair(self.k.pointer("result"), place, samples[2 * q : 2 * q + 2], mask)

    def store_padded(self, block: list[list[Value]], row: Value | None, mask: Value) -> None:
        k, lines = self.k, [(self.lanes.plane, mask)]
        if row is not None:
            ys, top = (
                self.unpadded(row, len(block), "height"),
                self.lanes.plane * k.integer("height"),
            )
            columns = [self.with_padding(c, ys, "height") for c in zip(*block, strict=True)]
            block = [list(samples) for samples in zip(*columns, strict=True)]
            lines = [(top + y, mask & self.exists(y, "height")) for y in ys]
        if self.kernel.axes == 3:
            for (line, own), samples in zip(lines, block, strict=True):
                self.store_pairs(line, samples, own)
            return
        xs = self.unpadded(self.column, len(block[0]), "width")
        inside = [self.exists(x, "width") for x in xs]
        for (line, own), samples in zip(lines, block, strict=True):
            start, values = line * k.integer("width"), self.with_padding(samples, xs, "width")
            for x, flag, value in zip(xs, inside, values, strict=True):
                k.store(k.pointer("result"), start + x, value, own & flag)

    def with_padding(
        self, values: Sequence[Value], samples: list[Value], size_name: str
    ) -> list[Value]:
        """Adds padding to the edge sample that it repeats, which is in the same block."""
        k, totals, repeats = self.k, list(values), self.k.integer("repeats") > 0
        for p in range(1, len(totals)):
            totals[p] = totals[p] + k.where(repeats & (samples[p - 1] < 0), totals[p - 1], 0.0)
        for p in range(len(totals) - 1, 0, -1):
            is_beyond = repeats & (samples[p] >= k.integer(size_name))
            totals[p - 1] = totals[p - 1] + k.where(is_beyond, totals[p], 0.0)
        return totals


def _push(queue: Sequence[Values], fresh: Values) -> None:
    """Moves the variables of a queue along, and puts fresh values at its end."""
    for variables, values in zip(queue, [*queue, fresh][1:], strict=True):
        for key, variable in variables.items():
            variable.set(values[key])


def moved(key: Key, side: int, channel: Channel) -> Key:
    """The key with another channel, down or across."""
    return (channel, key[ACROSS]) if side == DOWN else (key[DOWN], channel)


def _mirrored(channel: Channel, stride: int) -> Channel:
    """A mirror reverses the phases, and swaps the trees."""
    return (stride - 1 - channel[0],) if len(channel) == 1 else (channel[0], 1 - channel[1])


def _distinct(channels: Sequence[Channel]) -> list[Channel]:
    return list(dict.fromkeys(channels))
