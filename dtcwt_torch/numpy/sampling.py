"""Values between the pixels of an image, or between the samples of a level's bands.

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

# The carriers that the original takes out of each band, along x and y, as its results show them.
_CARRIERS = math.pi / 2.15 * np.array([[-1, -3], [-3, -3], [-3, -1], [-3, 1], [-3, 3], [-1, 3]])


def sample(im: ArrayLike, xs: ArrayLike, ys: ArrayLike, method: str | None = None) -> Array:
    """The values at these points, in their shape and then that of any channels.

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
    """The same for a level `(H, W, 6)`, without each band's carrier. `sbs` picks some bands."""
    return _of_bands(im, xs, ys, method, sbs, False)


def rescale(im: ArrayLike, shape: Sequence[int], method: str | None = None) -> Array:
    """The same extent, with this many rows and columns."""
    return sample(im, *_covering(im, shape), method)


def rescale_highpass(
    im: ArrayLike, shape: Sequence[int], method: str | None = None, sbs: ArrayLike | None = None
) -> Array:
    """The same for a level's bands."""
    return sample_highpass(im, *_covering(im, shape), method, sbs)


def upsample(image: ArrayLike, method: str | None = None) -> Array:
    """Twice the rows and columns. As in the original, Lanczos takes 7 samples here, and not 6."""
    x = np.asarray(image)
    x = x if x.dtype.kind in "fc" else x.astype(np.float64)
    return _sampled(x, *_covering(x, None), method, None, True).astype(x.dtype)


def upsample_highpass(im: ArrayLike, method: str | None = None) -> Array:
    """The same for a level's bands."""
    return _of_bands(im, *_covering(im, None), method, None, True)


def _covering(im: ArrayLike, shape: Sequence[int] | None) -> tuple[Array, Array]:
    """The x and y of the pixels of another size, by default twice its own."""
    old = np.atleast_2d(np.asarray(im)).shape[:2]
    new = [2 * n for n in old] if shape is None else shape[:2]
    ys, xs = ((np.arange(b) + 0.5) * a / b - 0.5 for a, b in zip(old, new, strict=True))
    return xs[None], ys[:, None]


def _of_bands(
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
