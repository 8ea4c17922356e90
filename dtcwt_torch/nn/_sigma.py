"""Reads the `sigma` of a denoising layer: a number, a value for each plane, or a map."""

import numbers
from collections.abc import Sequence
from typing import Any, Literal

import torch
from torch import Tensor

from .._torch import Shape
from ..algorithms.finest_bands import last_axes
from ..backends.memory import broadcasts_to, is_readable
from ..ops.common.indexing import samples_at, selected
from ..ops.common.pooling import average
from ..transforms.arguments import checked_number
from ..transforms.axes import Dims, to_last
from ._warnings import warn_if_the_batch_lands_on_channels

Sigma = float | Literal["auto"]
# A floor on a noise map, relative to its plane's mean. Beside a region with far less noise,
# the local variance would be so high that nothing shrank.
_LEAST_SHARE = 0.1


def is_auto(sigma: object) -> bool:
    if isinstance(sigma, str) and sigma != "auto":
        raise ValueError(f"sigma must be a number or 'auto', got {sigma!r}")
    return isinstance(sigma, str)


def given_sigma(
    sigma: Any, leading: Sequence[int], size: Sequence[int | None], dims: Dims
) -> tuple[Tensor | float, Tensor | None]:
    """Return each plane's sigma and, for a map, each sample's fraction of it (otherwise None).

    With a map, a plane's sigma is its peak. The first result broadcasts to the signal's `leading`
    axes, and the second to the whole signal. Lengths in `size` are None where they are not known.
    """
    if isinstance(sigma, numbers.Real):
        return checked_number(sigma, "sigma"), None
    if not hasattr(sigma, "shape"):
        raise TypeError(f"sigma must be a number or a tensor, got {sigma!r}")
    sigma, axes = without_sign(torch.as_tensor(sigma), "sigma"), len(size)
    has_every_axis = sigma.ndim == len(leading) + axes
    sigma = to_last(sigma, dims, sigma.ndim) if has_every_axis else sigma
    given = tuple(sigma.shape)
    own = given[: len(leading)] if has_every_axis else given
    lengths = zip(given[len(own) :], size, strict=True) if has_every_axis else ()
    if not broadcasts_to(own, leading) or any(n != 1 and n != wanted for n, wanted in lengths):
        raise ValueError(
            f"sigma has shape {given}, which does not broadcast to the signal's leading axes, "
            f"{tuple(leading)}. For one value for each item of a batch, use "
            f"sigma.view({', '.join(['-1', *['1'] * (len(leading) + axes - 1)])}). A map needs all "
            f"the signal's axes, and its size of {tuple(size)}."
        )
    warn_if_the_batch_lands_on_channels("sigma", own, leading)
    if given[len(own) :] in ((), (1,) * axes):
        return sigma.reshape(own), None
    peak = sigma.amax(last_axes(axes), keepdim=True)
    shares = (sigma / peak.masked_fill(peak == 0, 1)).masked_fill(peak == 0, 1)
    least = _LEAST_SHARE * shares.mean(last_axes(axes), keepdim=True)
    return peak.reshape(own), shares.maximum(least)


def without_sign(sigma: Tensor, name: str) -> Tensor:
    """Return `abs(sigma)`, and refuse a negative value where reading it is free."""
    if is_readable(sigma) and (sigma < 0).any():
        raise ValueError(f"{name} must be at least 0, got {sigma.min().item()}")
    # Elsewhere a check would stall the device or break the graph, so the sign is dropped.
    return torch.where(sigma < 0, -sigma, sigma)


def on_the_grid(shares: Tensor, grid: Shape, stride: int, is_centred: bool) -> Tensor:
    """Return a noise map's RMS value over the samples under each coefficient of a level.

    The level's `grid` may reach beyond the signal: past its end or, if `is_centred`, past both ends
    equally.
    """
    for axis, count in enumerate(grid, start=-len(grid)):
        length = shares.shape[axis]
        begin = (length - count * stride) // 2 if is_centred else 0
        places = samples_at(begin, begin + count * stride, length, "edge", shares.device)
        shares = selected(shares, axis, places)
    return average(shares.square(), stride, len(grid)).sqrt()
