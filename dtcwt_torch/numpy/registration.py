"""Motion between two images, as an affine motion for each block of them.

`avecs` is `(rows, columns, 6)`. With the image's width and height both 1, a block at `(x, y)` moves
by `(a0 + a2 x + a4 y, a1 + a3 x + a5 y)`. The values come from `dtcwt_torch.estimate_flow`, so they
agree with the dtcwt package's only as far as both find the true motion.
"""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch.nn.functional import adaptive_avg_pool2d

from ..algorithms.motion.flow import estimate_flow
from ..backends.choice import own_work
from ._transforms import Array, Pyramid, Transform2d
from .sampling import rescale, sample, sample_highpass

__all__ = ["estimatereg", "velocityfield", "warp", "warptransform"]


@own_work()
def estimatereg(
    source: Pyramid,
    reference: Pyramid,
    regshape: Sequence[int] | None = None,
    levels: Sequence[Sequence[int]] | None = None,
) -> Array:
    """Estimate the `avecs` with which `warp` makes the source's image like the reference's.

    Args:
        source: A result of `Transform2d.forward`.
        reference: The pyramid of another image of the same size.
        regshape: The rows and columns of blocks. By default each has 16 by 16 pixels.
        levels: Lists of levels, counted from 0. Levels finer than all of these are ignored.
    """
    finest = min((level for each in levels or () for level in each), default=0)
    first, second = (_image_of(pyramid, finest) for pyramid in (reference, source))
    height, width = first.shape[2:]
    rows, columns = (-(-height // 16), -(-width // 16)) if regshape is None else regshape[:2]
    flow = adaptive_avg_pool2d(estimate_flow(first, second), (rows, columns))[0].double().numpy()
    flow /= np.array([width, height])[:, None, None]
    by_x, by_y = (
        np.gradient(flow, 1 / n, axis=axis) if n > 1 else np.zeros_like(flow)
        for axis, n in ((2, columns), (1, rows))
    )
    xs, ys = _corners(rows, columns)
    return np.stack([*(flow - by_x * xs - by_y * ys), *by_x, *by_y], -1)


def velocityfield(
    avecs: ArrayLike, shape: Sequence[int], method: str | None = None
) -> tuple[Array, Array]:
    """Return the motion of each pixel along x and along y, in widths and heights of the image."""
    a = np.asarray(avecs, np.float64)
    if a.ndim != 3 or a.shape[2] != 6:
        raise ValueError(f"avecs must have shape (rows, columns, 6), got {a.shape}")
    xs, ys = _corners(*a.shape[:2])
    along_x, along_y = (a[..., k] + a[..., k + 2] * xs + a[..., k + 4] * ys for k in (0, 1))
    return rescale(along_x, shape, method), rescale(along_y, shape, method)


def warp(I: ArrayLike, avecs: ArrayLike, method: str | None = None) -> Array:  # noqa: E741
    """Return the image with each pixel taken from where `velocityfield` points."""
    return sample(I, *_source_points(np.shape(I), avecs, method), method)


def warptransform(
    t: Pyramid, avecs: ArrayLike, levels: Sequence[int], method: str | None = None
) -> Pyramid:
    """Return the pyramid with the bands of `levels`, counted from 0, warped."""
    bands = list(t.highpasses)
    for level in levels:
        if (own := t.highpasses[level]) is not None:
            bands[level] = sample_highpass(own, *_source_points(own.shape, avecs, method), method)
    return Pyramid(t.lowpass, bands, t.scales)


def _image_of(pyramid: Pyramid, finest: int) -> torch.Tensor:
    """Rebuild an image (1, 1, H, W) from its pyramid, without the levels finer than `finest`.

    A pyramid does not say which filters made it, but the default filters' inverse is near enough.
    """
    bands = [h if h is None or j >= finest else 0 * h for j, h in enumerate(pyramid.highpasses)]
    return torch.from_numpy(Transform2d().inverse(Pyramid(pyramid.lowpass, bands)))[None, None]


def _corners(rows: int, columns: int) -> tuple[Array, Array]:
    """Return the x and y of each block's top left corner, in widths and heights of the image."""
    return np.arange(columns)[None] / columns, np.arange(rows)[:, None] / rows


def _source_points(
    shape: Sequence[int], avecs: ArrayLike, method: str | None
) -> tuple[Array, Array]:
    """Return the x and y from which each pixel of an array of this shape is taken."""
    height, width = shape[:2]
    along_x, along_y = velocityfield(avecs, shape, method)
    return np.arange(width) + along_x * width, np.arange(height)[:, None] + along_y * height
