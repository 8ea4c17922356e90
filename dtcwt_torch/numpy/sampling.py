"""Interpolation between the pixels of an image, or between the samples of a level's bands.

The pixel `im[y, x]` is at `(x, y)`, and beyond its border an image is mirrored. A `method` is
"lanczos", which None stands for, "bilinear" or "nearest".
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike

from ..algorithms.sampling import interpolated
from ..transforms.arguments import check_choice
from ._transforms import Array

__all__ = [
    "rescale",
    "rescale_highpass",
    "sample",
    "sample_highpass",
    "upsample",
    "upsample_highpass",
]

# The carriers that the dtcwt package takes out of each band, along x and y, as its results show.
_CARRIERS = math.pi / 2.15 * np.array([[-1, -3], [-3, -3], [-3, -1], [-3, 1], [-3, 3], [-1, 3]])


def sample(im: ArrayLike, xs: ArrayLike, ys: ArrayLike, method: str | None = None) -> Array:
    """Interpolate an image at points. The result has their shape, followed by any channels.

    Example:
        >>> sample([[0.0, 4.0]], [[0.25]], [[0.0]], "bilinear")
        array([[1.]])
    """
    return _sampled(im, xs, ys, method, None, False)


def sample_highpass(
    im: ArrayLike,
    xs: ArrayLike,
    ys: ArrayLike,
    method: str | None = None,
    sbs: ArrayLike | None = None,
) -> Array:
    """Interpolate a level `(H, W, 6)` at points. `sbs` picks some of its bands.

    Each band's carrier wave is taken out before interpolating, and put back after.
    """
    return _sampled_bands(im, xs, ys, method, sbs, False)


def rescale(im: ArrayLike, shape: Sequence[int], method: str | None = None) -> Array:
    """Resample an image to `shape` rows and columns, which cover the same extent."""
    return sample(im, *_resampling_grid(im, shape), method)


def rescale_highpass(
    im: ArrayLike, shape: Sequence[int], method: str | None = None, sbs: ArrayLike | None = None
) -> Array:
    """Resample a level's bands to `shape` rows and columns, by `sample_highpass`."""
    return sample_highpass(im, *_resampling_grid(im, shape), method, sbs)


def upsample(image: ArrayLike, method: str | None = None) -> Array:
    """Double the rows and columns. As in the dtcwt package, Lanczos takes 7 samples here, not 6."""
    x = np.asarray(image)
    x = x if x.dtype.kind in "fc" else x.astype(np.float64)
    return _sampled(x, *_resampling_grid(x, None), method, None, True).astype(x.dtype)


def upsample_highpass(im: ArrayLike, method: str | None = None) -> Array:
    """Double the rows and columns of a level's bands, allowing for each band's carrier wave."""
    return _sampled_bands(im, *_resampling_grid(im, None), method, None, True)


def _resampling_grid(im: ArrayLike, shape: Sequence[int] | None) -> tuple[Array, Array]:
    """Return the x and y in `im` of each pixel of a grid of `shape`, by default twice its size."""
    old = np.atleast_2d(np.asarray(im)).shape[:2]
    new = [2 * n for n in old] if shape is None else shape[:2]
    ys, xs = ((np.arange(b) + 0.5) * a / b - 0.5 for a, b in zip(old, new, strict=True))
    return xs[None], ys[:, None]


def _sampled_bands(
    im: ArrayLike,
    xs: ArrayLike,
    ys: ArrayLike,
    method: str | None,
    sbs: ArrayLike | None,
    is_centred: bool,
) -> Array:
    bands, chosen = np.asarray(im), np.arange(6) if sbs is None else np.atleast_1d(np.asarray(sbs))
    if bands.ndim != 3 or bands.shape[2] != 6:
        raise ValueError(f"a level's bands must have shape (H, W, 6), got {bands.shape}")
    return _sampled(
        bands[..., chosen].astype(complex), xs, ys, method, _CARRIERS[chosen], is_centred
    )


def _sampled(
    im: ArrayLike,
    xs: ArrayLike,
    ys: ArrayLike,
    method: str | None,
    carriers: Array | None,
    is_centred: bool,
) -> Array:
    method = method or "lanczos"
    check_choice("method", method, ("lanczos", "bilinear", "nearest"))
    x, points = np.atleast_2d(np.asarray(im)), np.broadcast_arrays(np.asarray(xs), np.asarray(ys))
    planes = torch.from_numpy(x.astype(np.result_type(x, np.float64)).reshape(*x.shape[:2], -1))
    places = [torch.from_numpy(each.astype(np.float64).reshape(1, -1)) for each in points]
    turns = None if carriers is None else torch.from_numpy(carriers)
    kernel = "centred lanczos" if is_centred and method == "lanczos" else method
    values = interpolated(planes.permute(2, 0, 1)[None, None], places, kernel, False, turns)
    found = values[0, 0].T.reshape(*points[0].shape, *x.shape[2:]).numpy()
    return found if method == "lanczos" else found.astype(x.dtype)
