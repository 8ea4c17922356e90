"""Magnitudes in plain torch. They scale with the input, and have finite derivatives at zero."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ....backends.precision import least_magnitude


def forward(inputs: Sequence[Tensor], bias: float) -> list[Tensor]:
    return [magnitude(inputs[0], bias)]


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
    re, im = parts.unbind(-1)
    # Squares would leave the range of the dtype long before the parts do.
    unit = torch.maximum(re.detach().abs(), im.detach().abs())
    vanishes = unit < least_magnitude(parts.dtype)
    unit = unit.masked_fill(vanishes, 1)
    squares = ((re / unit).square() + (im / unit).square()).masked_fill(vanishes, 1)
    return (unit * squares.sqrt()).masked_fill(vanishes, 0)


def root(energy: Tensor) -> Tensor:
    """The square root of a sum of squares, with derivatives of 0 where that has underflowed."""
    vanishes = energy < torch.finfo(energy.dtype).tiny
    return torch.where(vanishes, energy.detach(), energy.masked_fill(vanishes, 1).sqrt())
