"""Estimates the level of white noise in a signal, from the median of its finest bands."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .._torch import Shape, releases
from .._torch.modes import Mode, current_mode, is_transformed, keeps_kernels
from ..backends.constants import cached_tensors
from ..backends.memory import is_readable
from ..backends.precision import precision_of
from ..families.origins import transform_from_origin
from ..ops.common.base import spread
from ..ops.common.magnitude import magnitude
from ..ops.common.registration import OperationSettings, Operator
from ..transforms import calls
from ..transforms.axes import to_last
from ..transforms.coefficients import as_pyramid
from ..transforms.entry import entry_point
from ..transforms.pyramid import Pyramid, known_size, signal_rank
from . import medians
from .finest_bands import (
    Finest,
    choose_finest_bands,
    chosen_from,
    default_transform,
    finest_level,
    finest_magnitudes,
    last_axes,
    noisy_places,
    parts_of,
    short_axes,
    unit_medians,
    without_padding,
)


@entry_point
def estimate_sigma(pyramid: Pyramid, *, per_band: bool = False) -> Tensor:
    """Estimate the standard deviation of white Gaussian noise, for each leading index of a signal.

    The estimate is the median magnitude of the bands of highest frequency, divided by that of unit
    noise. The signal affects few coefficients of those bands, so the median ignores it, as in
    Donoho and Johnstone, "Ideal spatial adaptation by wavelet shrinkage". Fine texture counts as
    noise. Constant regions, such as a masked background, hold no noise and are left out. For a
    complex signal, the result is the deviation of the real part, and equally of the imaginary.
    The effect of the borders of a short axis, as in a thin stack of slices, is allowed for.

    Args:
        pyramid: The result of any forward layer. Its finest level that was not skipped is used.
        per_band: Whether to estimate each band alone, for noise that is not white. The result is
            then `(..., levels, bands)`, and serves as a shrinkage layer's `band_sigma`. It is too
            high in any band that is mostly signal, as the coarse ones of a picture are. It is 0
            for a skipped level.

    Example:
        >>> import dtcwt_torch as dt
        >>> noisy = 0.3 * torch.randn(4, 3, 128, 128)
        >>> sigma = estimate_sigma(dt.DTCWT2d()(noisy))
        >>> sigma.shape, bool((sigma - 0.3).abs().max() < 0.02)
        (torch.Size([4, 3]), True)
    """
    pyramid = as_pyramid(pyramid, None)
    axes = len(known_size(pyramid))
    return _sigma_per_band(pyramid, axes) if per_band else sigma_for_shrinkage(pyramid, None, axes)


def _with_axes_last(pyramid: Pyramid, rank: int) -> Pyramid:
    if all(h is None for h in pyramid.highpasses):
        raise ValueError("this pyramid has no bands, from which to estimate the noise")
    if pyramid.dim is None:
        return pyramid
    return pyramid.map(lambda t: to_last(t, pyramid.dim, rank)).replace(dim=None)


def _sigma_per_band(pyramid: Pyramid, axes: int) -> Tensor:
    rank, origin = signal_rank(pyramid), pyramid.origin or default_transform(axes).origin
    units = unit_medians(origin, pyramid.levels, pyramid.lowpass.is_complex())
    leading, found = rank - axes, {}
    pyramid = _with_axes_last(pyramid, rank)
    counted = _candidates(pyramid, short_axes(pyramid, axes), leading)[1]
    for k, bands in enumerate(pyramid.highpasses):
        if bands is not None:
            magnitudes = magnitude(parts_of(bands))
            # The two sides of a complex signal count as one band.
            by_band = (
                magnitudes.movedim(-axes - 1, leading)
                if len(units[k]) > 1
                else magnitudes.unsqueeze(leading)
            )
            each = medians.median(
                by_band, _resampled_mask(counted, by_band, axes), leading + 1
            ).unbind(-1)
            found[k] = torch.stack([m / unit for m, unit in zip(each, units[k], strict=True)], -1)
    absent = torch.zeros_like(next(iter(found.values())))
    return torch.stack([found.get(k, absent) for k in range(pyramid.levels)], -2)


def _resampled_mask(counted: Tensor | None, bands: Tensor, axes: int) -> Tensor | None:
    """Resample the finest level's mask to the grid of `bands`. An empty plane becomes all true."""
    if counted is None:
        return None
    counted = counted.narrow(-axes - 1, 0, 1)
    for axis in last_axes(axes):
        n, length = bands.shape[axis], counted.shape[axis]
        centres = (2 * torch.arange(n, device=bands.device) + 1) * length // (2 * n)
        counted = counted.index_select(axis, centres)
    is_empty = ~counted.flatten(-axes).any(-1)
    counted = counted | is_empty[(..., *[None] * axes)]
    return counted if counted.ndim == bands.ndim else counted.unsqueeze(-axes - 1)


