"""The level of white noise in a signal, from the median of its finest bands."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .._torch import Shape, releases
from .._torch.modes import Mode, current_mode, is_transformed
from ..backends.cache import static
from ..backends.constants import constant, in_clean_thread
from ..backends.memory import is_readable, size_of
from ..families.kingsbury import Kingsbury
from ..families.origins import spectral_transform_of, with_the_wavelets_of
from ..families.spectral import SpectralTransform
from ..ops.base import spread
from ..ops.magnitude import magnitude
from ..ops.registration import Operator, Settings
from ..transforms import calls
from ..transforms.atoms import atoms
from ..transforms.axes import to_last
from ..transforms.coefficients import as_pyramid
from ..transforms.entry import entry_point
from ..transforms.origin import parsed_origin
from ..transforms.pyramid import Pyramid, signal_rank
from ..transforms.recording import as_parts
from . import medians

_COEFFICIENTS = 16
# Over a constant, a band is within so many rounding errors of the lowpass.
_ROUNDING_ERRORS = 8
# What varies in less than this share of a signal is taken for its edges, and not for noise.
_LEAST_NOISY_SHARE = 1 / 32


class _Finest(NamedTuple):
    """The bands of highest frequency in one level.

    Attributes:
        chosen: Their numbers, among `count` bands.
        unit_median: Their median magnitude under noise of unit variance.
        leak: The most that they give for a constant of 1.
        reach: How many positions away a coefficient can share samples with another.
        stride: The samples for each position.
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


@entry_point
def estimate_sigma(pyramid: Pyramid) -> Tensor:
    """The standard deviation of white Gaussian noise in a signal, for each of its leading indices.

    It is the median magnitude of the bands of highest frequency, over what unit noise gives there.
    Few coefficients of those bands owe much to the signal, so the median passes over them, as in
    Donoho and Johnstone, "Ideal spatial adaptation by wavelet shrinkage". Fine texture counts as
    noise. Constant regions, such as a masked background, hold no noise and are left out. Of a
    complex signal it gives that of each part.

    Args:
        pyramid: From any forward layer. Its finest level that was not skipped is used.

    Example:
        >>> import dtcwt_torch as dt
        >>> noisy = 0.3 * torch.randn(4, 3, 128, 128)
        >>> sigma = estimate_sigma(dt.DTCWT2d()(noisy))
        >>> sigma.shape, bool((sigma - 0.3).abs().max() < 0.02)
        (torch.Size([4, 3]), True)
    """
    return sigma_in_passing(pyramid, None)


def sigma_in_passing(pyramid: Pyramid, levels: list[Tensor | None] | None) -> Tensor:
    """`estimate_sigma`, for a rule that is about to shrink the pyramid's `levels`.

    Only one coefficient of a plane has a share in its estimate. The finest level is replaced by
    an alias that adds that gradient to the rule's, which spares a second one of the full size.
    """
    pyramid = as_pyramid(pyramid, None)
    rank = signal_rank(pyramid)
    leading, axes = rank - len(pyramid.size or ()), len(pyramid.size or ())
    if all(h is None for h in pyramid.highpasses):
        raise ValueError("this pyramid has no bands, from which to estimate the noise")
    if pyramid.dim is not None:
        pyramid = pyramid.map(lambda t: to_last(t, pyramid.dim, rank)).replace(dim=None)
    level, bands = _finest_level(pyramid)
    unit = _finest_of(pyramid, axes).unit_median
    # Where reading values is free, the median is found first, and then picked from the bands.
    if is_readable(bands):
        places = _places(pyramid.detach(), axes, leading)
    elif _is_compiled_on_the_cpu(bands):
        kept = [t.detach() for t in (pyramid.lowpass, *pyramid.highpasses) if t is not None]
        present = tuple([h is not None for h in pyramid.highpasses])
        (places,) = _PLACES(kept, (pyramid.origin, present, axes, leading), ())
    else:
        return medians.median(*_candidates(pyramid, axes, leading), leading) / unit
    if levels is None:
        return magnitude(medians.picked(_parts(bands), places)) / unit
    levels[level - 1], picked = medians.PickedInPassing.apply(levels[level - 1], places)
    return magnitude(picked) / unit


