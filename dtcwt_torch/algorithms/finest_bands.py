"""The bands of highest frequency in a pyramid: which they are, and how they respond to noise."""

import itertools
import math
import operator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .._cache import cached_for_compiler
from .._torch import Shape
from .._torch.modes import RECORDING, Mode, current_mode
from ..backends.choice import own_work
from ..backends.constants import in_clean_thread
from ..backends.memory import is_readable, size_of
from ..families.kingsbury import Kingsbury
from ..families.origins import transform_from_origin
from ..ops.common.magnitude import magnitude
from ..plans.bands import BandTable
from ..plans.sizes import rounded_up
from ..plans.spec import known_spec, spec_of
from ..transforms import calls
from ..transforms.base import Transform
from ..transforms.pyramid import Pyramid
from ..transforms.recording import as_parts

# An axis is short if it has fewer coefficients than this in the finest level.
_COEFFICIENTS = 16
# A trial on noise aims for this many coefficients, within a limit on its samples.
_TRIAL_COEFFICIENTS, _MOST_TRIAL_SAMPLES = 2**15, 2**23
# A band is chosen if the borders leave it the first share of its noise, or failing that the second.
_LEAST_SHARES = (1 / 8, 1e-4)
# In a constant region, a band may still hold this many rounding errors of the lowpass's peak.
_ROUNDING_ERRORS = 8
# If less than this share of a signal varies, that part is taken for edges, and not for noise.
_LEAST_NOISY_SHARE = 1 / 32


class Finest(NamedTuple):
    """The bands of highest frequency in one level, from which noise is estimated.

    Attributes:
        chosen: Their indices among the level's `count` bands.
        unit_median: Their median magnitude under noise of unit variance.
        leak: A bound on their magnitude for a constant signal of 1.
        reach: How many positions away a coefficient can share samples with another.
        stride: The level's stride, in samples of the signal.
        is_spectral: Whether they are made by FFT, and so may reach everywhere.
        margin: The positions at each end that a real DWT adds, which see mostly its border.
    """

    chosen: tuple[int, ...]
    count: int  # type: ignore[assignment]
    unit_median: float
    leak: float
    reach: int
    stride: int
    is_spectral: bool
    margin: int


def finest_level(pyramid: Pyramid) -> tuple[int, Tensor]:
    """Return the number, from 1, and the bands of the finest level that was not skipped."""
    return next((j, h) for j, h in enumerate(pyramid.highpasses, start=1) if h is not None)


def short_axes(pyramid: Pyramid, axes: int) -> Shape:
    """Return each axis's length if it is so short that its borders change the noise, or else 0."""
    if (size := pyramid.size) is None:
        if current_mode() in RECORDING or not pyramid.origin:
            return (0,) * axes
        bands = [None if h is None else size_of(h, axes) for h in pyramid.highpasses]
        size = transform_from_origin(pyramid.origin).sizes.signal(
            size_of(pyramid.lowpass, axes), bands
        )
    least, is_export = _COEFFICIENTS * 2 ** finest_level(pyramid)[0], current_mode() is Mode.EXPORT
    # An export must work at every size of a dynamic axis, so that never counts as short.
    is_dynamic = [is_export and isinstance(n, torch.SymInt) for n in size]
    return tuple(
        [
            0 if flag or n >= least else operator.index(n)
            for n, flag in zip(size, is_dynamic, strict=True)
        ]
    )


def default_transform(axes: int) -> Transform:
    return Kingsbury(axes, "near_sym_a", "qshift_a", "symmetric")


def choose_finest_bands(pyramid: Pyramid, short: Shape) -> Finest:
    """Choose the bands from which to estimate a pyramid's noise. `short` is from `short_axes`."""
    origin = pyramid.origin or default_transform(len(short)).origin
    settings = (origin, finest_level(pyramid)[0], pyramid.lowpass.is_complex())
    if not any(short):
        return Finest(*_finest_from_wavelets(*settings))
    levels = pyramid.levels if is_padded_once(pyramid) else settings[1]
    return Finest(*_finest_from_trial(*settings, short, levels))


def is_padded_once(pyramid: Pyramid) -> bool:
    """Whether the signal was padded once for all levels, rather than level by level."""
    spec = spec_of(pyramid.origin)
    return spec is not None and spec.padding != "edge"


