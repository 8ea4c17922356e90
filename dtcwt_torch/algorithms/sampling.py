"""Interpolation of complex bands between their samples."""

import itertools
import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .._cache import cached_for_compiler
from ..backends.constants import cached_tensors
from ..families.origins import transform_from_origin
from ..ops.common.indexing import mirrored, selected
from ..plans.sizes import rounded_up
from ..plans.spec import known_spec, spec_of
from ..transforms.arguments import checked_integer
from ..transforms.calls import pyramid_to_last
from ..transforms.entry import entry_point
from ..transforms.pyramid import Pyramid

_LANCZOS_REACH = 3
# Each method's taps, as offsets from the sample below a point, or from the nearest if they are odd
# in number.
_OFFSETS = {
    "nearest": (0,),
    "bilinear": (0, 1),
    "lanczos": (-2, -1, 0, 1, 2, 3),
    "centred lanczos": (-3, -2, -1, 0, 1, 2, 3),
}


@entry_point
def sample_bands(pyramid: Pyramid, level: int, points: Tensor) -> Tensor:
    """Interpolate a level's complex bands at any points of the image.

    A band's phase turns too fast between its samples to be interpolated directly. So this takes
    each band's carrier wave out, interpolates what is left with a Lanczos kernel, and puts the
    carrier back. The error is the band's aliasing: see docs/motion.md.

    Args:
        pyramid: The result of `DTCWT2d`, `UndecimatedDTCWT2d` or `FourierDTCWT2d` on real images.
        level: The level to sample. The finest is 1.
        points: `(P, 2)`, the same for every image, or `(N, ..., 2)` for each of N images. They are
            x and then y, in the image's pixels, and the top left pixel is at (0, 0).

    Returns:
        For images `(N, C, H, W)`, complex `(N, C, 6, P)` or `(N, C, 6, ...)`.

    Example:
        >>> import dtcwt_torch as dt
        >>> pyramid = dt.DTCWT2d()(torch.rand(5, 3, 32, 32))
        >>> values = sample_bands(pyramid, 2, torch.tensor([[9.5, 5.5], [10.3, 7.0]]))
        >>> torch.allclose(values[..., 0], pyramid.highpasses[1][..., 1, 2], atol=1e-5)
        True
    """
    bands, origin, size = _level_of(pyramid, level)
    if not isinstance(points, Tensor) or points.ndim < 2 or points.shape[-1] != 2:
        found = tuple(points.shape) if isinstance(points, Tensor) else type(points).__name__
        raise ValueError(f"points must be a tensor (P, 2) or (N, ..., 2), got {found}")
    is_shared = points.ndim == 2 or len(points) == 1
    if points.ndim > 2 and not is_shared and (bands.ndim < 4 or len(points) != len(bands)):
        raise ValueError(
            f"points are for {len(points)} images, and the bands are {tuple(bands.shape)}"
        )
    shape = points.shape[points.ndim > 2 : -1]
    points = points.to(bands.real.dtype).reshape(
        1 if is_shared else len(points), math.prod(shape), 2
    )
    stride, first, carriers, is_periodic = _geometry(origin, pyramid.levels, level, size)
    places = [(points[..., k] - first[k]) / stride for k in (0, 1)]
    # Group the planes as (sets of points, planes that share a set, bands, H, W).
    rest = math.prod(bands.shape[not is_shared : -3])
    grouped = bands.reshape(len(points), rest, *bands.shape[-3:])
    turns = _as_tensor(carriers, points.dtype, points.device)
    values = interpolated(grouped, places, "lanczos", is_periodic, turns, True)
    return values.reshape(*bands.shape[:-2], *shape)


@cached_tensors
def _as_tensor(
    carriers: tuple[tuple[float, ...], ...], dtype: torch.dtype, device: torch.device
) -> Tensor:
    return torch.tensor(carriers, dtype=dtype, device=device)