def _is_compiled_on_the_cpu(x: Tensor) -> bool:
    """By a compiler that can be trusted with the gradient of a picked coefficient."""
    is_compiled = current_mode() is Mode.COMPILE and not is_transformed()
    return is_compiled and x.is_cpu and not releases.compiler_loses_repeated_indices(x)


def _places(pyramid: Pyramid, axes: int, leading: int) -> Tensor:
    """Where each plane's median lies among all the coefficients of its finest level."""
    _, bands = _finest_level(pyramid)
    numbers = _numbered(_finest_of(pyramid, axes), bands.shape[leading:], axes, bands.device)
    return numbers[medians.place_of(*_candidates(pyramid, axes, leading), leading)]


def _places_at_run_time(inputs: Sequence[Tensor], settings: Settings, _: Shape) -> list[Tensor]:
    origin, present, axes, leading = settings
    pyramid = Pyramid(inputs[0], spread(inputs[1:], present), origin=origin)
    return [_places(pyramid, axes, leading).clone()]


# Compiled code cannot read values, but an operator that it calls can.
_PLACES = Operator("median_places")
_PLACES.register(
    real=_places_at_run_time,
    fake=lambda x, settings, _: [x[0].new_empty(x[0].shape[: settings[-1]], dtype=torch.int64)],
)


def _candidates(pyramid: Pyramid, axes: int, leading: int) -> tuple[Tensor, Tensor | None]:
    """The finest magnitudes, and which of them count."""
    finest, magnitudes = _finest_magnitudes(pyramid, axes, leading)
    if finest.is_spectral and pyramid.origin and all(h is not None for h in pyramid.highpasses):
        # Their wavelets may never reach zero, so short ones look for the constant regions.
        bare = pyramid.detach().replace(size=None)
        signal = calls.inverse(spectral_transform_of(pyramid.origin), bare, None, None)
        depth = finest.stride.bit_length() - 1
        short = Kingsbury(axes, "near_sym_a", "qshift_a", "symmetric")
        pyramid = calls.forward(short, signal, depth, tuple(range(1, depth)), False, _last(axes))
        noisy = _noisy_places(pyramid, *_finest_magnitudes(pyramid, axes, leading), axes, leading)
    else:
        noisy = _noisy_places(pyramid, finest, magnitudes, axes, leading)
    return magnitudes, noisy


def _last(axes: int) -> tuple[int, ...]:
    return tuple(range(-axes, 0))


def _finest_of(pyramid: Pyramid, axes: int) -> _Finest:
    origin = pyramid.origin or f"DTCWT{axes}d(biort=near_sym_a, qshift=qshift_a, mode=symmetric)"
    return _Finest(*_described(origin, _finest_level(pyramid)[0], pyramid.lowpass.is_complex()))


def _finest_magnitudes(pyramid: Pyramid, axes: int, leading: int) -> tuple[_Finest, Tensor]:
    """The magnitudes are (*leading, bands and sides, *size)."""
    finest, (_, bands) = _finest_of(pyramid, axes), _finest_level(pyramid)
    magnitudes = magnitude(_chosen(_parts(bands), finest, axes, leading))
    return finest, magnitudes.flatten(leading, -axes - 1)


def _finest_level(pyramid: Pyramid) -> tuple[int, Tensor]:
    return next((j, h) for j, h in enumerate(pyramid.highpasses, start=1) if h is not None)


def _parts(bands: Tensor) -> Tensor:
    return as_parts(bands) if bands.is_complex() else bands.unsqueeze(-1)


def _chosen(parts: Tensor, finest: _Finest, axes: int, leading: int) -> Tensor:
    """Those that count, with an axis for their bands after the leading ones."""
    for axis, length in enumerate(size_of(parts, axes + 1)[:-1], start=-axes - 1):
        if finest.margin and length > 2 * finest.margin:
            parts = parts.narrow(axis, finest.margin, length - 2 * finest.margin)
    if finest.count > 1:
        return torch.stack([parts.select(-axes - 2, band) for band in finest.chosen], leading)
    return parts.unsqueeze(leading)


