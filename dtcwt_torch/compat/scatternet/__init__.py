"""The scattering layers, at their path in pytorch_wavelets."""

from .._missing import explaining
from . import layers
from .layers import ScatLayer, ScatLayerj2

__all__ = ["ScatLayer", "ScatLayerj2", "layers"]
__getattr__ = explaining(__name__)
