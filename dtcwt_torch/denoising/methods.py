"""The denoisers behind `denoise`. Each takes (..., *size), with noise of about unit variance."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from .._cache import cached, cached_for_ever
from .._torch import Shape
from ..algorithms.finest_bands import last_axes
from ..backends.choice import own_work
from ..backends.constants import in_clean_thread
from ..nn import (
    BivariateShrinkage,
    DTCWT1d,
    DTCWT2d,
    DTCWT3d,
    DWT1d,
    DWT2d,
    DWT3d,
    WaveletDenoiser2d,
)
from ..nn._base import ForwardLayer

# By the number of axes: the layer, its maximum levels, and the window of the bivariate rule.
_SHRINKAGE = {1: (DTCWT1d, 8, 9), 2: (DTCWT2d, 5, 7), 3: (DTCWT3d, 3, 3)}
# Unit noise is never this large, so a larger change is the network's error on a very clean picture.
_MOST_CHANGE = 10.0


class Method(NamedTuple):
    """A denoiser, and what tiling needs to know of it.

    Attributes:
        apply: Denoises a signal, given a map of sigma or None, and each band's sigma or None.
        margin: The distance beyond which samples have no visible effect on a result.
        alignment: Tiles start at multiples of this.
    """

    apply: Callable[[Tensor, Tensor | None, Tensor | None], Tensor]
    margin: int
    alignment: int


def network(device: torch.device) -> Method:
    """Return the trained network for images, as a `Method`."""

    def apply(x: Tensor, sigma: Tensor | None, _: Tensor | None) -> Tensor:
        # In float64 it would take ten times as long. Adding only its change keeps x's precision.
        noisy = x.float()
        change = _network_on(device)(noisy, 1.0 if sigma is None else sigma) - noisy
        return x + change.clamp(-_MOST_CHANGE, _MOST_CHANGE)

    return Method(apply, 128, 32)


def shrinkage(size: Shape, device: torch.device) -> Method:
    """Return untrained bivariate shrinkage for signals of this size, as a `Method`."""
    forward = transform_for(size)
    rule = _rule_on(len(size), forward.levels, device)

    def apply(x: Tensor, sigma: Tensor | None, band_sigma: Tensor | None) -> Tensor:
        return forward.inverse(rule(forward(x), sigma, band_sigma=band_sigma))

    return Method(apply, 4 * 2**forward.levels, 2**forward.levels)


def transform_for(size: Shape) -> ForwardLayer:
    """Return a DT-CWT with as many levels as leave a few coefficients along the longest axis."""
    levels = min(max(max(size).bit_length() - 3, 1), _SHRINKAGE[len(size)][1])
    return _transform(len(size), levels)


@cached
def haar(axes: int) -> ForwardLayer:
    layer = (DWT1d, DWT2d, DWT3d)[axes - 1]
    return layer(1, "haar", dim=last_axes(axes))


@cached
def _transform(axes: int, levels: int) -> ForwardLayer:
    last = last_axes(axes)
    return _SHRINKAGE[axes][0](levels, "near_sym_b", "qshift_b", dim=last, padding="symmetric")


@cached
def _rule_on(axes: int, levels: int, device: torch.device) -> torch.nn.Module:
    window = _SHRINKAGE[axes][2]
    return _frozen(lambda: BivariateShrinkage(_transform(axes, levels), 1.0, window), device)


@cached_for_ever
def _network_on(device: torch.device) -> torch.nn.Module:
    return _frozen(WaveletDenoiser2d, device)


def _frozen(make: Callable[[], torch.nn.Module], device: torch.device) -> torch.nn.Module:
    """Build a module for the cache, in float32 on `device`, with no gradients for its parameters.

    It outlives the call, so it must not depend on the caller's torch modes, nor use up the caller's
    random numbers.
    """
    with own_work(), torch.random.fork_rng([]):
        return in_clean_thread(lambda: make().float().requires_grad_(False).to(device))
