"""The magnitude of coefficients, with finite derivatives at zero."""

from typing import Any

import torch
from torch import Tensor

from ..kernels.tracing import tracing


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
    if tracing() or parts.shape[-1] == 1:
        return (power(parts) + smoothing * smoothing).sqrt() - smoothing
    return _Radius.apply(parts, smoothing) - smoothing


class _Radius(torch.autograd.Function):
    """The root alone. Autograd's own derivative of it takes twice the passes over memory."""

    generate_vmap_rule = True

    @staticmethod
    def forward(parts: Tensor, smoothing: float) -> Tensor:
        re, im = parts.unbind(-1)
        return torch.addcmul(re * re, im, im).add_(smoothing * smoothing).sqrt_()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, float], output: Tensor) -> None:
        ctx.save_for_backward(inputs[0], output)
        ctx.save_for_forward(inputs[0], output)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        parts, radius = ctx.saved_tensors
        # A complex product is vectorised, and a broadcast over an axis of 2 is not.
        scaled = torch.view_as_complex(parts.contiguous()) * (gradient / radius)
        return torch.view_as_real(scaled), None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, _: None) -> Tensor:
        parts, radius = ctx.saved_tensors
        return (parts * tangent).sum(-1) / radius
