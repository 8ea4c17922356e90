"""Dual-tree complex wavelet transforms as differentiable PyTorch layers."""

from . import filters, functional, metrics, nn
from .kernels.backends import available_backends, backend
from .nn import *  # noqa: F403
from .transforms.pyramid import Pyramid

__version__ = "0.1.0"

__all__ = ["Pyramid", "available_backends", "backend", "filters", "functional", "metrics", "nn"]
__all__ += nn.__all__
