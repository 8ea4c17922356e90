"""Brings every recording to the store's sample rate and units. soxr does the resampling."""

import itertools
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import soxr

from .clocks import Clock
from .errors import AmbiguousInputError
from .readers.base import Form, Reader
from .settings import TIME_UNITS, Settings
from .spool import Spool

# Rates that were measured from times count as equal within this fraction.
_SAME_RATE = 0.01
# Resampling a table by a factor outside this range suggests that its unit of time was mistaken.
_LEAST_FACTOR, _LARGEST_FACTOR = 1 / 200, 20


def match_measured_rates(readers: list[Reader], settings: Settings) -> None:
    """Settle the unit of each table's times, and give tables at almost one rate exactly that."""
    wanted = settings.sample_rate
    clocks = [(reader, reader.clock) for reader in readers if reader.clock and reader.has_times]
    if not clocks:
        return
    if wanted and settings.time_unit is None:
        clocks = [(reader, _in_the_unit_for(wanted, clock)) for reader, clock in clocks]
    known = Counter(clock.rate for _, clock in clocks if clock.is_in_seconds)
    usual = wanted or (known.most_common(1)[0][0] if known else clocks[0][1].rate)
    for reader, clock in clocks:
        is_near = _is_near(clock.rate, usual)
        reader.clock = clock._replace(rate=usual) if is_near else clock
        if clock.is_in_seconds:
            is_usual_factor = _LEAST_FACTOR < usual / clock.rate < _LARGEST_FACTOR
            is_plausible = is_usual_factor or settings.time_unit is not None
            if not is_near:
                reader.is_converted = True
                reader.rules.append(
                    f"tables at other rates are resampled to {usual:g} Hz (sample_rate; "
                    "time_column = none keeps their rows)"
                )
        else:  # Times that rise by 1 may only count the rows.
            is_plausible = (is_near and not known) or (wanted is not None and clock.rate == 1)
        step = f"its times rise by {1 / clock.rate:g}" + (" s" if clock.is_in_seconds else "")
        if not is_plausible:
            others = f"sample_rate is {wanted:g}" if wanted else f"others' by {1 / usual:g}"
            raise AmbiguousInputError(
                f"{reader.name}: {step}, and {others}; give time_unit, or time_column = none"
            )
        if not clock.is_in_seconds and clock.rate != 1:
            reader.doubts.append(
                f"{step} in a unit that it does not state, so it has no sample rate; give "
                f"time_unit, which is one of {', '.join(TIME_UNITS)}, or time_column = none"
            )
    for reader in readers if known and not wanted else ():
        if reader.clock is None and reader.has_rows_of_time():
            reader.doubts.append(
                f"it has no times, and was taken to be at the others' {usual:g} Hz; give "
                "sample_rate if that is right"
            )


def _is_near(rate: float, other: float) -> bool:
    return abs(rate / other - 1) <= _SAME_RATE


def _in_the_unit_for(rate: float, clock: Clock) -> Clock:
    """Convert a clock of unknown unit to seconds, if some unit of time gives it this rate."""
    for seconds in () if clock.is_in_seconds else TIME_UNITS.values():
        if _is_near(clock.rate / seconds, rate):
            return clock.in_units_of(seconds)
    return clock


def converted_item(reader: Reader, index: int, target: Form) -> np.ndarray:
    """One whole item as (channels, *size), in the store's units and at its rate."""
    item = _in_store_units(reader.read(index, target), reader)
    rate = reader.rate_of(index) if target.rate and item.ndim == 2 else None
    return item if rate in (None, target.rate) else soxr.resample(item.T, rate, target.rate).T


def _in_store_units(samples: np.ndarray, reader: Reader) -> np.ndarray:
    return samples if reader.scales is None else samples * reader.scales