def without_padding(
    counted: Tensor | None, pyramid: Pyramid, finest: Finest, magnitudes: Tensor
) -> Tensor | None:
    """Clear the positions that lie in padding from the mask `counted`. None means all count."""
    if pyramid.size is None or not is_padded_once(pyramid):
        return counted
    for axis, length in enumerate(pyramid.size, start=-len(pyramid.size)):
        starts = finest.stride * torch.arange(magnitudes.shape[axis], device=magnitudes.device)
        is_inside = (starts < length).view(-1, *[1] * (-1 - axis))
        counted = is_inside if counted is None else counted & is_inside
    return counted if counted is None else counted.expand_as(magnitudes)


def finest_magnitudes(pyramid: Pyramid, finest: Finest, axes: int, leading: int) -> Tensor:
    """Return the chosen bands' magnitudes, as (*leading, bands and sides, *size)."""
    parts = parts_of(finest_level(pyramid)[1])
    return magnitude(chosen_from(parts, finest, axes, leading)).flatten(leading, -axes - 1)


def parts_of(bands: Tensor) -> Tensor:
    """Return bands with a last axis of real parts: two if they are complex, or else one."""
    return as_parts(bands) if bands.is_complex() else bands.unsqueeze(-1)


def last_axes(axes: int) -> tuple[int, ...]:
    return tuple(range(-axes, 0))


def chosen_from(parts: Tensor, finest: Finest, axes: int, leading: int) -> Tensor:
    """Stack the chosen bands, without their margins, along an axis after the leading ones."""
    for axis, length in enumerate(size_of(parts, axes + 1)[:-1], start=-axes - 1):
        if finest.margin and length > 2 * finest.margin:
            parts = parts.narrow(axis, finest.margin, length - 2 * finest.margin)
    if finest.count > 1:
        return torch.stack([parts.select(-axes - 2, band) for band in finest.chosen], leading)
    return parts.unsqueeze(leading)


def noisy_places(
    pyramid: Pyramid, finest: Finest, magnitudes: Tensor, axes: int, leading: int
) -> Tensor | None:
    """Return a mask of the coefficients far from any constant region, or None for all of them."""
    lowpass, magnitudes = pyramid.lowpass.detach(), magnitudes.detach()
    lowpass = as_parts(lowpass) if lowpass.is_complex() else lowpass
    level = lowpass.abs().flatten(leading).amax(-1).to(magnitudes.dtype)
    share = finest.leak + _ROUNDING_ERRORS * torch.finfo(magnitudes.dtype).eps
    floor = (share * level).reshape(*level.shape, *[1] * (axes + 1))
    is_constant = magnitudes.amax(leading, keepdim=True) <= floor
    if is_readable(is_constant) and not is_constant.any():
        return None
    for axis in range(-axes, 0):
        is_constant = _dilated(is_constant, axis, finest.reach)
    constant_share = is_constant.to(magnitudes.dtype).mean(last_axes(axes), keepdim=True)
    return ~is_constant | (constant_share > 1 - _LEAST_NOISY_SHARE)


def _dilated(mask: Tensor, axis: int, reach: int) -> Tensor:
    """Dilate a boolean mask by `reach` positions to each side, along one axis."""
    mask, covered = pad(mask, (0, 0) * (-1 - axis) + (reach, reach)), 1
    while covered <= 2 * reach:
        shift = min(covered, 2 * reach + 1 - covered)
        length = mask.shape[axis] - shift
        mask = mask.narrow(axis, 0, length) | mask.narrow(axis, shift, length)
        covered += shift
    return mask


@cached_for_compiler
def _finest_from_wavelets(origin: str, level: int, is_complex: bool) -> tuple[Any, ...]:
    """Return the fields of `Finest` far from any border, as a plain tuple for compiled code."""
    transform, spec = transform_from_origin(origin), known_spec(origin)
    table, stride = transform.band_table(), transform.sizes.stride(level)
    chosen, ends, noise = _by_falling_frequency(table)[0], table.support(level), table.noise(level)
    # Half of a wavelet, and a little more for the coefficients that see mostly the edge.
    reach = (ends[1] - ends[0] if ends else _COEFFICIENTS * stride) // 2 + 2 * stride
    variances = np.array([noise[band].variances for band in chosen])
    is_extended = not spec.is_dual_tree and spec.mode not in (None, "periodization")
    return (
        chosen,
        transform.bands,
        _median_under_unit_noise(variances, is_complex, transform.real),
        2 * max(noise[band].leak for band in chosen),
        reach // (1 if spec.is_undecimated else stride),
        stride,
        ends is None,
        int((transform.span - 2) * (1 - 2**-level)) if is_extended else 0,
    )


