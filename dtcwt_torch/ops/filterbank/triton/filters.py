"""Writes a stage's filters: down a window of rows, then across the neighbouring threads' values."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Sequence

from ....backends.triton.source import Operand, Source, Value
from ....plans.plan import Bank
from .lanes import Lanes
from .passes import Channel, Pass, terms
from .values import ACROSS, DOWN, Key, Values, mirrored, moved, push, variables

# Maps an offset along an axis, and a key, to the value there.
Reader = Callable[[int, Key], Value]
_MOST_SHUFFLES_AT_ONCE = 64


class FilterWriter:
    def __init__(self, k: Source, kernel: Pass, lanes: Lanes) -> None:
        self.k, self.kernel, self.lanes = k, kernel, lanes
        self._taps: dict[tuple[int, int, int], Value] = {}
        if kernel.taps is not None:
            self._load_taps(kernel.banks[0][0])

    def _load_taps(self, bank: Bank) -> None:
        """Load learnable taps into registers. Only tree 0 is read, since tree 1 is its reverse."""
        for branch, (taps, _) in enumerate(bank.taps):
            for j in [j for j, tap in enumerate(taps) if tap]:
                tap = self.k.load(
                    self.k.pointer("taps", self.kernel.taps), 2 * branch * bank.width + j
                )
                self._taps[branch, 0, j] = self._taps[branch, 1, bank.width - 1 - j] = tap

    def analysed(self, window: Sequence[Values], keys: Sequence[Key]) -> Values:
        return self.across(self.down(window, [key[DOWN] for key in keys], False), keys, False)

    def synthesised(self, window: Sequence[Values], phases: Sequence[Key]) -> Values:
        down = self.down(window, [key[DOWN] for key in phases], True)
        return self.across(down, phases, True)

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
            read = self.neighbours(values)
            windows = 2 if self.kernel.direction in ("gradient", "taps") else 1
            if len(values) * sum(self.kernel.reach(axis)) * windows <= _MOST_SHUFFLES_AT_ONCE:
                return self.sums(bank, adjoint, ACROSS, keys, values, read)
            # ptxas would start every shuffle at once, and run out of registers. It moves none out
            # of a branch, so each channel gets a branch of its own that is always taken.
            (results,) = variables(self.k, keys, 1)
            for j, channel in enumerate(_distinct([down for down, _ in keys])):
                own = {key: results[key] for key in keys if key[DOWN] == channel}
                with self.k.when(self.k.integer("useful") > j):
                    push([own], self.sums(bank, adjoint, ACROSS, list(own), values, read))
            return results

        return self.by_chosen_bank(axis, keys, filtered)

    def sums(
        self, bank: Bank, adjoint: bool, side: int, keys: Sequence[Key], given: Values, read: Reader
    ) -> Values:
        """Apply a bank down or across. Channels that are not in `given` count as 0."""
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
        """Branch on the sibling's bank. Taps are literals, so each bank needs code of its own."""
        banks = self.kernel.banks[axis]
        if len(banks) == 1:
            return filtered(banks[0])
        (results,) = variables(self.k, keys, 1)
        with contextlib.ExitStack() as others:
            for j, bank in enumerate(banks[:-1]):
                with self.k.when(self.k.integer(f"bank{axis}").equals(j)):
                    push([results], filtered(bank))
                others.enter_context(self.k.otherwise())
            push([results], filtered(banks[-1]))
        return results

    def neighbours(self, values: Values) -> Reader:
        """Return a function that reads these values from the threads on either side."""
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
                other = moved(key, ACROSS, mirrored(key[ACROSS], stride))
                return k.where(is_mirrored, held(offset, other), held(offset, key))
            return (
                held(offset, key)
                if is_inside is None
                else k.where(is_inside, held(offset, key), 0.0)
            )

        return read


def _distinct(channels: Sequence[Channel]) -> list[Channel]:
    return list(dict.fromkeys(channels))
