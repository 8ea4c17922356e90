"""Filter tables and filter objects. Everything here is NumPy in float64."""

from ._named import BIORT_NAMES, QSHIFT_NAMES, biort, qshift
from ._sets import Biorthogonal, QShift

__all__ = ["BIORT_NAMES", "QSHIFT_NAMES", "Biorthogonal", "QShift", "biort", "qshift"]