class Bounds(NamedTuple):
    """A signal's start, its pauses and its end, in samples: as recorded, and in the store."""

    own: np.ndarray
    stored: np.ndarray
    own_rate: float | None
    ratio: float = 1.0

    def to_stored(self, samples: np.ndarray) -> np.ndarray:
        """Convert sample numbers of the file to sample numbers at the store's rate."""
        run = np.searchsorted(self.own, samples, side="right") - 1
        stored = np.rint(self.stored[run] + (samples - self.own[run]) * self.ratio)
        return np.minimum(stored, np.append(self.stored[1:], self.stored[-1])[run]).astype(np.int64)

    def to_own(self, span: slice) -> slice:
        start, stop = np.interp([span.start, span.stop], self.stored, self.own)
        return slice(int(start), int(np.ceil(stop)))


class ConvertedSignals:
    """Reads spans of a reader's signals, in the store's units and at its rate.

    A signal that must be resampled, or that can only be read from its start, is decoded once.
    """

    def __init__(self, reader: Reader, target: Form) -> None:
        self._reader, self._target = reader, target
        self._resampled: dict[int, Bounds] = {}
        self._spool: Spool | None = None
        self._spooled_item = self._channels = -1

    def measure(self, item: int) -> Bounds:
        """Return an item's `Bounds`. Call this before reading any of the item."""
        reader, wanted = self._reader, self._target.rate
        length = reader.length_of(item)
        rate = reader.rate_of(item) if wanted else None
        # One column of a table may end before the table does.
        pauses = reader.clock.bounds()[1:-1] if reader.clock else np.zeros(0, np.int64)
        own = np.r_[0, pauses[pauses < length], length]
        if rate is None or wanted is None or rate == wanted:
            return Bounds(own, own, wanted)
        lengths = np.rint(np.diff(own) * wanted / rate).astype(np.int64)
        self._resampled[item] = Bounds(own, np.r_[0, np.cumsum(lengths)], rate, wanted / rate)
        return self._resampled[item]

    def own_span(self, item: int, span: slice) -> slice:
        """The samples of the file that a span of the store comes from."""
        return self._resampled[item].to_own(span) if item in self._resampled else span

    def read(self, item: int, span: slice) -> np.ndarray:
        is_spooled = self._spool is not None and self._spooled_item == item
        can_seek = not is_spooled and item not in self._resampled
        samples = self._reader.read_span(item, span) if can_seek else None
        if samples is None:
            if self._spool is None or not is_spooled:
                self._spool, self._spooled_item = self._decoded(item), item
            frames = np.frombuffer(self._spool.view(), np.float32).reshape(-1, self._channels)
            samples = frames[span].T
        if samples.shape[1:] != (span.stop - span.start,):
            raise ValueError("it is shorter than its header says")
        return _in_store_units(samples, self._reader)

    def _decoded(self, item: int) -> Spool:
        spool, bounds = Spool(), self._resampled.get(item)
        for frames in self._at_the_rate(item, bounds) if bounds else self._frames(item, None):
            self._channels = frames.shape[1]
            spool.append(frames.tobytes())
        return spool

    def _frames(self, item: int, span: slice | None) -> Iterator[np.ndarray]:
        for piece in self._reader.pieces(item, span, self._target):
            if piece.ndim != 2:
                raise ValueError(f"it is no signal, and has the shape {piece.shape}")
            yield np.ascontiguousarray(piece.T, np.float32)

    def _at_the_rate(self, item: int, bounds: Bounds) -> Iterator[np.ndarray]:
        """Resample each run between pauses alone, so that none rings into the next."""
        runs = zip(itertools.pairwise(bounds.own.tolist()), np.diff(bounds.stored), strict=True)
        for (start, stop), missing in runs:
            stream = None
            for frames in self._frames(item, slice(start, stop)):
                channels = frames.shape[1]
                stream = stream or soxr.ResampleStream(bounds.own_rate, self._target.rate, channels)
                yield (resampled := stream.resample_chunk(frames))
                missing -= len(resampled)
            if stream is not None:
                last = stream.resample_chunk(frames[:0], last=True)
                # soxr may round the length the other way.
                yield np.pad(last, ((0, 1), (0, 0)))[:missing]

    def close(self) -> None:
        self._spool = None
