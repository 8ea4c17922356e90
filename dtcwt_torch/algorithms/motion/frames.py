"""Checks the arguments of `estimate_flow` and `estimate_affine`, and normalises the images."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d, interpolate

from ...backends.memory import broadcasts_to
from ...backends.precision import precision_of
from ...transforms.arguments import kind_of
from .warping import checked_images, checked_motion, closest_affine, warp

Masks = Tensor | tuple[Tensor | None, Tensor | None] | None
# An image's lowest and highest values may lie beyond the others by this many times their range.
_WIDEST_GAP = 2


class Frames(NamedTuple):
    """N pairs of images.

    Attributes:
        images: (2 N, C, H, W), the first ones and then the second, of zero mean and unit variance.
        valid: (2 N, 1, H, W), 1 where they have data and 0 elsewhere. None is everywhere.
        initial: The flow or affine map by which the second images have been moved, if any.
    """

    images: Tensor
    valid: Tensor | None
    initial: Tensor | None


def checked_frames(
    first: Tensor, second: Tensor, initial: Tensor | None, mask: Masks, is_affine: bool = False
) -> Frames:
    """Check and prepare the images. With `is_affine`, an initial flow becomes an affine map."""
    first, second = checked_images(first, "first"), checked_images(second, "second")
    fits = len(first) == len(second) or 1 in (len(first), len(second))
    if not fits or first.shape[1:] != second.shape[1:] or first.device != second.device:
        raise ValueError(
            f"first and second must have one shape and device, got {tuple(first.shape)} on "
            f"{first.device} and {tuple(second.shape)} on {second.device}. Either may have an N "
            "of 1."
        )
    first, second = torch.broadcast_tensors(first, second)
    both, valid = torch.cat([first, second]), None
    both = both.to(precision_of(both.dtype))
    if mask is not None:
        if isinstance(mask, tuple | list) and len(mask) != 2:
            raise ValueError(f"mask must be one tensor, or a pair of them; got {len(mask)}")
        pair = mask if isinstance(mask, tuple | list) else (mask, mask)
        valid = torch.cat([_checked_mask(each, first) for each in pair]).to(both.dtype)
        both = _filled(both.where(valid > 0, 0), valid)
    both = _standardised(both) if len(both) else both
    if initial is None:
        return Frames(both, valid, None)
    initial = checked_motion(initial, "initial", both[: len(first)])
    if len(initial) not in (1, len(first)):
        raise ValueError(f"initial is for {len(initial)} pairs, and there is {len(first)}")
    initial = initial.expand(len(first), *initial.shape[1:])
    return _warped_by_guess(closest_affine(initial) if is_affine else initial, both, valid)


def _warped_by_guess(initial: Tensor, images: Tensor, valid: Tensor | None) -> Frames:
    """Warp the second images by the guess, which leaves a small motion with hardly any rotation."""
    valid = torch.ones_like(images[:, :1]) if valid is None else valid
    (first, second), (own, other) = images.chunk(2), valid.chunk(2)
    moved = warp(second, initial), warp(other, initial.detach(), "bilinear", "zeros")
    return Frames(torch.cat([first, moved[0]]), torch.cat([own, moved[1]]), initial)


def _checked_mask(mask: Tensor | None, images: Tensor) -> Tensor:
    """Return a boolean mask (N, 1, H, W) of the pixels where every channel has data."""
    if mask is None:
        return torch.ones_like(images[:, :1], dtype=torch.bool)
    if not isinstance(mask, Tensor) or mask.is_complex():
        found = kind_of(mask)
        raise TypeError(f"mask must be a real or boolean tensor, or a pair of them; got {found}")
    # With three axes, the first could be meant for either the images or the channels.
    is_unclear = mask.ndim == 3 and len(mask) > 1
    if is_unclear or not broadcasts_to(mask.shape, images.shape) or mask.device != images.device:
        raise ValueError(
            f"mask is {tuple(mask.shape)} on {mask.device}, and must be (H, W) or have four axes "
            f"that broadcast to the images, which are {tuple(images.shape)} on {images.device}"
        )
    everywhere = (mask != 0)[(None,) * (4 - mask.ndim)].all(1, keepdim=True)
    return everywhere.expand(len(images), 1, *images.shape[2:])


def _filled(x: Tensor, valid: Tensor) -> Tensor:
    """Fill each gap, where x is 0, with a blur of its surroundings, which has no sharp edge."""
    size = tuple(x.shape[2:])
    if max(size) == 1 or not len(x):
        return x
    half = ((size[0] + 1) // 2, (size[1] + 1) // 2)
    sums, shares = adaptive_avg_pool2d(x, half), adaptive_avg_pool2d(valid, half)
    coarse = _filled(sums / shares.masked_fill(shares == 0, 1), (shares > 0).to(x.dtype))
    return x.where(valid > 0, interpolate(coarse, size, mode="bilinear"))


def _standardised(x: Tensor) -> Tensor:
    x = _without_sentinels(x)
    # Subtracting one of its own pixels makes a blank image exactly 0.
    x = x - x[:, :, :1, :1]
    largest = x.detach().abs().amax((1, 2, 3), keepdim=True)
    x = x / largest.masked_fill(largest == 0, 1)
    x = x - x.mean((2, 3), keepdim=True)
    return x * (x.square().mean((1, 2, 3), keepdim=True) + 1e-12).rsqrt()


def _without_sentinels(x: Tensor) -> Tensor:
    """Clamp a far lowest or highest value, such as -9999 for no data, that would swamp the rest."""
    values, each = x.detach(), (1, 2, 3)
    lowest, highest = values.amin(each, keepdim=True), values.amax(each, keepdim=True)
    low = values.where(values > lowest, highest).amin(each, keepdim=True)
    high = values.where(values < highest, lowest).amax(each, keepdim=True)
    gap = torch.where(high > low, _WIDEST_GAP * (high - low), torch.inf)
    return x.clamp(low - gap, high + gap)
