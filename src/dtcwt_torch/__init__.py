"""Dual-tree complex wavelet transforms as differentiable PyTorch layers."""

from . import filters, functional, nn
from .kernels.backends import available_backends, backend
from .nn import DTCWT1d, DTCWT2d, DTCWT3d, IDTCWT1d, IDTCWT2d, IDTCWT3d
from .transforms.pyramid import Pyramid

__version__ = "0.1.0"

__all__ = [
    "DTCWT1d",
    "DTCWT2d",
    "DTCWT3d",
    "IDTCWT1d",
    "IDTCWT2d",
    "IDTCWT3d",
    "Pyramid",
    "available_backends",
    "backend",
    "filters",
    "functional",
    "nn",
]