@constant
def _numbered(finest: _Finest, shape: Shape, axes: int, device: torch.device) -> Tensor:
    """Where each of the chosen coefficients of a plane lies among all its bands, of this shape."""
    numbers = torch.arange(math.prod(shape), device=device).view(*shape, 1)
    return _chosen(numbers, finest, axes, 0).flatten()


def _noisy_places(
    pyramid: Pyramid, finest: _Finest, magnitudes: Tensor, axes: int, leading: int
) -> Tensor | None:
    """Where a coefficient is well away from any constant region. None means everywhere."""
    lowpass, magnitudes = pyramid.lowpass.detach(), magnitudes.detach()
    lowpass = as_parts(lowpass) if lowpass.is_complex() else lowpass
    level = lowpass.abs().flatten(leading).amax(-1).to(magnitudes.dtype)
    share = finest.leak + _ROUNDING_ERRORS * torch.finfo(magnitudes.dtype).eps
    floor = (share * level).reshape(*level.shape, *[1] * (axes + 1))
    is_constant = magnitudes.amax(leading, keepdim=True) <= floor
    if is_readable(is_constant) and not is_constant.any():
        return None
    for axis in range(-axes, 0):
        is_constant = _grown(is_constant, axis, finest.reach)
    constant_share = is_constant.to(magnitudes.dtype).mean(_last(axes), keepdim=True)
    return ~is_constant | (constant_share > 1 - _LEAST_NOISY_SHARE)


def _grown(mask: Tensor, axis: int, reach: int) -> Tensor:
    """True within `reach` of where the mask is, along an axis."""
    mask, covered = pad(mask, (0, 0) * (-1 - axis) + (reach, reach)), 1
    while covered <= 2 * reach:
        shift = min(covered, 2 * reach + 1 - covered)
        length = mask.shape[axis] - shift
        mask = mask.narrow(axis, 0, length) | mask.narrow(axis, shift, length)
        covered += shift
    return mask


@static
def _described(origin: str, level: int, is_complex: bool) -> tuple[Any, ...]:
    """The fields of `_Finest`, as the plain tuple that compiled code can take."""
    transform, described = with_the_wavelets_of(origin), parsed_origin(origin)
    assert described is not None
    frequencies = np.array(transform.centre_frequencies(level))
    chosen = np.flatnonzero(np.isclose(frequencies, frequencies.max()))
    found = in_clean_thread(lambda: atoms(transform, level, _COEFFICIENTS).numpy())[chosen]
    stride, sizes = transform.sizes.stride(level), np.abs(found)
    seen = np.flatnonzero(sizes.reshape(-1, sizes.shape[-1]).max(0) > 1e-7 * sizes.max())
    # Half of a wavelet, and a little more for the coefficients that see mostly the edge.
    reach = ((seen[-1] - seen[0]) // 2 + 2 * stride) // (1 if described.is_undecimated else stride)
    found = found.reshape(len(chosen), -1)
    mode = described.settings.get("mode", "periodization")
    is_extended = not transform.is_dual_tree and mode != "periodization"
    return (
        tuple(chosen.tolist()),
        transform.bands,
        _median_under_unit_noise(found, is_complex, transform.real),
        2 * float(np.abs(found.sum(1)).max()),
        int(reach),
        stride,
        isinstance(transform, SpectralTransform),
        int((transform.span - 2) * (1 - 2**-level)) if is_extended else 0,
    )


def _median_under_unit_noise(found: np.ndarray, is_complex: bool, is_real: bool) -> float:
    """Of the magnitudes of the coefficients that have these wavelets."""
    parts = np.stack([found.real, found.imag], 1)
    # The two parts of a coefficient need not be equally strong, or independent.
    variances = np.linalg.eigvalsh(parts @ parts.swapaxes(1, 2))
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
