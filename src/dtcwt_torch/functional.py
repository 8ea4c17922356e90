"""Every transform as a function. The layer of the same name documents the arguments."""

from collections.abc import Iterable

from torch import Tensor

from .filters import Biorthogonal, QShift
from .transforms.coefficients import Coefficients, Size
from .transforms.kingsbury import kingsbury
from .transforms.pyramid import Pyramid

__all__ = ["dtcwt1d", "dtcwt2d", "dtcwt3d", "idtcwt1d", "idtcwt2d", "idtcwt3d"]


def dtcwt1d(
    x: Tensor,
    levels: int = 3,
    biort: str | Biorthogonal = "near_sym_a",
    qshift: str | QShift = "qshift_a",
    mode: str = "symmetric",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
) -> Pyramid:
    """The DT-CWT of `(..., L)`. See `DTCWT1d`."""
    return kingsbury(1, biort, qshift, mode).forward(x, levels, skip_levels, keep_lowpasses)


def idtcwt1d(
    coefficients: Coefficients,
    biort: str | Biorthogonal = "near_sym_a",
    qshift: str | QShift = "qshift_a",
    mode: str = "symmetric",
    *,
    size: Size = None,
) -> Tensor:
    """The inverse of `dtcwt1d`. See `IDTCWT1d`."""
    return kingsbury(1, biort, qshift, mode).inverse(coefficients, size)


def dtcwt2d(
    x: Tensor,
    levels: int = 3,
    biort: str | Biorthogonal = "near_sym_a",
    qshift: str | QShift = "qshift_a",
    mode: str = "symmetric",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
) -> Pyramid:
    """The DT-CWT of `(..., H, W)`. See `DTCWT2d`."""
    return kingsbury(2, biort, qshift, mode).forward(x, levels, skip_levels, keep_lowpasses)


def idtcwt2d(
    coefficients: Coefficients,
    biort: str | Biorthogonal = "near_sym_a",
    qshift: str | QShift = "qshift_a",
    mode: str = "symmetric",
    *,
    size: Size = None,
) -> Tensor:
    """The inverse of `dtcwt2d`. See `IDTCWT2d`."""
    return kingsbury(2, biort, qshift, mode).inverse(coefficients, size)


def dtcwt3d(
    x: Tensor,
    levels: int = 3,
    biort: str | Biorthogonal = "near_sym_a",
    qshift: str | QShift = "qshift_a",
    mode: str = "symmetric",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
) -> Pyramid:
    """The DT-CWT of `(..., D, H, W)`. See `DTCWT3d`."""
    return kingsbury(3, biort, qshift, mode).forward(x, levels, skip_levels, keep_lowpasses)


def idtcwt3d(
    coefficients: Coefficients,
    biort: str | Biorthogonal = "near_sym_a",
    qshift: str | QShift = "qshift_a",
    mode: str = "symmetric",
    *,
    size: Size = None,
) -> Tensor:
    """The inverse of `dtcwt3d`. See `IDTCWT3d`."""
    return kingsbury(3, biort, qshift, mode).inverse(coefficients, size)
