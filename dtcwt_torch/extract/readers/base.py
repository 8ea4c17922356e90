"""What every kind of input offers to the job."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from ..labels.classes import Labels
from ..labels.runs import Runs

Entry = TypeVar("Entry")


class Form(NamedTuple):
    """What one item looks like, from its header. `rate` is in Hz, if it has one."""

    channels: int
    size: tuple[int, ...]
    rate: float | None = None

    def at(self, rate: float | None) -> "Form":
        """Once it is resampled."""
        if self.rate is None or rate is None:
            return self
        return Form(self.channels, (max(round(self.size[0] * rate / self.rate), 1),), rate)


@dataclass
class Reader:
    """The items of one file or dataset.

    Attributes:
        labels, targets, groups: Those of its items, if the file itself has them.
        label_runs, group_runs: The same for a recording in which they change with time.
        rules: How it was understood, for the run to print.
        doubts: How it may have been misunderstood, for the run to warn of.
        losses: What reading has had to leave out or change, for the run to print.
    """

    name: str
    count: int = 1
    labels: Labels | None = None
    targets: np.ndarray | None = None
    groups: list[str | None] | None = None
    label_runs: Runs | None = None
    group_runs: Runs | None = None
    rules: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)

    # Whether `form` stands for every item.
    is_uniform: ClassVar[bool] = True

    def form(self) -> Form:
        raise NotImplementedError

    def form_of(self, index: int) -> Form:
        return self.form()

    def read(self, index: int, target: Form) -> np.ndarray:
        """One item as (channels, *size), at the target's rate. It raises if the item is broken."""
        raise NotImplementedError

    def read_many(self, begin: int, end: int) -> np.ndarray | None:
        """Consecutive items at once, if that is faster."""
        return None

    def length_of(self, index: int, target: Form) -> int:
        """Of a signal, at the target's rate."""
        return self.form_of(index).size[-1]

    def read_span(self, index: int, span: slice, target: Form) -> np.ndarray | None:
        """Some samples of a signal, if they can be had without the rest."""
        return None

    def name_of(self, index: int) -> str:
        return self.name

    def label_of(self, index: int) -> int:
        """For a dataset: of the item that was read last."""
        return -1

    def target_of(self, index: int, span: slice = slice(None)) -> float | None:
        """One that changes with time is averaged over the span."""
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
        """Lets go of what reading opened."""


@dataclass
class Unreadable(Reader):
    """A file whose items could not even be counted."""

    reason: str = ""

    def form(self) -> Form:
        raise ValueError(self.reason)

    def read(self, index: int, target: Form) -> np.ndarray:
        raise ValueError(self.reason)


class Cursor(Generic[Entry]):
    """Indexes a stream. Reading in order passes over it once."""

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
