"""The real DWT and its undecimated form, as functions."""

from collections.abc import Iterable

from torch import Tensor

from ..families.dwt import Dwt, UndecimatedDwt
from ..filters._banks import BankLike
from ..transforms import calls
from ..transforms.axes import Dim
from ..transforms.coefficients import Coefficients, Size
from ..transforms.entry import entry_point_with_shortcuts
from ..transforms.pyramid import Pyramid


@entry_point_with_shortcuts
def dwt1d(
    x: Tensor,
    levels: int = 3,
    wavelet: BankLike = "db4",
    mode: str = "symmetric",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
) -> Pyramid:
    """The real DWT of `(..., L)`. See `DWT1d`."""
    return calls.forward(Dwt(1, wavelet, mode), x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def idwt1d(
    coefficients: Coefficients,
    wavelet: BankLike = "db4",
    mode: str = "symmetric",
    *,
    size: Size = None,
    dim: Dim = None,
) -> Tensor:
    """The inverse of `dwt1d`."""
    return calls.inverse(Dwt(1, wavelet, mode), coefficients, size, dim)


@entry_point_with_shortcuts
def dwt2d(
    x: Tensor,
    levels: int = 3,
    wavelet: BankLike = "db4",
    mode: str = "symmetric",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
) -> Pyramid:
    """The real DWT of `(..., H, W)`. See `DWT2d`."""
    return calls.forward(Dwt(2, wavelet, mode), x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def idwt2d(
    coefficients: Coefficients,
    wavelet: BankLike = "db4",
    mode: str = "symmetric",
    *,
    size: Size = None,
    dim: Dim = None,
) -> Tensor:
    """The inverse of `dwt2d`."""
    return calls.inverse(Dwt(2, wavelet, mode), coefficients, size, dim)


@entry_point_with_shortcuts
def dwt3d(
    x: Tensor,
    levels: int = 3,
    wavelet: BankLike = "db4",
    mode: str = "symmetric",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
) -> Pyramid:
    """The real DWT of `(..., D, H, W)`. See `DWT3d`."""
    return calls.forward(Dwt(3, wavelet, mode), x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def idwt3d(
    coefficients: Coefficients,
    wavelet: BankLike = "db4",
    mode: str = "symmetric",
    *,
    size: Size = None,
    dim: Dim = None,
) -> Tensor:
    """The inverse of `dwt3d`."""
    return calls.inverse(Dwt(3, wavelet, mode), coefficients, size, dim)


@entry_point_with_shortcuts
def undecimated_dwt1d(
    x: Tensor,
    levels: int = 3,
    wavelet: BankLike = "db4",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
) -> Pyramid:
    """The stationary wavelet transform of `(..., L)`. See `UndecimatedDWT1d`."""
    return calls.forward(UndecimatedDwt(1, wavelet), x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def iundecimated_dwt1d(
    coefficients: Coefficients, wavelet: BankLike = "db4", *, size: Size = None, dim: Dim = None
) -> Tensor:
    """The inverse of `undecimated_dwt1d`."""
    return calls.inverse(UndecimatedDwt(1, wavelet), coefficients, size, dim)


@entry_point_with_shortcuts
def undecimated_dwt2d(
    x: Tensor,
    levels: int = 3,
    wavelet: BankLike = "db4",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
) -> Pyramid:
    """The stationary wavelet transform of `(..., H, W)`. See `UndecimatedDWT2d`."""
    return calls.forward(UndecimatedDwt(2, wavelet), x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def iundecimated_dwt2d(
    coefficients: Coefficients, wavelet: BankLike = "db4", *, size: Size = None, dim: Dim = None
) -> Tensor:
    """The inverse of `undecimated_dwt2d`."""
    return calls.inverse(UndecimatedDwt(2, wavelet), coefficients, size, dim)


@entry_point_with_shortcuts
def undecimated_dwt3d(
    x: Tensor,
    levels: int = 3,
    wavelet: BankLike = "db4",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
) -> Pyramid:
    """The stationary wavelet transform of `(..., D, H, W)`. See `UndecimatedDWT3d`."""
    return calls.forward(UndecimatedDwt(3, wavelet), x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def iundecimated_dwt3d(
    coefficients: Coefficients, wavelet: BankLike = "db4", *, size: Size = None, dim: Dim = None
) -> Tensor:
    """The inverse of `undecimated_dwt3d`."""
    return calls.inverse(UndecimatedDwt(3, wavelet), coefficients, size, dim)
