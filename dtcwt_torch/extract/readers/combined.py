"""Readers that are made of others: one after another, or as the channels of the same items."""

import bisect
import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import AmbiguousInputError
from ..labels.classes import joined
from .base import Form, Reader


@dataclass
class _Combined(Reader):
    parts: list[Reader] = field(kw_only=True)

    def __post_init__(self) -> None:
        self.rules += dict.fromkeys(rule for part in self.parts for rule in part.rules)
        self.doubts += dict.fromkeys(doubt for part in self.parts for doubt in part.doubts)
        self.used_settings.update(*[part.used_settings for part in self.parts])

    def has_targets(self) -> bool:
        return super().has_targets() or self.parts[0].has_targets()

    def close(self) -> None:
        for part in self.parts:
            part.close()


@dataclass
class Chain(_Combined):
    """Joins readers end to end, so that the items of one follow those of another."""

    is_uniform = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(part.label_runs or part.group_runs for part in self.parts):
            raise AmbiguousInputError("its labels change with time, so give a key of one recording")
        counts = [part.count for part in self.parts]
        self._starts = [0, *itertools.accumulate(counts)]
        self.count = self._starts[-1]
        self.labels = joined([part.labels for part in self.parts], counts)

    def _ask(self, method: str, index: int, *arguments: Any) -> Any:
        k = bisect.bisect_right(self._starts, index) - 1
        return getattr(self.parts[k], method)(index - self._starts[k], *arguments)

    def form_of(self, index: int) -> Form:
        return self._ask("form_of", index)

    def read(self, index: int, target: Form) -> np.ndarray:
        return self._ask("read", index, target)

    def read_span(self, index: int, span: slice) -> np.ndarray | None:
        return self._ask("read_span", index, span)

    def name_of(self, index: int) -> str:
        return self._ask("name_of", index)

    def target_of(self, index: int, span: slice = slice(None)) -> float | None:
        return (
            super().target_of(index)
            if self.targets is not None
            else self._ask("target_of", index, span)
        )

    def group_of(self, index: int) -> str | None:
        return super().group_of(index) or self._ask("group_of", index)

    def has_groups(self) -> bool:
        return super().has_groups() or self.parts[0].has_groups()


@dataclass
class Channels(_Combined):
    """Joins readers as channels of the same items. The first gives labels, targets and groups."""

    def __post_init__(self) -> None:
        super().__post_init__()
        first = self.parts[0]
        for part in self.parts:
            if (part.count, part.form()) != (first.count, first.form()):
                shapes = [f"{p.name} is {(p.count, *p.form().size)}" for p in (first, part)]
                raise AmbiguousInputError(f"channels have one shape, but {' and '.join(shapes)}")
        self.count, self.labels, self.groups = first.count, first.labels, first.groups
        self.label_runs, self.group_runs = first.label_runs, first.group_runs

    def keep_channels(self, numbers: list[int]) -> None:
        super().keep_channels(numbers)
        self.parts = [self.parts[k] for k in numbers]

    def form(self) -> Form:
        form = self.parts[0].form()
        return form._replace(channels=form.channels * len(self.parts))

    def read(self, index: int, target: Form) -> np.ndarray:
        return np.concatenate([part.read(index, target) for part in self.parts])

    def read_many(self, begin: int, end: int) -> np.ndarray | None:
        return _joined([part.read_many(begin, end) for part in self.parts], 1)

    def read_span(self, index: int, span: slice) -> np.ndarray | None:
        return _joined([part.read_span(index, span) for part in self.parts], 0)

    def name_of(self, index: int) -> str:
        return f"{self.name}[{index}]" if self.count > 1 else self.name

    def target_of(self, index: int, span: slice = slice(None)) -> float | None:
        return (
            super().target_of(index)
            if self.targets is not None
            else self.parts[0].target_of(index, span)
        )


def _joined(parts: list[np.ndarray | None], axis: int) -> np.ndarray | None:
    arrays = [part for part in parts if part is not None]
    return np.concatenate(arrays, axis) if len(arrays) == len(parts) else None
