"""The real DWT of signals."""

from .._dwt import DWT1DForward, DWT1DInverse
from .._missing import explaining

__all__ = ["DWT1DForward", "DWT1DInverse"]
__getattr__ = explaining(__name__)
