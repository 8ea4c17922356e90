"""Cuts recordings into windows, which are then the items."""

from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .cutting import Cutter, unlabelled
from .errors import AmbiguousInputError
from .labels.classes import Labels, without_empty_classes
from .labels.details import names_of
from .rates import ConvertedSignals
from .readers.base import Form, Reader
from .settings import Settings


@dataclass
class Windows(Reader):
    """The windows of every item of another reader, at the target's rate.

    Attributes:
        starts: The sample of its recording at which each window starts.
        dropped: Counts of what cutting left out.
    """

    recordings: Reader = field(kw_only=True)
    target: Form = field(kw_only=True)
    settings: Settings = field(kw_only=True)

    def __post_init__(self) -> None:
        inner, (self._length,) = self.recordings, self.target.size
        self._signals = ConvertedSignals(inner, self.target)
        self._failures: dict[int, Exception] = {}
        cutter, cuts = Cutter(inner, self._length, self.settings), []
        for item in range(inner.count):
            try:
                bounds = self._signals.measure(item)
            except (AmbiguousInputError, MemoryError):
                raise
            except Exception as error:  # The recording keeps one item, which is skipped when read.
                self._failures[item] = error.with_traceback(None)
                cuts.append(unlabelled(np.zeros(1, np.int64)))
            else:
                cuts.append(cutter.cut(bounds))
        self.losses, self.dropped = inner.losses, cutter.dropped
        self._items = np.repeat(np.arange(inner.count), [len(each.starts) for each in cuts])
        self.starts, classes, groups = map(np.concatenate, zip(*cuts, strict=True))
        self.count = len(self.starts)
        if (timed := inner.annotations or inner.label_runs) is not None:
            self.labels = timed.labels._replace(codes=classes)
            if inner.annotations or self.settings.align == "events":
                self.labels = without_empty_classes(self.labels)
        elif inner.labels is not None:
            self.labels = self.spread(inner.labels)
        if inner.group_runs is not None:
            self.groups = names_of(inner.group_runs.labels._replace(codes=groups))

    def spread(self, labels: Labels) -> Labels:
        """Give each window the label of its recording."""
        return labels._replace(codes=labels.codes[self._items])

    def form(self) -> Form:
        return self.target

    def read(self, index: int, target: Form) -> np.ndarray:
        return self._span(int(self._items[index]), self._span_of(index))

    def read_many(self, begin: int, end: int) -> np.ndarray | None:
        items, starts = self._items[begin:end], self.starts[begin:end]
        if items[0] != items[-1] or starts[-1] - starts[0] > 4 * len(starts) * self._length:
            return None
        samples = self._span(int(items[0]), slice(int(starts[0]), int(starts[-1]) + self._length))
        return sliding_window_view(samples, self._length, 1)[:, starts - starts[0]].swapaxes(0, 1)

    def _span_of(self, index: int) -> slice:
        return slice(int(self.starts[index]), int(self.starts[index]) + self._length)

    def _span(self, item: int, span: slice) -> np.ndarray:
        if item in self._failures:
            raise self._failures[item]
        return self._signals.read(item, span)

    def name_of(self, index: int) -> str:
        span = "[{0.start}:{0.stop}]".format(self._span_of(index))
        return self.recording_of(index) + (span if self._items[index] not in self._failures else "")

    def recording_of(self, index: int) -> str:
        return self.recordings.name_of(int(self._items[index]))

    def label_of(self, index: int) -> int:
        return self.recordings.label_of(int(self._items[index]))

    def target_of(self, index: int, span: slice = slice(None)) -> float | None:
        item = int(self._items[index])
        return self.recordings.target_of(item, self._signals.own_span(item, self._span_of(index)))

    def group_of(self, index: int) -> str | None:
        return super().group_of(index) or self.recordings.group_of(int(self._items[index]))

    def start_of(self, index: int) -> int:
        return int(self.starts[index])

    def close(self) -> None:
        self._signals.close()
        self.recordings.close()
