"""Cuts recordings into windows, which are then the items."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .errors import AmbiguousInputError, counted
from .labels.classes import Labels
from .labels.details import names_of
from .readers.base import Form, Reader


@dataclass
class Windows(Reader):
    """Those of each item of a reader. They start at multiples of `step`, at the target's rate.

    Attributes:
        dropped: How many tails, short recordings and mixed windows there were, and their samples.
    """

    recordings: Reader = field(kw_only=True)
    target: Form = field(kw_only=True)
    step: int = field(kw_only=True)

    def __post_init__(self) -> None:
        inner, (self._length,) = self.recordings, self.target.size
        self.losses, self.dropped = inner.losses, Counter[str]()
        self._whole: tuple[int, np.ndarray] | None = None
        self._failures: dict[int, Exception] = {}
        starts = [self._starts_in(index) for index in range(inner.count)]
        self._items = np.repeat(np.arange(inner.count), [len(each) for each in starts])
        self._starts = np.concatenate([np.zeros(0, np.int64), *starts])
        self._drop_mixed()
        self.count = len(self._starts)
        if inner.labels is not None:
            self.labels = self.spread(inner.labels)
        if inner.label_runs is not None:
            codes, _ = inner.label_runs.of_windows(self._starts, self._length)
            self.labels = inner.label_runs.labels._replace(codes=codes)
        if inner.group_runs is not None:
            codes, _ = inner.group_runs.of_windows(self._starts, self._length)
            self.groups = names_of(inner.group_runs.labels._replace(codes=codes))

    def _starts_in(self, index: int) -> np.ndarray:
        try:
            length = self.recordings.length_of(index, self.target)
        except (AmbiguousInputError, MemoryError):
            raise
        except Exception as error:  # It keeps one item, to be skipped with this reason.
            self._failures[index] = error.with_traceback(None)
            return np.zeros(1, np.int64)
        starts = np.arange(0, length - self._length + 1, self.step)
        kind, rest = (
            ("tails", length - starts[-1] - self._length) if len(starts) else ("short", length)
        )
        self.dropped.update({kind: int(rest > 0), f"samples of {kind}": int(rest)})
        self.dropped["between"] += max(len(starts) - 1, 0) * max(self.step - self._length, 0)
        return starts

    def _drop_mixed(self) -> None:
        inner = self.recordings
        for kind, runs in (("classes", inner.label_runs), ("groups", inner.group_runs)):
            if runs is not None:
                _, is_pure = runs.of_windows(self._starts, self._length)
                self.dropped[kind] += int((~is_pure).sum())
                self._items, self._starts = self._items[is_pure], self._starts[is_pure]

    def spread(self, labels: Labels) -> Labels:
        """From one for each recording to one for each window."""
        return labels._replace(codes=labels.codes[self._items])

    def form(self) -> Form:
        return self.target

    def read(self, index: int, target: Form) -> np.ndarray:
        return self._span(int(self._items[index]), self._span_of(index))

    def read_many(self, begin: int, end: int) -> np.ndarray | None:
        items, starts = self._items[begin:end], self._starts[begin:end]
        if items[0] != items[-1] or starts[-1] - starts[0] > 4 * len(starts) * self._length:
            return None
        samples = self._span(int(items[0]), slice(int(starts[0]), int(starts[-1]) + self._length))
        return sliding_window_view(samples, self._length, 1)[:, starts - starts[0]].swapaxes(0, 1)

    def _span_of(self, index: int) -> slice:
        return slice(int(self._starts[index]), int(self._starts[index]) + self._length)

    def _span(self, item: int, span: slice) -> np.ndarray:
        if item in self._failures:
            raise self._failures[item]
        samples = self.recordings.read_span(item, span, self.target)
        if samples is None:
            if self._whole is None or self._whole[0] != item:
                self._whole = item, self.recordings.read(item, self.target)
            samples = self._whole[1][:, span]
        if samples.shape[1:] != (span.stop - span.start,):
            raise ValueError("it is no signal, or it is shorter than its header says")
        return samples

    def name_of(self, index: int) -> str:
        span = "[{0.start}:{0.stop}]".format(self._span_of(index))
        return self.recording_of(index) + span * (self._items[index] not in self._failures)

    def recording_of(self, index: int) -> str:
        return self.recordings.name_of(int(self._items[index]))

    def label_of(self, index: int) -> int:
        return self.recordings.label_of(int(self._items[index]))

    def target_of(self, index: int, span: slice = slice(None)) -> float | None:
        return self.recordings.target_of(int(self._items[index]), self._span_of(index))

    def group_of(self, index: int) -> str | None:
        return super().group_of(index) or self.recordings.group_of(int(self._items[index]))

    def start_of(self, index: int) -> int:
        return int(self._starts[index])

    def close(self) -> None:
        self._whole = None
        self.recordings.close()


def what_was_dropped(readers: Iterable[Windows]) -> list[str]:
    total = sum((reader.dropped for reader in readers), Counter[str]())
    parts = [
        f"{counted(total[kind], 'window')} of mixed {kind}"
        for kind in ("classes", "groups")
        if total[kind]
    ]
    samples = {kind: counted(total[f"samples of {kind}"], "sample") for kind in ("tails", "short")}
    if total["tails"]:
        many = f"{total['tails']} tails ({samples['tails']})"
        parts.append(many if total["tails"] > 1 else f"a tail of {samples['tails']}")
    if total["short"]:
        parts.append(
            f"{counted(total['short'], 'recording')} shorter than a window ({samples['short']})"
        )
    if total["between"]:
        parts.append(f"{counted(total['between'], 'sample')} between windows")
    return [f"dropped: {'; '.join(parts)} (window, step)"] if parts else []