def sigma_for_shrinkage(pyramid: Pyramid, levels: list[Tensor | None] | None, axes: int) -> Tensor:
    """Return `estimate_sigma(pyramid)`, for a rule that is about to shrink the pyramid's `levels`.

    A plane's estimate depends on only one coefficient. So the finest of `levels` may be replaced,
    in the list, by an alias that adds that coefficient's gradient to the rule's. This spares a
    second gradient of the full size.
    """
    rank, size = signal_rank(pyramid), pyramid.size
    leading = rank - axes
    pyramid = _with_axes_last(pyramid, rank)
    level, bands = finest_level(pyramid)
    unit: Tensor | float
    # Where reading values is free, the median is found first, and then picked from the bands.
    if is_readable(bands):
        places, unit = _median_places(pyramid.detach(), short_axes(pyramid, axes), leading)
    elif _can_call_an_operator(bands, pyramid.origin):
        kept = [t.detach() for t in (pyramid.lowpass, *pyramid.highpasses) if t is not None]
        present = tuple([h is not None for h in pyramid.highpasses])
        places, unit = _PLACES(kept, (pyramid.origin, present, axes, leading), size or ())
    else:
        short = short_axes(pyramid, axes)
        median = medians.median(*_candidates(pyramid, short, leading), leading)
        return median / choose_finest_bands(pyramid, short).unit_median
    if levels is None:
        return magnitude(medians.picked(parts_of(bands), places)) / unit
    levels[level - 1], picked = medians.GatherWithPassthrough.apply(levels[level - 1], places)
    return magnitude(picked) / unit


def _can_call_an_operator(x: Tensor, origin: str | None) -> bool:
    """Whether to call `_PLACES`: on the CPU, in a graph that gets a gather's gradient right."""
    if keeps_kernels():  # Another process knows only the filters that have names.
        return x.is_cpu and "#" not in (origin or "")
    is_compiled = current_mode() is Mode.COMPILE and not is_transformed()
    return is_compiled and x.is_cpu and not releases.compiler_loses_repeated_indices(x)


def _median_places(pyramid: Pyramid, short: Shape, leading: int) -> tuple[Tensor, float]:
    """Return where each plane's median lies in the finest level, and the median of unit noise."""
    (_, bands), finest = finest_level(pyramid), choose_finest_bands(pyramid, short)
    numbers = _chosen_indices(finest, bands.shape[leading:], len(short), bands.device)
    places = medians.place_of(*_candidates(pyramid, short, leading), leading)
    return numbers[places], finest.unit_median


def _places_at_run_time(
    inputs: Sequence[Tensor], settings: OperationSettings, size: Shape
) -> list[Tensor]:
    origin, present, axes, leading = settings
    pyramid = Pyramid(inputs[0], spread(inputs[1:], present), size=size or None, origin=origin)
    places, unit = _median_places(pyramid, short_axes(pyramid, axes), leading)
    return [places.clone(), places.new_full((), unit, dtype=precision_of(inputs[1].real.dtype))]


def _shapes_of_places(
    inputs: Sequence[Tensor], settings: OperationSettings, _: Shape
) -> list[Tensor]:
    lowpass, dtype = inputs[0], precision_of(inputs[1].real.dtype)
    places = lowpass.new_empty(lowpass.shape[: settings[-1]], dtype=torch.int64)
    return [places, lowpass.new_empty((), dtype=dtype)]


# Compiled code cannot read values or branch on a dynamic size, but an operator that it calls can.
_PLACES = Operator("median_places")
_PLACES.register(real=_places_at_run_time, fake=_shapes_of_places)


def _candidates(pyramid: Pyramid, short: Shape, leading: int) -> tuple[Tensor, Tensor | None]:
    """Return the finest magnitudes, and a mask of those that count, or None if all do."""
    axes, finest = len(short), choose_finest_bands(pyramid, short)
    magnitudes = finest_magnitudes(pyramid, finest, axes, leading)
    for_regions = pyramid, finest, magnitudes
    if finest.is_spectral and pyramid.origin and all(h is not None for h in pyramid.highpasses):
        # Frequency-domain wavelets may never reach zero, so FIR ones find the constant regions.
        bare = pyramid.detach().replace(size=None)
        signal = calls.inverse(transform_from_origin(pyramid.origin), bare, None, None)
        depth, fir = finest.stride.bit_length() - 1, default_transform(axes)
        other = calls.forward(fir, signal, depth, tuple(range(1, depth)), False, last_axes(axes))
        other_finest = choose_finest_bands(other, short)
        for_regions = other, other_finest, finest_magnitudes(other, other_finest, axes, leading)
    counted = noisy_places(*for_regions, axes, leading)
    return magnitudes, without_padding(counted, pyramid, finest, magnitudes)


@cached_tensors
def _chosen_indices(finest: Finest, shape: Shape, axes: int, device: torch.device) -> Tensor:
    """Return the flat index of each chosen coefficient among a plane's bands, of this shape."""
    numbers = torch.arange(math.prod(shape), device=device).view(*shape, 1)
    return chosen_from(numbers, finest, axes, 0).flatten()
