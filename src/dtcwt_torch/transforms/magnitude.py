"""The magnitude of coefficients. It scales with them, and has finite derivatives at zero.

Coefficients come as real tensors whose last axis has their one or two parts.
"""

import torch
from torch import Tensor

from ..kernels.fused import can_fuse, fused
from ..kernels.native_bands import MagnitudeKernel
from ..kernels.plan import least_magnitude


def power(parts: Tensor) -> Tensor:
    """The squared magnitude."""
    # Several times faster on the CPU than a sum over so short an axis.
    squares = parts.square().unbind(-1)
    return squares[0] if len(squares) == 1 else squares[0] + squares[1]


def magnitude(parts: Tensor, bias: float = 0.0) -> Tensor:
    """sqrt(|z|^2 + bias^2) - bias. Below `least_magnitude`, it and its derivatives are 0."""
    if bias:
        return root(power(parts) + bias * bias) - bias
    if parts.shape[-1] == 1:
        return parts.squeeze(-1).abs()
    if can_fuse(parts):
        return fused(MagnitudeKernel(), _spelled_magnitude, parts)[0]
    return _spelled_magnitude(parts)[0]


def _spelled_magnitude(parts: Tensor) -> list[Tensor]:
    re, im = parts.unbind(-1)
    # Squares would leave the range of the dtype long before the parts do.
    unit = torch.maximum(re.detach().abs(), im.detach().abs())
    vanishes = unit < least_magnitude(parts.dtype)
    unit = unit.masked_fill(vanishes, 1)
    squares = ((re / unit).square() + (im / unit).square()).masked_fill(vanishes, 1)
    return [(unit * squares.sqrt()).masked_fill(vanishes, 0)]


def root(energy: Tensor) -> Tensor:
    """The square root of a sum of squares, with derivatives of 0 where that has underflowed."""
    vanishes = energy < torch.finfo(energy.dtype).tiny
    return torch.where(vanishes, energy.detach(), energy.masked_fill(vanishes, 1).sqrt())


def positive_root(energy: Tensor) -> Tensor:
    """A square root that is safe to divide by."""
    # Not a sum, which the ONNX optimiser would take for adding zero.
    return energy.clamp(min=torch.finfo(energy.dtype).tiny).sqrt()
