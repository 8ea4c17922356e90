"""Magnitudes in plain torch. They scale with the input, and have finite derivatives at zero."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...._torch.modes import Mode, current_mode
from ....backends.precision import least_magnitude


def forward(inputs: Sequence[Tensor], bias: float) -> list[Tensor]:
    return [magnitude(inputs[0], bias)]


def _as_planes(parts: Tensor) -> Tensor:
    """Move the parts' axis ahead of the last three, which is where an export's filters left it."""
    return parts.movedim(parts.ndim - 1, parts.ndim - 4)


def _takes_planes(parts: Tensor) -> bool:
    return current_mode() is Mode.EXPORT and parts.ndim >= 4


def scaled(parts: Tensor, gains: Tensor) -> Tensor:
    """Multiply both parts of each coefficient by a real gain."""
    if not _takes_planes(parts) or gains.ndim < 3:
        return parts * gains.unsqueeze(-1)
    planes = _as_planes(parts) * gains.unsqueeze(-4)
    return planes.movedim(planes.ndim - 4, planes.ndim - 1).contiguous()


def power(parts: Tensor) -> Tensor:
    """The squared magnitude."""
    if _takes_planes(parts):
        planes = _as_planes(parts)
        return (planes * planes).sum(-4)
    # Several times faster on the CPU than a sum over so short an axis.
    squares = parts.square().unbind(-1)
    return squares[0] if len(squares) == 1 else squares[0] + squares[1]


def magnitude(parts: Tensor, bias: float = 0.0) -> Tensor:
    """Return sqrt(|z|^2 + bias^2) - bias. Below `least_magnitude`, it and its derivatives are 0."""
    if bias:
        return root(power(parts) + bias * bias) - bias
    if parts.shape[-1] == 1:
        return parts.squeeze(-1).abs()
    if _takes_planes(parts):  # This form has no masks, which are slow in ONNX Runtime.
        planes = _as_planes(parts)
        unit = planes.detach().abs().amax(-4, keepdim=True).clamp(min=least_magnitude(parts.dtype))
        planes = planes / unit
        squares = (planes * planes).sum(-4).clamp(min=torch.finfo(parts.dtype).tiny)
        return unit.squeeze(-4) * squares.sqrt()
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
