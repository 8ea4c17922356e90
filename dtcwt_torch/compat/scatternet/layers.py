"""The scattering layers."""

from .._missing import explaining
from .._scattering import ScatLayer, ScatLayerj2

__all__ = ["ScatLayer", "ScatLayerj2"]
__getattr__ = explaining(__name__)
