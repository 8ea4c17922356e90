"""Decides where the windows of a recording start, and counts what that leaves out."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from .clocks import Clock
from .errors import AmbiguousInputError, counted
from .labels.annotations import Annotations, Intervals
from .labels.classes import whole_number
from .labels.runs import Runs
from .rates import Bounds
from .readers.base import Reader
from .settings import Settings

# Where no marker is 0, one that fills this share of a recording means "no event".
_IDLE_SHARE = 0.8
# For each reason to drop something, the noun and the phrase that report it.
_DROPPED = {
    "classes": ("window", "of mixed classes"),
    "groups": ("window", "of mixed groups"),
    "uncovered": ("window", "that no annotation covers"),
    "overlapping": ("window", "that annotations of several classes cover"),
    "edges": ("event", "whose window would cross an end or a pause"),
    "unnamed": ("event", "with no class"),
    "untimed": ("annotation", "with no onset"),
    "outside": ("annotation", "outside the recording"),
}


class Cuts(NamedTuple):
    """Each window's first sample at the store's rate, and the codes of its class and its group."""

    starts: np.ndarray
    classes: np.ndarray
    groups: np.ndarray

    def only(self, kept: np.ndarray) -> "Cuts":
        return Cuts(*[each[kept] for each in self])


class Cutter:
    """Cuts the signals of one reader. `dropped` counts what it has left out."""

    def __init__(self, reader: Reader, length: int, settings: Settings) -> None:
        self._reader, self._length, self._settings = reader, length, settings
        self.dropped = Counter[str]()
        self._annotations = None
        if reader.annotations is not None:
            self._annotations = reader.annotations.with_onsets()
            self.dropped["untimed"] = int(np.isnan(reader.annotations.onsets).sum())

    def cut(self, bounds: Bounds) -> Cuts:
        """Place the windows of one signal, and give each its class and group."""
        reader = self._reader
        if self._settings.align == "events":
            cuts = self._at_events(bounds)
        else:
            cuts = self._in_steps(bounds)
            if self._annotations is not None:
                cuts = self._annotated(cuts, self._annotations, bounds)
            elif reader.label_runs is not None:
                counts, codes = _intervals(reader.label_runs, bounds).covering(
                    cuts.starts, self._length
                )
                cuts = self._keep(cuts._replace(classes=codes), counts == 1, "classes")
        if reader.group_runs is not None:
            counts, codes = _intervals(reader.group_runs, bounds).covering(
                cuts.starts, self._length
            )
            cuts = self._keep(cuts._replace(groups=codes), counts == 1, "groups")
        return cuts

    def _keep(self, cuts: Cuts, kept: np.ndarray, reason: str) -> Cuts:
        self.dropped[reason] += int((~kept).sum())
        return cuts.only(kept)

    def _in_steps(self, bounds: Bounds) -> Cuts:
        """Windows at equal steps from the start, and again from the end of each pause."""
        step, lengths = self._settings.step or self._length, np.diff(bounds.stored)
        counts = np.maximum((lengths - self._length) // step + 1, 0)
        tails = (lengths - (counts - 1) * step - self._length)[counts > 0]
        short = "short" if len(lengths) == 1 else "short parts"
        for kind, rests in (("tails", tails), (short, lengths[counts == 0])):
            self.dropped[kind] += int((rests > 0).sum())
            self.dropped[f"samples of {kind}"] += int(rests.sum())
        self.dropped["between"] += int(np.maximum(counts - 1, 0).sum()) * max(
            step - self._length, 0
        )
        firsts = np.repeat(bounds.stored[:-1] - step * (np.cumsum(counts) - counts), counts)
        return unlabelled(firsts + step * np.arange(len(firsts)))

    def _annotated(self, cuts: Cuts, annotations: Annotations, bounds: Bounds) -> Cuts:
        """Label the windows, and keep those that annotations of exactly one class cover."""
        clock, onsets = self._clock_and_onsets(annotations, bounds)
        times = np.stack([onsets, onsets + annotations.durations])
        self.dropped["outside"] += int(((times[1] < 0) | (times[0] > clock.seconds[-1])).sum())
        has_class = annotations.labels.codes >= 0
        begins, ends = bounds.to_stored(clock.samples_at(times[:, has_class]))
        labels = annotations.labels._replace(codes=annotations.labels.codes[has_class])
        counts, codes = Intervals(labels, begins, ends).covering(cuts.starts, self._length)
        self.dropped["overlapping"] += int((counts > 1).sum())
        self.dropped["uncovered"] += int((counts == 0).sum())
        return cuts._replace(classes=codes).only(counts == 1)

    def _at_events(self, bounds: Bounds) -> Cuts:
        """Place a window at each event, unless it would cross an end or a pause."""
        events, codes = self._events(bounds)
        self.dropped["unnamed"] += int((codes < 0).sum())
        # Rows that repeat one event, as Raven's views do, give one window.
        events, codes = np.unique(np.stack([events, codes])[:, codes >= 0], axis=1)
        cuts = unlabelled(events + (self._settings.offset or 0))._replace(classes=codes)
        run = np.searchsorted(bounds.stored[1:-1], events, side="right")
        fits = cuts.starts >= bounds.stored[run]
        return self._keep(
            cuts, fits & (cuts.starts + self._length <= bounds.stored[run + 1]), "edges"
        )

    def _events(self, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
        """Each event's sample and class. An event is an onset, or a change to a nonzero marker."""
        annotations, runs = self._annotations, self._reader.label_runs
        if annotations is not None:
            clock, onsets = self._clock_and_onsets(annotations, bounds)
            is_inside = clock.was_running(onsets)
            self.dropped["outside"] += int((~is_inside).sum())
            events = bounds.to_stored(clock.samples_at(onsets[is_inside]))
            return events, annotations.labels.codes[is_inside]
        if runs is None:
            raise AmbiguousInputError(
                f"{self._reader.name} has no events to align to; give labels = annotations or a "
                "file of them, or label_column for a column of markers"
            )
        is_marker = np.array([*[whole_number(name) != 0 for name in runs.labels.names], False])
        kept = is_marker[runs.labels.codes]
        if kept.all():  # With no zeros, a level that fills most of the time is the idle one.
            samples = np.bincount(runs.labels.codes, np.diff(runs.ends, prepend=0))
            kept = samples[runs.labels.codes] < _IDLE_SHARE * runs.ends[-1]
        return _intervals(runs, bounds).begins[kept], runs.labels.codes[kept]

    def _clock_and_onsets(
        self, annotations: Annotations, bounds: Bounds
    ) -> tuple[Clock, np.ndarray]:
        """Return the recording's clock, and the onsets in seconds from its first sample."""
        name, clock, onsets = self._reader.name, self._reader.clock, annotations.onsets
        if bounds.own_rate is None:
            advice = "sample_rate" if clock is None else "time_unit or sample_rate"
            raise AmbiguousInputError(f"{name} has no rate to place annotations by; give {advice}")
        if clock is None:
            clock = Clock.of_segments(bounds.own_rate, [0], bounds.own[-1:])
        elif not clock.is_in_seconds:
            clock = clock.in_units_of(clock.rate / bounds.own_rate)
        if len(onsets) and (np.diff(clock.seconds) < -1.5 / clock.rate).any():
            raise AmbiguousInputError(
                f"the times of {name} start again, so annotations have no one place in it; save "
                "each part as a file, or give time_column = none with sample_rate"
            )
        # Onsets count from the first sample, unless more of them fit the table's own times.
        from_start, on_own_clock = (
            ((times >= 0) & (times <= clock.seconds[-1])).sum()
            for times in (onsets, onsets - clock.origin)
        )
        if on_own_clock > from_start:
            onsets = onsets - clock.origin
        elif on_own_clock == from_start > 0 and abs(clock.origin) > 1.5 / clock.rate:
            self._reader.doubts.append(
                f"its times start at {clock.origin:g} s, and onsets were counted from its first "
                "sample; if they are on its own clock, subtract that start from them"
            )
        return clock._replace(seconds=np.maximum.accumulate(clock.seconds)), onsets


