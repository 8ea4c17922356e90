"""The DT-CWT and scattering layers of pytorch_wavelets 1.3, so that only the import changes."""

from ._scattering import ScatLayer, ScatLayerj2
from ._transform import DTCWTForward, DTCWTInverse

DTCWT = DTCWTForward
IDTCWT = DTCWTInverse

__all__ = ["DTCWT", "IDTCWT", "DTCWTForward", "DTCWTInverse", "ScatLayer", "ScatLayerj2"]
