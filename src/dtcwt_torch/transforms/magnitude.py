"""The magnitude of coefficients, with finite derivatives at zero."""

import torch
from torch import Tensor


def least_smoothing(x: Tensor) -> float:
    """About the least whose cube, which a second derivative divides by, does not underflow."""
    return 1e-100 if x.dtype == torch.float64 else 1e-12


def power(parts: Tensor) -> Tensor:
    """The squared magnitude of coefficients whose last axis has their one or two parts."""
    # Several times faster on the CPU than a sum over so short an axis.
    squares = parts.square().unbind(-1)
    return squares[0] if len(squares) == 1 else squares[0] + squares[1]


def magnitude(parts: Tensor, smoothing: float) -> Tensor:
    """sqrt(|z|^2 + smoothing^2) - smoothing."""
    return (power(parts) + smoothing * smoothing).sqrt() - smoothing
