"""The interface of a file that holds named arrays."""

from pathlib import Path
from typing import NamedTuple

import numpy as np


class Variable(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype


class Container:
    """A file of named arrays. It is opened when values are asked for, and kept until `close`.

    Attributes:
        variables: The shape and dtype of each array, by name. Text has a string dtype.
        has_only_matrices: Whether the format may store a vector as one row or one column.
    """

    has_only_matrices = True

    def __init__(self, path: Path) -> None:
        self.path = path
        self.variables: dict[str, Variable] = {}

    def check(self, name: str) -> None:
        """Raises if the variable is known to be damaged."""

    def part(self, name: str, index: tuple[slice, ...]) -> np.ndarray:
        """Read part of a variable. `index` has a slice for each axis."""
        raise NotImplementedError

    def whole(self, name: str) -> np.ndarray:
        return self.part(name, (slice(None),) * len(self.variables[name].shape))

    def close(self) -> None:
        pass
