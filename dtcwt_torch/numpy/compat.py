"""The transforms as functions, under the names of Kingsbury's MATLAB toolbox."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from ._transforms import Array, Filters, Pyramid, Transform1d, Transform2d, Transform3d
from .defaults import DEFAULT_BIORT, DEFAULT_QSHIFT

__all__ = [
    "dtwaveifm",
    "dtwaveifm2",
    "dtwaveifm2b",
    "dtwaveifm3",
    "dtwavexfm",
    "dtwavexfm2",
    "dtwavexfm2b",
    "dtwavexfm3",
]


def dtwavexfm(
    X: ArrayLike,
    nlevels: int = 3,
    biort: Filters = DEFAULT_BIORT,
    qshift: Filters = DEFAULT_QSHIFT,
    include_scale: bool = False,
) -> tuple[Any, ...]:
    """Run `Transform1d.forward`, and return `(Yl, Yh)`, then `Yscale` if `include_scale`."""
    return _unpacked(Transform1d(biort, qshift).forward(X, nlevels, include_scale))


def dtwaveifm(
    Yl: ArrayLike,
    Yh: Sequence[ArrayLike | None],
    biort: Filters = DEFAULT_BIORT,
    qshift: Filters = DEFAULT_QSHIFT,
    gain_mask: ArrayLike | None = None,
) -> Array:
    """The inverse of `dtwavexfm`."""
    return Transform1d(biort, qshift).inverse(Pyramid(Yl, Yh), gain_mask)


def dtwavexfm2(
    X: ArrayLike,
    nlevels: int = 3,
    biort: Filters = DEFAULT_BIORT,
    qshift: Filters = DEFAULT_QSHIFT,
    include_scale: bool = False,
) -> tuple[Any, ...]:
    """Run `Transform2d.forward`, and return `(Yl, Yh)`, then `Yscale` if `include_scale`."""
    return _unpacked(Transform2d(biort, qshift).forward(X, nlevels, include_scale))


def dtwaveifm2(
    Yl: ArrayLike,
    Yh: Sequence[ArrayLike | None],
    biort: Filters = DEFAULT_BIORT,
    qshift: Filters = DEFAULT_QSHIFT,
    gain_mask: ArrayLike | None = None,
) -> Array:
    """The inverse of `dtwavexfm2`."""
    return Transform2d(biort, qshift).inverse(Pyramid(Yl, Yh), gain_mask)


def dtwavexfm3(
    X: ArrayLike,
    nlevels: int = 3,
    biort: Filters = DEFAULT_BIORT,
    qshift: Filters = DEFAULT_QSHIFT,
    include_scale: bool = False,
    ext_mode: int = 4,
    discard_level_1: bool = False,
) -> tuple[Any, ...]:
    """Run `Transform3d.forward`, and return `(Yl, Yh)`, then `Yscale` if `include_scale`."""
    return _unpacked(
        Transform3d(biort, qshift, ext_mode).forward(X, nlevels, include_scale, discard_level_1)
    )


def dtwaveifm3(
    Yl: ArrayLike,
    Yh: Sequence[ArrayLike | None],
    biort: Filters = DEFAULT_BIORT,
    qshift: Filters = DEFAULT_QSHIFT,
    ext_mode: int = 4,
) -> Array:
    """The inverse of `dtwavexfm3`."""
    return Transform3d(biort, qshift, ext_mode).inverse(Pyramid(Yl, Yh))


# The toolbox has separate functions for filters with a band-pass. Here the usual ones take them.
dtwavexfm2b, dtwaveifm2b = dtwavexfm2, dtwaveifm2


def _unpacked(pyramid: Pyramid) -> tuple[Any, ...]:
    both = pyramid.lowpass, pyramid.highpasses
    return both if pyramid.scales is None else (*both, pyramid.scales)