def unlabelled(starts: np.ndarray) -> Cuts:
    return Cuts(starts, np.full(len(starts), -1), np.full(len(starts), -1))


def _intervals(runs: Runs, bounds: Bounds) -> Intervals:
    """Convert runs of labels to intervals at the store's rate."""
    own_ends = runs.ends * (bounds.own_rate / runs.rate if bounds.own_rate and runs.rate else 1)
    ends = bounds.to_stored(own_ends)
    return Intervals(runs.labels, np.append(0, ends[:-1]), ends)


def what_was_dropped(total: Counter[str]) -> list[str]:
    """Describe the cutters' summed counts in one line, or in none if nothing was dropped."""
    parts = [
        f"{counted(total[k], noun)} {what}" for k, (noun, what) in _DROPPED.items() if total[k]
    ]
    samples = {
        k: counted(total[f"samples of {k}"], "sample") for k in ("tails", "short", "short parts")
    }
    if total["tails"]:
        many = f"{total['tails']} tails ({samples['tails']})"
        parts.append(many if total["tails"] > 1 else f"a tail of {samples['tails']}")
    for kind, noun in (("short", "recording"), ("short parts", "unbroken part")):
        if total[kind]:
            parts.append(f"{counted(total[kind], noun)} shorter than a window ({samples[kind]})")
    if total["between"]:
        parts.append(f"{counted(total['between'], 'sample')} between windows")
    return [f"dropped: {'; '.join(parts)} (window, step)"] if parts else []
