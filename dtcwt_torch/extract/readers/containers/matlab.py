"""Reads the variables of a MATLAB file, with SciPy. Before version 7.3, each is read whole.

What is inside a struct or a cell has its name in MATLAB: `trial.signal`, `trials(2).x`, `runs{3}`.
"""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import import_optional, reading_as
from ...resources import check_memory
from .base import Container, Variable
from .hdf5 import Matlab73File


@reading_as("a MATLAB file")
def matlab_file(path: Path) -> Container:
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    return Matlab73File(path) if is_hdf5 else Matlab5File(path)


class Matlab5File(Container):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._arrays: dict[str, np.ndarray] | None = None
        self.variables = {name: Variable(a.shape, a.dtype) for name, a in self._loaded().items()}

    def _loaded(self) -> dict[str, np.ndarray]:
        if self._arrays is None:
            io = import_optional("scipy.io", "MATLAB files")
            with self.path.open("rb") as file, warnings.catch_warnings():
                listed = [shape for _, shape, kind in io.whosmat(file) if kind != "sparse"]
                check_memory(8 * sum(map(math.prod, listed)), None, "reading it whole")
                warnings.filterwarnings("error", "Casting complex")
                try:
                    # MATLAB stores whole doubles as integers, which an image would be scaled from.
                    found = io.loadmat(file, mat_dtype=True)
                except Warning:
                    found = io.loadmat(file)
            named = [(name, value) for name, value in found.items() if not name.startswith("__")]
            self._arrays = dict(pair for each in named for pair in _arrays_in(*each))
        return self._arrays

    def part(self, name: str, index: tuple[slice, ...]) -> np.ndarray:
        return self._loaded()[name][index]

    def close(self) -> None:
        self._arrays = None


def _arrays_in(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the named arrays in a variable, skipping sparse matrices, objects and functions."""
    if type(value) is not np.ndarray:
        return
    elements = value.ravel("F") if value.dtype.hasobject else ()
    if value.dtype.names:
        for k, element in enumerate(elements, start=1):
            for field in value.dtype.names:
                owner = f"{name}({k})" if value.size > 1 else name
                yield from _arrays_in(f"{owner}.{field}", element[field])
    elif not value.dtype.hasobject:
        yield name, value
    elif all(isinstance(cell, np.ndarray) and cell.dtype.kind == "U" for cell in elements):
        yield name, np.array([" ".join(cell.ravel()) for cell in elements], str)
    else:
        for k, cell in enumerate(elements, start=1):
            yield from _arrays_in(f"{name}{{{k}}}", cell)
