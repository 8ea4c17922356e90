"""Labels that change along a recording, kept as runs so that memory does not follow its length."""

from typing import NamedTuple

import numpy as np

from .classes import Labels


class Runs(NamedTuple):
    """Runs of samples with one label. Run k has the k-th label, and stops before `ends[k]`.

    `rate` is that of the channel with the labels, in formats where each channel has its own.
    """

    labels: Labels
    ends: np.ndarray
    rate: float | None = None

    @staticmethod
    def of(labels: Labels, ends: np.ndarray | None = None) -> "Runs":
        """Make runs by joining equal neighbours. With no `ends`, each label is for one sample."""
        last = np.flatnonzero(np.append(np.diff(labels.codes), 1))
        kept = labels._replace(codes=labels.codes[last])
        return Runs(kept, last + 1 if ends is None else ends[last])

    def by_sample(self) -> Labels:
        return self.labels._replace(
            codes=np.repeat(self.labels.codes, np.diff(self.ends, prepend=0))
        )
