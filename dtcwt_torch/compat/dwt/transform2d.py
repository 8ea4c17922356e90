"""The real DWT of images."""

from .._dwt import DWTForward, DWTInverse
from .._missing import explaining

__all__ = ["DWTForward", "DWTInverse"]
__getattr__ = explaining(__name__)
