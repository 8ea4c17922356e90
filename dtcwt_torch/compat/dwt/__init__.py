"""The real DWT, at its paths in pytorch_wavelets."""

from .._missing import explaining
from . import lowlevel, transform1d, transform2d

__all__ = ["lowlevel", "transform1d", "transform2d"]
__getattr__ = explaining(__name__)
