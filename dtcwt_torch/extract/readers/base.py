"""What every kind of input offers to the job."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ..labels.classes import Labels

Entry = TypeVar("Entry")


class AmbiguousInputError(ValueError):
    """A file can be read in more than one way. Unlike a broken file, this stops the job."""


class Form(NamedTuple):
    """What one item looks like, from its header. `rate` is for audio."""

    channels: int
    size: tuple[int, ...]
    rate: int | None = None


@dataclass
class Reader:
    """The items of one file or dataset.

    Attributes:
        labels: Those of its items, if the file itself has them.
        rules: How it was understood, for the run to print.
        losses: What reading has had to leave out or change, for the run to print.
    """

    name: str
    count: int = 1
    labels: Labels | None = None
    rules: list[str] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)

    def form(self) -> Form:
        raise NotImplementedError

    def read(self, index: int, target: Form) -> np.ndarray:
        """One item as (channels, *size), at the target's rate. It raises if the item is broken."""
        raise NotImplementedError

    def read_many(self, begin: int, end: int) -> np.ndarray | None:
        """Consecutive items at once, if that is faster."""
        return None

    def name_of(self, index: int) -> str:
        return self.name

    def label_of(self, index: int) -> int:
        """For a dataset: of the item that was read last."""
        return -1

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


def check_limit(values: int, limit: int) -> None:
    if values > limit:
        raise ValueError(
            f"it has {values:,} values, past max_values = {limit:,}; raise that to read it"
        )


def reason_for(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return (
        text
        if isinstance(error, ValueError | OSError) and text
        else f"{type(error).__name__}: {text}"
    )