@cached_for_compiler
def unit_medians(origin: str, levels: int, is_complex: bool) -> tuple[tuple[float, ...], ...]:
    """Return the median magnitude of each band of each level, under unit white noise."""
    transform = transform_from_origin(origin)
    return tuple(
        tuple(
            _median_under_unit_noise(np.array([band.variances]), is_complex, transform.real)
            for band in transform.band_table().noise(level + 1)
        )
        for level in range(levels)
    )


def _by_falling_frequency(table: BandTable) -> list[tuple[int, ...]]:
    """Group a level's bands by their nominal frequency, highest first."""
    squares = [sum((2 * k + 1) ** 2 for k, _ in band) for band in table.keys]
    return [
        tuple([band for band, own in enumerate(squares) if own == square])
        for square in sorted(set(squares), reverse=True)
    ]


@cached_for_compiler
def _finest_from_trial(
    origin: str, level: int, is_complex: bool, short: Shape, levels: int
) -> tuple[Any, ...]:
    """Return the fields of `Finest` for a signal with short axes, measured on seeded noise.

    The border of a short axis can take much or all of the noise out of a band. Bands of lower
    frequency are then chosen.
    """
    usual = Finest(*_finest_from_wavelets(origin, level, is_complex))
    # A small signal has too few coefficients to leave any out.
    usual = usual._replace(margin=0) if all(short) else usual
    transform = transform_from_origin(origin)
    multiple, axes = transform.multiple(levels), len(short)
    size = [n or max(2 * _COEFFICIENTS * usual.stride, multiple) for n in short]
    wanted = -(-_TRIAL_COEFFICIENTS // math.prod(transform.sizes.band(size, level)))
    most = _MOST_TRIAL_SAMPLES // math.prod(rounded_up(size, multiple))
    planes = min(wanted * 2 ** short.count(0), most)

    @own_work()
    def tried() -> Finest:
        noise = torch.randn(
            planes, *size, 2, generator=torch.Generator().manual_seed(0), dtype=torch.float32
        )
        x = torch.view_as_complex(noise) if is_complex else noise[..., 0]
        others = [other for other in range(1, levels + 1) if other != level]
        pyramid = calls.forward(transform, x, levels, others, False, last_axes(axes))

        def median_of(chosen: tuple[int, ...]) -> float:
            finest = usual._replace(chosen=chosen)
            values = finest_magnitudes(pyramid, finest, axes, 1)
            counted = noisy_places(pyramid, finest, values, axes, 1)
            if (counted := without_padding(counted, pyramid, finest, values)) is not None:
                values = values.where(counted, math.nan)
            for axis in [axis for axis in last_axes(axes) if not short[axis]]:
                values = values.narrow(axis, values.shape[axis] // 4, values.shape[axis] // 2)
            return values.nanmedian().item()

        groups = _by_falling_frequency(transform.band_table())
        for share, bands in itertools.product(_LEAST_SHARES, groups):
            least = share * usual.unit_median
            if chosen := tuple([band for band in bands if median_of((band,)) > least]):
                return usual._replace(chosen=chosen, unit_median=median_of(chosen))
        return usual

    return tuple(in_clean_thread(tried) if planes else usual)


def _median_under_unit_noise(variances: np.ndarray, is_complex: bool, is_real: bool) -> float:
    """Return the median magnitude of coefficients whose parts have these variances, (bands, 2)."""
    if is_complex:
        variances = np.repeat(variances.sum(1, keepdims=True) / (1 if is_real else 2), 2, 1)
    # The share of magnitudes above a value has no closed form, so bisect for the median.
    angles = np.pi * (np.arange(256) + 0.5) / 512
    along_angles = variances @ np.stack([np.cos(angles), np.sin(angles)]) ** 2
    low, high = 0.0, 3 * variances.max() ** 0.5
    for _ in range(50):
        middle = (low + high) / 2
        share_above = np.exp(-(middle**2) / (2 * along_angles)).mean()
        low, high = (middle, high) if share_above > 0.5 else (low, middle)
    return float(low)
