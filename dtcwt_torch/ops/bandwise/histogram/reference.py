"""The band histogram in plain torch: exact counts, or smooth ones made of sigmoids."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...common.magnitude.reference import magnitude
from . import morlet


def forward(inputs: Sequence[Tensor], per_octave: int) -> list[Tensor]:
    return [morlet.shares_by(band_shares, inputs[0], inputs[1], per_octave)]


def band_views(parts: Tensor, directions: Tensor) -> Tensor:
    """Map (..., L, 2) to (..., phases + 1, L): the part along each direction, and the magnitude."""
    (re, im), (cosines, sines) = parts.unsqueeze(-3).unbind(-1), directions.unsqueeze(1).unbind(-1)
    return torch.cat([re * cosines + im * sines, magnitude(parts).unsqueeze(-2)], -2)


def band_shares(parts: Tensor, directions: Tensor, thresholds: Tensor) -> Tensor:
    """Return the share of each view of bands (..., L, 2) above thresholds (..., views, steps)."""
    views = band_views(parts, directions)
    return torch.stack([(views > t).to(views.dtype).mean(-1) for t in thresholds.split(1, -1)], -1)


def soft_band_shares(
    parts: Tensor, directions: Tensor, thresholds: Tensor, widths: Tensor
) -> Tensor:
    """Return `band_shares` smoothed by sigmoids of widths (..., views).

    A width of 0 gives the bands no gradient.
    """
    views, widths = band_views(parts, directions), widths.unsqueeze(-1)
    narrowest = torch.finfo(views.dtype).tiny ** 0.5
    is_step = widths < narrowest
    views, widths = torch.where(is_step, views.detach(), views), widths.clamp(min=narrowest)
    # A band of zeros must lie below a threshold of about zero, as it does when it is counted.
    thresholds = torch.where(is_step, thresholds + 64 * narrowest, thresholds)
    return torch.stack(
        [((views - t) / widths).sigmoid().mean(-1) for t in thresholds.split(1, -1)], -1
    )
