"""Statistics of whole columns. Tables are often sorted by class, so a sample would mislead."""

from collections.abc import Callable

import numpy as np


class ColumnStats:
    """Statistics that are gathered a block of rows at a time. Each has an entry for each column.

    Attributes:
        numbers, texts: Counts of numeric and of text cells.
        changes, ones: Counts of numbers that differ from the one above, and that exceed it by 1.
        down, across: The mean absolute difference from the cell above, and from the next column's.
        least, spread: The smallest number, and how far the largest is above it.
        is_whole: Whether all its numbers are whole.
        length: The number of rows up to and including its last number.
        rises: Whether every row's number is larger than the one above.
        step: The smallest rise, if all are within 4% of it, and otherwise 0.
    """

    def __init__(self) -> None:
        self.rows = 0
        self._facts: dict[str, np.ndarray] = {}
        self._last: np.ndarray | None = None

    def _join(self, name: str, join: Callable[..., np.ndarray], own: np.ndarray) -> None:
        self._facts[name] = join(self._facts[name], own) if name in self._facts else own

    def add(self, values: np.ndarray, is_text: np.ndarray) -> None:
        present = np.isfinite(values)
        with np.errstate(all="ignore"):
            above = values if self._last is None else np.concatenate([self._last, values])
            steps, across = np.diff(above, axis=0), np.diff(values, axis=1)
            sums = {
                "numbers": present,
                "texts": is_text,
                "fractions": (values != np.rint(values)) & present,
                "changes": np.abs(steps) > 0,
                "ones": steps == 1,
                "down": np.fmax(np.abs(steps), 0),
                "across": np.fmax(np.abs(across), 0),
            }
            for name, cells in sums.items():
                self._join(name, np.add, cells.sum(0))
        for name, cells in (("value", values), ("step", steps)):
            self._join(f"least {name}", np.fmin, np.fmin.reduce(cells, initial=np.nan))
            self._join(f"most {name}", np.fmax, np.fmax.reduce(cells, initial=np.nan))
        self.rows, self._last = self.rows + len(values), values[-1:].copy()
        self._join("length", np.maximum, (self.rows - present[::-1].argmax(0)) * present.any(0))

    def finish(self) -> None:
        if not self.rows:
            raise ValueError("it has no rows of numbers")
        facts = self._facts
        self.numbers, self.texts, self.length = facts["numbers"], facts["texts"], facts["length"]
        self.changes, self.ones, self.least = facts["changes"], facts["ones"], facts["least value"]
        self.is_whole = facts["fractions"] == 0
        self.down, self.across = facts["down"] / self.rows, facts["across"] / self.rows
        with np.errstate(all="ignore"):
            self.spread = facts["most value"] - self.least
            step, largest = facts["least step"], facts["most step"]
            self.rises = (self.numbers == self.rows) & (step > 0)
            is_even = self.rises & (largest <= 1.04 * step)
        self.step = np.where(is_even, step, 0)
