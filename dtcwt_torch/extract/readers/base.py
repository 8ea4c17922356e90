"""What every kind of input offers to the job: samples, channels, a clock and annotations.

A reader only reports what its file says. `channels.py`, `rates.py` and `windows.py` then decide,
for every kind alike, how that becomes the store's items.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from ..clocks import Clock
from ..labels.annotations import Annotations
from ..labels.classes import Labels
from ..labels.runs import Runs

Entry = TypeVar("Entry")
SAMPLES_IN_A_PIECE = 2**16


class Channel(NamedTuple):
    """A named channel. It has a `rate` only in formats where each channel has its own."""

    name: str
    unit: str = ""
    rate: float | None = None


class Form(NamedTuple):
    """The channel count, size and sample rate (in Hz, or None) of an item, from its header."""

    channels: int
    size: tuple[int, ...]
    rate: float | None = None

    def at(self, rate: float | None) -> "Form":
        """Return the form that the item has after resampling to `rate`."""
        if self.rate is None or rate is None:
            return self
        return Form(self.channels, (max(round(self.size[0] * rate / self.rate), 1),), rate)


@dataclass
class Reader:
    """The items of one file or dataset.

    Attributes:
        labels, targets, groups: One for each item, if the file itself has them.
        label_runs, group_runs: Labels and groups of a recording in which they change with time.
        channels: The channels that it reads, if the file names them.
        scales: (channels, 1) factors from their units to the store's, unless all are 1.
        clock: When its samples were taken, if the file says more than a rate.
        has_times: Whether that clock was measured from a column of times.
        annotations: The annotations that label the recording, once they have been looked for.
        is_converted: Whether its channels were reordered, scaled or resampled to match others.
        used_settings: The names of the settings for reading that had an effect on it.
        rules: Lines that say how the input was interpreted, for the run to print.
        doubts: Warnings of how the input may have been misinterpreted.
        losses: What reading has had to leave out or change, for the run to print.
    """

    name: str
    count: int = 1
    labels: Labels | None = None
    targets: np.ndarray | None = None
    groups: list[str | None] | None = None
    label_runs: Runs | None = None
    group_runs: Runs | None = None
    channels: list[Channel] = field(default_factory=list)
    scales: np.ndarray | None = None
    clock: Clock | None = None
    has_times: bool = False
    annotations: Annotations | None = None
    is_converted: bool = False
    used_settings: set[str] = field(default_factory=set)
    rules: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)

    # Whether every item has the form that `form` returns.
    is_uniform: ClassVar[bool] = True

    def form(self) -> Form:
        raise NotImplementedError

    def form_of(self, index: int) -> Form:
        return self.form()

    def rate_of(self, index: int) -> float | None:
        """Return an item's sample rate. A dataset knows it only for the item read last."""
        return self.form_of(index).rate

    def has_rows_of_time(self) -> bool:
        """Whether the input is a table with one row for each time step."""
        return False

    def keep_channels(self, numbers: list[int]) -> None:
        """Read only these of `channels` from now on, in this order."""
        self.channels = [self.channels[k] for k in numbers]

    def own_annotations(self) -> Annotations | None:
        """The annotations inside the file, in formats that have them."""
        return None

    def start_time(self) -> datetime | None:
        """The date and time of the first sample, if the file states them."""
        return None

    def read(self, index: int, target: Form) -> np.ndarray:
        """Return one item as (channels, *size), at its own rate. Raises if it is broken."""
        raise NotImplementedError

    def read_many(self, begin: int, end: int) -> np.ndarray | None:
        """Return consecutive items as one array, or None to have them read one by one."""
        return None

    def length_of(self, index: int) -> int:
        """The number of samples in a signal."""
        return self.form_of(index).size[-1]

    def read_span(self, index: int, span: slice) -> np.ndarray | None:
        """Return a span of a signal, or None if only the whole signal can be read."""
        return None

    def pieces(self, index: int, span: slice | None, target: Form) -> Iterator[np.ndarray]:
        """Yield a signal as consecutive (channels, samples) arrays.

        `span` selects a part of it, which is needed only if the recording has pauses.
        """
        if span is None or self.read_span(index, slice(0, 1)) is None:
            yield self.read(index, target)[:, span or slice(None)]
            return
        for part in in_pieces(span):
            piece = self.read_span(index, part)
            assert piece is not None
            yield piece

    def name_of(self, index: int) -> str:
        return self.name

    def label_of(self, index: int) -> int:
        """The label of a dataset's item, which must be the one that was read last."""
        return -1

    def target_of(self, index: int, span: slice = slice(None)) -> float | None:
        """An item's target. A target that changes with time is averaged over the span."""
        return None if self.targets is None else float(self.targets[index])

    def group_of(self, index: int) -> str | None:
        return None if self.groups is None else self.groups[index]

    def has_targets(self) -> bool:
        return self.targets is not None

    def has_groups(self) -> bool:
        return self.groups is not None or self.group_runs is not None

    def start_of(self, index: int) -> int | None:
        """Where a window starts in its recording."""
        return None

    def recording_of(self, index: int) -> str:
        """The name of the item, or of what it was cut from."""
        return self.name_of(index)

    def close(self) -> None:
        """Release open files and decoded data. Reading opens them again."""


def in_pieces(span: slice) -> Iterator[slice]:
    for start in range(span.start, span.stop, SAMPLES_IN_A_PIECE):
        yield slice(start, min(start + SAMPLES_IN_A_PIECE, span.stop))


@dataclass
class Unreadable(Reader):
    """Stands for a file whose items could not be counted. Reading it raises `reason`."""

    reason: str = ""

    def form(self) -> Form:
        raise ValueError(self.reason)

    def read(self, index: int, target: Form) -> np.ndarray:
        raise ValueError(self.reason)


class Cursor(Generic[Entry]):
    """Gives access by index to an iterator, which it restarts only to go backwards."""

    def __init__(self, start: Callable[[], Iterator[Entry]]) -> None:
        self._start, self._next = start, 0
        self._stream: Iterator[Entry] | None = None

    def at(self, index: int) -> Entry:
        if self._stream is None or index < self._next:
            self._stream, self._next = self._start(), 0
        try:
            for _ in range(index - self._next):
                next(self._stream)
            entry = next(self._stream)
        except BaseException as error:
            self.close()
            raise (
                ValueError("it ended early") if isinstance(error, StopIteration) else error
            ) from None
        self._next = index + 1
        return entry

    def close(self) -> None:
        self._stream = None
