"""The layers and import paths of pytorch_wavelets 1.3, so that only the import changes."""

from .._aliases import alias
from . import dtcwt, dwt, scatternet
from ._dwt import DWT1DForward, DWT1DInverse, DWTForward, DWTInverse
from ._missing import explaining
from ._scattering import ScatLayer, ScatLayerj2
from ._transform import DTCWTForward, DTCWTInverse

__version__ = "1.3.0"  # Of the release that this stands in for.

DTCWT = DTCWTForward
IDTCWT = DTCWTInverse
DWT = DWT2D = DWTForward
IDWT = IDWT2D = DWTInverse
DWT1D = DWT1DForward
IDWT1D = DWT1DInverse

__all__ = [
    "DTCWT",
    "DWT",
    "DWT1D",
    "DWT2D",
    "IDTCWT",
    "IDWT",
    "IDWT1D",
    "IDWT2D",
    "DTCWTForward",
    "DTCWTInverse",
    "DWT1DForward",
    "DWT1DInverse",
    "DWTForward",
    "DWTInverse",
    "ScatLayer",
    "ScatLayerj2",
    "dtcwt",
    "dwt",
    "install",
    "scatternet",
]
__getattr__ = explaining(__name__)


def install() -> None:
    """Make `import pytorch_wavelets` find this package, submodules included, in this process.

    Call it before importing the code that uses pytorch_wavelets. It warns if that is too late.
    """
    alias("pytorch_wavelets", __name__)
