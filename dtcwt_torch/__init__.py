"""Dual-tree complex wavelet transforms as differentiable PyTorch layers."""

import importlib as _importlib
from typing import Any as _Any

from . import filters, functional, metrics, nn
from ._torch.modes import keep_kernels
from .algorithms.motion.affine import estimate_affine
from .algorithms.motion.flow import estimate_flow
from .algorithms.motion.warping import warp
from .algorithms.noise import estimate_sigma
from .algorithms.sampling import sample_bands
from .backends.choice import available_backends, backend
from .denoising.api import denoise
from .extract.api import extract_features
from .extract.store.dataset import FeatureDataset, load_features
from .families.description import Description
from .nn import *  # noqa: F403
from .tiling.streams import Stream
from .tiling.tiles import tiled
from .transforms.pyramid import Pyramid

__version__ = "0.4.0"

__all__ = [
    "Description",
    "FeatureDataset",
    "Pyramid",
    "Stream",
    "available_backends",
    "backend",
    "denoise",
    "estimate_affine",
    "estimate_flow",
    "estimate_sigma",
    "extract_features",
    "filters",
    "functional",
    "keep_kernels",
    "load_features",
    "metrics",
    "nn",
    "sample_bands",
    "tiled",
    "warp",
]
__all__ += nn.__all__


def __getattr__(name: str) -> _Any:
    if name == "sklearn":  # Only when it is asked for, since it imports scikit-learn.
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
