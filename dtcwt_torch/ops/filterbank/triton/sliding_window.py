"""The kernels of one stage: its analysis, its adjoint, and the two in one for a gradient.

A thread owns one column of positions in a strip of rows, and neighbouring threads own neighbouring
columns, so access is coalesced. It loads each position once, and slides a window of them down the
strip in registers. It filters the window down the column, and then filters across with what its
neighbours found, which it reads from their registers. `lanes.py` lays the threads out.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ....backends.triton.arrays import Planes
from ....backends.triton.source import Source, Value, add_to, and_masks
from ....plans.plan import Subband
from .epilogues import Gradients, Magnitudes
from .filters import FilterWriter
from .lanes import Extension, Lanes, Position
from .passes import Pass
from .samples import Samples
from .subbands import Subbands
from .values import Key, Values, push, variables


@dataclass(frozen=True)
class StageKernel:
    """The kernel that a `Pass` specifies, in the form that a program launches."""

    kernel: Pass

    @property
    def name(self) -> str:
        return self.kernel.name

    def write(self, k: Source) -> None:
        window = SlidingWindow(k, self.kernel)
        ways = {"analysis": window.analysis, "synthesis": window.synthesis}
        ways.get(self.kernel.direction, window.gradient)()


class SlidingWindow:
    """Writes a stage's kernel. `analysis`, `synthesis` and `gradient` each write a whole one."""

    def __init__(self, k: Source, kernel: Pass) -> None:
        k.is_reproducible = kernel.is_reproducible
        self.k, self.kernel, self.lanes = k, kernel, Lanes(k, kernel)
        self.samples = Samples(k, kernel, self.lanes)
        self.filters = FilterWriter(k, kernel, self.lanes)
        self.subbands = Subbands(k, kernel, self.lanes)

    def analysis(self) -> None:
        k, subbands = self.k, self.kernel.subbands
        epilogues = {subband: self.subbands.epilogue(subband) for subband in subbands}
        summed = [s for s, epilogue in epilogues.items() if epilogue.has_sums or epilogue.pools]
        totals = {s: [k.variable() for _ in self.subbands.slots(s)] for s in summed}
        reach = self.kernel.reach(self.kernel.down)
        with self.steps(self.samples.load, self.samples.phases, reach) as window:
            bands, (row, mask) = self.analysed(window, subbands), self.own_row()
            with k.stores_last():
                for subband, epilogue in epilogues.items():
                    pairs = self.subbands.pairs(subband, bands)
                    for j, site in enumerate(self.subbands.sites(subband, row, mask)):
                        if (term := epilogue.write(site, pairs[j])) is not None:
                            add_to([totals[subband][j]], [k.where(mask, term, 0.0)])
            if pooled := {s: own for s, own in totals.items() if epilogues[s].pools}:
                self.store_means(pooled, row, mask)
        for subband in [s for s in subbands if epilogues[s].has_sums]:
            sums = Planes(k, f"sums{subband.target}", self.lanes.plane)
            is_own = and_masks(self.lanes.active, self.subbands.is_wanted(subband))
            assert is_own is not None
            for slot, total in zip(self.subbands.slots(subband), totals[subband], strict=True):
                k.store(sums.pointer, sums.start(slot) + self.lanes.share, total, is_own)

    def store_means(
        self, totals: dict[Subband, list[Value]], row: Value | None, mask: Value
    ) -> None:
        """Store pooled means: after every second row, each even column adds the next's totals."""
        k, lanes = self.k, self.lanes
        with contextlib.nullcontext() if row is None else k.when((self.step & 1) > 0):
            for subband, own in totals.items():
                epilogue = self.subbands.epilogue(subband)
                assert isinstance(epilogue, Magnitudes)
                sites = self.subbands.sites(subband, row, mask & (self.lanes.column & 1).equals(0))
                for site, total in zip(sites, own, strict=True):
                    window = total + k.shuffled(total, lanes.next, lanes.group)
                    epilogue.store(site, window * 0.5**self.kernel.axes)
                    total.set(k.variable())

    def synthesis(self) -> None:
        keys, reach = self.subbands.keys(self.kernel.subbands), self.kernel.reach(self.kernel.down)
        with self.steps(self.subbands.load, keys, reach[::-1]) as window:
            self.store(window)

    def gradient(self) -> None:
        k, kernel = self.k, self.kernel
        needed = [s for s in kernel.subbands if isinstance(self.subbands.epilogue(s), Gradients)]
        before, after = kernel.reach(kernel.down)
        if kernel.down is None:
            bands = self.analysed([self.samples.load(None)], needed)
            self.store([self.subbands.load(None, bands)])
            return
        rows, behind = self.rows(-after), before + after
        kept = variables(self.k, self.subbands.keys(kernel.subbands), behind)
        with self.steps(
            self.samples.load, self.samples.phases, (before, after), -after, behind
        ) as window:
            fresh = self.subbands.load(next(rows), self.analysed(window, needed))
            with k.when(self.step >= behind):
                self.store([*kept, fresh], -behind)
            push(kept, fresh)

    def analysed(self, window: Sequence[Values], subbands: Sequence[Subband]) -> Values:
        return self.filters.analysed(window, self.subbands.keys(subbands))

    def store(self, window: Sequence[Values], offset: int = 0) -> None:
        """Synthesise and store the samples of this step's row plus `offset`, from its window."""
        samples = self.filters.synthesised(window, self.samples.phases)
        self.samples.store(samples, *self.own_row(offset))

    @contextlib.contextmanager
    def steps(
        self,
        read: Callable[[Position | None], Values],
        keys: Sequence[Key],
        reach: tuple[int, int],
        first: int = 0,
        extra: int = 0,
    ) -> Iterator[list[Values]]:
        """Write the loop down the strip from row `first`, and yield the window around each row."""
        if self.kernel.down is None:
            yield [read(None)]
            return
        rows, kept = self.rows(first - reach[0]), variables(self.k, keys, sum(reach))
        if kept:
            with self.k.loop(len(kept)):
                push(kept, read(next(rows)))
        with self.k.loop(self.k.integer("strip") + extra) as self.step:
            fresh = read(next(rows))
            yield [*kept, fresh]
            push(kept, fresh)

    def rows(self, first: int) -> Iterator[Position]:
        """Iterate over the strip's rows from `first` on. `next` works inside a kernel's loop."""
        extension = Extension(self.k, self.k.integer("rows"), self.kernel.border)
        cursor = self.k.copy(extension.turn(self.lanes.top + first, first))

        def take() -> Position:
            turn = self.k.copy(cursor)
            cursor.set(extension.after(turn))
            return extension.position(turn)

        return iter(take, None)

    def own_row(self, offset: int = 0) -> tuple[Value | None, Value]:
        """Return this step's row plus `offset`, and whether the thread has a result there."""
        if self.kernel.down is None:
            return None, self.lanes.active
        row = self.lanes.top + (self.step + offset)
        return row, self.lanes.active & (row < self.k.integer("rows"))

    def unextended(self, row: Value) -> Position:
        """Return a row as a `Position` that reads as 0 beyond the last row, whatever the border."""
        return Extension(self.k, self.k.integer("rows"), "zero").position(row)
