"""What every file of arrays offers."""

from pathlib import Path
from typing import NamedTuple

import numpy as np


class Variable(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype


class Container:
    """It opens its file when it is asked for values, and keeps it until `close`.

    Attributes:
        variables: By name. Text has a dtype of strings.
        has_only_matrices: Whether a row or a column is how it stores a vector.
    """

    has_only_matrices = True

    def __init__(self, path: Path) -> None:
        self.path = path
        self.variables: dict[str, Variable] = {}

    def check(self, name: str) -> None:
        """Raises if the variable is known to be damaged."""

    def part(self, name: str, index: tuple[slice, ...]) -> np.ndarray:
        """With a slice for each axis."""
        raise NotImplementedError

    def whole(self, name: str) -> np.ndarray:
        return self.part(name, (slice(None),) * len(self.variables[name].shape))

    def close(self) -> None:
        pass
