"""Filter tables, filter objects and filter design. Everything here is NumPy in float64."""

from ._design import design_common_factor, design_selesnick
from ._named import BIORT_NAMES, PAIR_NAMES, QSHIFT_NAMES, biort, qshift, wavelet
from ._responses import FrequencyResponse
from ._sets import Biorthogonal, HilbertPair, Orthonormal, QShift

__all__ = [
    "BIORT_NAMES",
    "PAIR_NAMES",
    "QSHIFT_NAMES",
    "Biorthogonal",
    "FrequencyResponse",
    "HilbertPair",
    "Orthonormal",
    "QShift",
    "biort",
    "design_common_factor",
    "design_selesnick",
    "qshift",
    "wavelet",
]
