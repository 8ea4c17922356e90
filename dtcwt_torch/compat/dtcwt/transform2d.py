"""The DT-CWT of images."""

from .._missing import explaining
from .._transform import DTCWTForward, DTCWTInverse

__all__ = ["DTCWTForward", "DTCWTInverse"]
__getattr__ = explaining(__name__)
