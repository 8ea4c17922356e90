"""Labels that are placed in time, and which of them a window gets."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .classes import Labels, declared, joined


class Annotations(NamedTuple):
    """Labelled spans of time, in seconds from a recording's start. An unknown onset is NaN."""

    labels: Labels
    onsets: np.ndarray
    durations: np.ndarray

    @staticmethod
    def of(onsets: Any, durations: Any, texts: Sequence[str], origin: str) -> "Annotations":
        """Make annotations. Any text but "" and "n/a" is a class, even "NA" or "?"."""
        texts = [text.replace("\0", "").strip() for text in texts]
        labels = declared(texts, set(texts) - {"", "n/a"}, origin)
        return Annotations(labels, np.asarray(onsets, float), np.asarray(durations, float))

    @staticmethod
    def merged(parts: Sequence["Annotations"]) -> "Annotations":
        """Join the annotations of several files for one recording."""
        labels, onsets, durations = zip(*parts, strict=True)
        together = joined(labels, [len(each) for each in onsets])
        assert together is not None
        return Annotations(together, np.concatenate(onsets), np.concatenate(durations))

    def with_onsets(self) -> "Annotations":
        """The annotations whose onset is known."""
        known = ~np.isnan(self.onsets)
        labels = self.labels._replace(codes=self.labels.codes[known])
        return Annotations(labels, self.onsets[known], self.durations[known])


class Intervals(NamedTuple):
    """Interval k has the k-th label, and runs from sample `begins[k]` to just before `ends[k]`."""

    labels: Labels
    begins: np.ndarray
    ends: np.ndarray

    def covering(self, starts: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
        """Return how many classes cover the whole of each window, and a class code for each.

        `starts` must rise. A code is valid only where exactly one class covers the window.
        """
        codes, begins, ends = self._merged()
        first = np.searchsorted(starts, begins)
        after = np.maximum(np.searchsorted(starts, ends - length, side="right"), first)
        # Each interval adds to a range of windows, so only the ends of that range are marked.
        changes = np.zeros((len(starts) + 1, 2), np.int64)
        added = np.stack([np.ones_like(codes), codes], 1)
        np.add.at(changes, first, added)
        np.subtract.at(changes, after, added)
        counts, sums = changes.cumsum(0)[:-1].T
        return counts, sums

    def _merged(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Codes, begins and ends, after joining the intervals of a class that touch or overlap."""
        order = np.lexsort((self.begins, self.labels.codes))
        codes, begins, ends = self.labels.codes[order], self.begins[order], self.ends[order]
        if not len(order):
            return codes, begins, ends
        # Shifting each class beyond the one before lets one running maximum serve them all.
        shift = (codes - codes[0]) * (ends.max() + 1)
        reached = np.maximum.accumulate(ends + shift)
        is_first = np.append(True, (begins + shift)[1:] > reached[:-1])
        return codes[is_first], begins[is_first], (reached - shift)[np.append(is_first[1:], True)]
