"""Loads an ARFF file with SciPy. SciPy takes only ASCII, so other characters are escaped."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import import_optional, reading_as
from .syntax import opened


def loaded_arff(path: Path) -> tuple[np.ndarray, Any]:
    """Return an ARFF file's rows and header. Unescape any text from them with `texts_of`."""
    arff = import_optional("scipy.io.arff", "ARFF files")
    with opened(path) as file, reading_as("ARFF"):
        escaped = file.read().encode("ascii", "xmlcharrefreplace")
        rows, header = arff.loadarff(io.TextIOWrapper(io.BytesIO(escaped), "ascii"))
    if not header.names():
        raise ValueError("it has no attributes")
    return rows, header


def texts_of(values: Any) -> list[str]:
    texts = np.asarray(values).astype(str).tolist()
    return [re.sub(r"&#(\d{3,6});", lambda found: chr(int(found[1])), text) for text in texts]
