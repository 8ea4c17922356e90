"""The real DWT, at its paths in pytorch_wavelets."""

from .._missing import explaining
from . import transform1d, transform2d

__all__ = ["transform1d", "transform2d"]
__getattr__ = explaining(__name__)
