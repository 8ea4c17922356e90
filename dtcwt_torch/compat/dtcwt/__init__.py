"""The DT-CWT, at its paths in pytorch_wavelets."""

from .._missing import explaining
from . import coeffs, transform2d

__all__ = ["coeffs", "transform2d"]
__getattr__ = explaining(__name__)
