"""Loads an ARFF file with SciPy."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import library, reading_as
from .syntax import opened


def loaded_arff(path: Path) -> tuple[np.ndarray, Any]:
    arff = library("scipy.io.arff", "ARFF files")
    with opened(path) as file, reading_as("ARFF"):
        rows, header = arff.loadarff(file)
    if not header.names():
        raise ValueError("it has no attributes")
    return rows, header
