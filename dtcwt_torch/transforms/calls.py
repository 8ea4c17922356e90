"""What layers and functions call: the steps between a user's signal and a `Transform`.

A `Transform` takes real signals whose transformed axes are last, so `dim` is handled here. A
complex signal is transformed as two real ones, whose bands are then combined into one band for each
side of the spectrum.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

from ..ops.common.magnitude import magnitude
from .arguments import checked_levels
from .axes import Dim, Dims, from_last, resolved, signal_to_last, to_last
from .base import Transform
from .coefficients import Coefficients, Size, as_pyramid, checked_tensors
from .pyramid import Pyramid
from .recording import as_bands, as_parts


def forward(
    transform: Transform,
    x: Tensor,
    levels: int,
    skip_levels: int | Iterable[int],
    keep_lowpasses: bool,
    dim: Dim,
    magnitudes: bool = False,
) -> Pyramid:
    x, dims = signal_to_last(x, dim, transform.axes)
    if isinstance(x, Tensor) and x.is_complex():
        pyramid = _forward_complex(transform, x, levels, skip_levels, keep_lowpasses, magnitudes)
    else:
        pyramid = transform.forward(x, levels, skip_levels, keep_lowpasses, magnitudes)
    return pyramid if dims is None else pyramid_from_last(pyramid, dims, x.ndim)


def energies(
    transform: Transform, x: Tensor, levels: int, dim: Dim, with_lowpass: bool = False
) -> Tensor:
    x, _ = signal_to_last(x, dim, transform.axes)
    if not (isinstance(x, Tensor) and x.is_complex()):
        return transform.energies(x, levels, with_lowpass)
    pyramid = _forward_complex(transform, x, checked_levels(levels, least=1), (), False, False)
    bands = [as_parts(h) for h in pyramid.highpasses if h is not None]
    lowpass = as_parts(pyramid.lowpass) if with_lowpass else None
    return transform.energies_of(bands, lowpass, x.ndim - transform.axes)


def mra(transform: Transform, x: Tensor, levels: int, dim: Dim) -> Tensor:
    """Return the multiresolution analysis: the inverse of each level alone, then the lowpass's.

    These parts are stacked on a new axis, ahead of the transformed ones.
    """
    pyramid = forward(transform, x, levels, (), False, dim)
    zeros, absent = torch.zeros_like(pyramid.lowpass), [None] * pyramid.levels
    alone = [
        pyramid.replace(lowpass=zeros, highpasses=[*absent[:k], bands, *absent[k + 1 :]])
        for k, bands in enumerate(pyramid.highpasses)
    ]
    alone.append(pyramid.replace(highpasses=absent))
    parts = [inverse(transform, each, None, None) for each in alone]
    return torch.stack(parts, x.ndim + min(pyramid.dim or (-transform.axes,)))


def inverse(
    transform: Transform, coefficients: Coefficients, size: Size, dim: Dim, adjoint: bool = False
) -> Tensor:
    """The inverse of the forward transform, or with `adjoint` its adjoint."""
    pyramid = as_pyramid(coefficients, transform.origin)
    pyramid, dims, rank = pyramid_to_last(pyramid, dim, transform.axes, transform.has_tree_axis)
    if isinstance(pyramid.lowpass, Tensor) and pyramid.lowpass.is_complex():
        parts = transform.inverse(_as_two_signals(transform, pyramid), size, adjoint)
        x = _from_parts(parts, -transform.axes - 1)
    else:
        x = transform.inverse(pyramid, size, adjoint)
    return x if dims is None else from_last(x, dims, rank).contiguous()


def pyramid_to_last(
    pyramid: Pyramid, dim: Dim, axes: int, has_tree_axis: bool
) -> tuple[Pyramid, Dims, int]:
    """Move a pyramid's transformed axes last. Also return their places and the signal's rank."""
    if not isinstance(pyramid.lowpass, Tensor) or (dim is None and pyramid.dim is None):
        return pyramid, None, 0
    rank = pyramid.lowpass.ndim - (has_tree_axis and pyramid.levels > 0)
    dims = resolved(pyramid.dim if dim is None else dim, axes, rank)
    if dims != pyramid.dim and (pyramid.dim is not None or pyramid.origin is not None):
        made = "its last axes" if pyramid.dim is None else f"dim={pyramid.dim}"
        raise ValueError(f"dim is {dim!r}, but this pyramid was made along {made}")
    return pyramid.map(lambda t: to_last(t, dims, rank)).replace(dim=None), dims, rank


def pyramid_from_last(pyramid: Pyramid, dims: Dims, rank: int) -> Pyramid:
    return pyramid.map(lambda t: from_last(t, dims, rank)).replace(dim=dims)


def real_and_imaginary(x: Tensor, axes: int) -> Tensor:
    """Split a complex signal into two real ones, on a new axis ahead of its last `axes`."""
    return torch.view_as_real(x.resolve_conj()).movedim(x.ndim, max(x.ndim - axes, 0))


def by_side(parts: Tensor, axis: int) -> Tensor:
    """Combine the bands of Re x and Im x into bands of positive and of negative frequency.

    Each pair lies along `axis`. Input and result have a last axis of real and imaginary parts.
    """
    (a, b), (c, d) = (each.unbind(-1) for each in parts.unbind(axis))
    sides = [torch.stack(pair, -1) for pair in ((a - d, b + c), (a + d, c - b))]
    return 0.5**0.5 * torch.stack(sides, axis)


def coefficients_of(transform: Transform, x: Tensor, wanted: tuple[bool, ...]) -> list[Tensor]:
    """The lowpass and the wanted levels of a real or complex signal, with a last axis of parts.

    Each level is (..., bands, *size, parts), and has the sides of a complex signal among its bands.
    """
    axes, is_complex = transform.axes, x.is_complex()
    signal = real_and_imaginary(x, axes) if is_complex else x
    lowpasses, levels = transform.decompose(signal, wanted)
    bands = [transform.public_parts(parts) for parts in levels if parts is not None]
    bands = [parts if transform.bands > 1 else parts.unsqueeze(-3) for parts in bands]
    if not is_complex:
        return [lowpasses[-1].unsqueeze(-1), *bands]
    axis = x.ndim - axes
    if transform.real:
        bands = [torch.cat(parts.unbind(axis), -1) for parts in bands]
    else:
        bands = [by_side(parts, axis).flatten(axis, axis + 1) for parts in bands]
    return [torch.stack(lowpasses[-1].unbind(axis), -1), *bands]


def _forward_complex(
    transform: Transform,
    x: Tensor,
    levels: int,
    skip_levels: int | Iterable[int],
    keep_lowpasses: bool,
    magnitudes: bool,
) -> Pyramid:
    """Transform a complex signal as two real ones, and combine their coefficients."""
    axes = transform.axes
    # With too few axes, leave it to the usual check to say so.
    parts = _parts(x, -axes - 1) if x.ndim >= axes else x.real
    pyramid = transform.forward(parts, levels, skip_levels, keep_lowpasses)
    lowpass_axis, side_axis = _axes_of_parts(transform, pyramid)

    def both_sides(bands: Tensor) -> Tensor:
        if transform.real:  # Real wavelets have no sides.
            both = _from_parts(bands, side_axis)
        else:
            both = as_bands(by_side(as_parts(bands), side_axis - 1))
        return magnitude(as_parts(both)) if magnitudes else both

    return pyramid.replace(
        lowpass=_from_parts(pyramid.lowpass, lowpass_axis),
        highpasses=[None if h is None else both_sides(h) for h in pyramid.highpasses],
        lowpasses=[_from_parts(lowpass, lowpass_axis) for lowpass in pyramid.lowpasses],
    )


def _as_two_signals(transform: Transform, given: Pyramid) -> Pyramid:
    """Split a complex signal's pyramid into that of its real and imaginary parts, stacked."""
    pyramid = checked_tensors(given, transform.axes, complex_lowpass=True, complex_bands=True)
    lowpass_axis, side_axis = _axes_of_parts(transform, pyramid)

    def both_parts(bands: Tensor) -> Tensor:
        if transform.real:
            return _parts(bands, side_axis)
        if bands.ndim < -side_axis or bands.shape[side_axis] != 2:
            raise ValueError(
                f"with a complex lowpass, each level needs both sides of the spectrum along axis "
                f"{side_axis}, but one has shape {tuple(bands.shape)}"
            )
        usual, other = bands.unbind(side_axis)
        parts = [usual + other.conj(), _times_j(other.conj() - usual)]
        return 0.5**0.5 * torch.stack(parts, side_axis)

    return pyramid.replace(
        lowpass=_parts(pyramid.lowpass, lowpass_axis),
        highpasses=[None if h is None else both_parts(h) for h in pyramid.highpasses],
        lowpasses=[_parts(lowpass, lowpass_axis) for lowpass in given.lowpasses],
    )


def _axes_of_parts(transform: Transform, pyramid: Pyramid) -> tuple[int, int]:
    """The axis that holds the signal's real and imaginary parts, in the lowpass and the bands."""
    trees = transform.has_tree_axis and pyramid.levels > 0
    return -transform.axes - 1 - trees, -transform.axes - 1 - (transform.bands > 1)


def _parts(z: Tensor, axis: int) -> Tensor:
    return torch.stack([z.real, z.imag], axis)


def _from_parts(parts: Tensor, axis: int) -> Tensor:
    return torch.complex(*parts.unbind(axis))


def _times_j(z: Tensor) -> Tensor:
    """Multiply by j without a complex product, which TorchScript differentiates wrongly."""
    return torch.complex(-z.imag, z.real)
