"""Labels that change along a recording, kept as runs so that memory does not follow its length."""

from typing import NamedTuple

import numpy as np

from .classes import Labels


class Runs(NamedTuple):
    """Run k has the k-th label, and stops before sample `ends[k]`."""

    labels: Labels
    ends: np.ndarray

    @staticmethod
    def of(labels: Labels, ends: np.ndarray | None = None) -> "Runs":
        """Joins neighbours that agree. With no `ends`, there is a label for each sample."""
        last = np.flatnonzero(np.append(np.diff(labels.codes), 1))
        kept = labels._replace(codes=labels.codes[last])
        return Runs(kept, last + 1 if ends is None else ends[last])

    def by_sample(self) -> Labels:
        return self.labels._replace(
            codes=np.repeat(self.labels.codes, np.diff(self.ends, prepend=0))
        )

    def of_windows(self, starts: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The code of each one's first sample, and whether all its samples have it."""
        first = np.searchsorted(self.ends, starts, side="right")
        return self.labels.codes[first], self.ends[first] >= starts + length