def _level_of(pyramid: Pyramid, level: int) -> tuple[Tensor, str, tuple[int, ...]]:
    """Check the arguments, and return the level's bands, the origin and the image's size."""
    if not isinstance(pyramid, Pyramid):
        raise TypeError(f"pyramid must be a Pyramid, got {type(pyramid).__name__}")
    spec = spec_of(pyramid.origin)
    is_known = spec is not None and spec.axes == 2 and spec.family in ("DTCWT", "FourierDTCWT")
    if not is_known or pyramid.size is None or pyramid.lowpass.is_complex():
        raise ValueError(
            "sample_bands takes a pyramid that DTCWT2d, UndecimatedDTCWT2d or FourierDTCWT2d made "
            f"of real images, and this one has the origin {pyramid.origin}"
        )
    assert spec is not None
    assert pyramid.origin is not None
    if not 1 <= checked_integer(level, "level") <= pyramid.levels:
        raise ValueError(f"level must be from 1, the finest, to {pyramid.levels}; got {level}")
    bands = pyramid_to_last(pyramid, None, 2, spec.has_tree_axis)[0].highpasses[level - 1]
    if bands is None or not bands.is_complex():
        raise ValueError(f"level {level} was skipped, or holds only magnitudes")
    return bands, pyramid.origin, pyramid.size


@cached_for_compiler
def _geometry(
    origin: str, levels: int, level: int, size: tuple[int, ...]
) -> tuple[int, tuple[float, ...], tuple[tuple[float, ...], ...], bool]:
    """Return a level's stride, first sample's (x, y), carriers, and whether its border wraps."""
    transform = transform_from_origin(origin)
    table, sizes = transform.band_table(), transform.sizes
    size = rounded_up(size, transform.multiple(levels))
    stride = sizes.stride(level) if sizes.decimates else 1
    first = tuple([table.centre(level) + sizes.offset(length, level) for length in size[::-1]])
    share = stride / sizes.stride(level)
    carriers = tuple([(share * across, share * down) for down, across in table.carriers(level)])
    return stride, first, carriers, known_spec(origin).is_periodic


def interpolated(
    planes: Tensor,
    places: Sequence[Tensor],
    method: str,
    is_periodic: bool = False,
    carriers: Tensor | None = None,
    normalised: bool = False,
) -> Tensor:
    """Interpolate planes (N, C, B, H, W) at `places`, x and y (N, P), giving (N, C, B, P).

    The border is mirrored unless `is_periodic`. `carriers` (B, 2), in radians a sample along x and
    y, are taken out before interpolating and put back after. `normalised` weights add up to 1.
    """
    count, _, _, height, width = planes.shape
    along_x, along_y = (
        _taps(
            places[k],
            n,
            method,
            is_periodic,
            None if carriers is None else carriers[:, k],
            normalised,
        )
        for k, n in enumerate((width, height))
    )
    starts = torch.arange(count, device=planes.device)[:, None] * (height * width)
    flat, total = planes.movedim(0, 2).flatten(2), planes.new_zeros(())
    for (row, down), (column, across) in itertools.product(along_y, along_x):
        index = starts + row * width + column
        total = total + selected(flat, 2, index.flatten()).unflatten(2, index.shape) * (
            down * across
        )
    return total.movedim(2, 0)


def _taps(
    places: Tensor,
    length: int,
    method: str,
    is_periodic: bool,
    carriers: Tensor | None,
    normalised: bool,
) -> list[tuple[Tensor, Tensor]]:
    """Return the taps along one axis: indices (N, P), and weights that broadcast to (B, N, P)."""
    first, offsets = places.detach().floor(), _OFFSETS[method]
    if len(offsets) % 2:
        first = places.detach().round()
    near = [first + k for k in offsets]
    gaps = [places - sample for sample in near]
    if method.endswith("lanczos"):
        weights = [gap.sinc() * (gap / _LANCZOS_REACH).sinc() for gap in gaps]
    else:
        weights = [torch.ones_like(gap) if method == "nearest" else 1 - gap.abs() for gap in gaps]
    total = sum(weights[1:], weights[0]) if normalised else 1
    taps = []
    for sample, gap, weight in zip(near, gaps, weights, strict=True):
        index = sample.long() % length if is_periodic else mirrored(sample.long(), length)
        weight = weight / total
        if carriers is not None:
            # The border mirrors the band without its carrier, so use the mirrored index's phase.
            turn = carriers[:, None, None] * (gap if is_periodic else places - index)
            weight = torch.complex(weight * turn.cos(), weight * turn.sin())
        taps.append((index, weight))
    return taps
