"""Every transform as a function. The layer of the same name documents the arguments."""

from collections.abc import Iterable

from torch import Tensor

from .filters._named import BiortLike, QShiftLike, WaveletLike
from .transforms.coefficients import Coefficients, Size
from .transforms.entry import entry_point
from .transforms.learnable import LearnableQShift, dual_tree
from .transforms.orthoconjugate import orthoconjugate
from .transforms.packet import packet
from .transforms.pyramid import Pyramid
from .transforms.spectral import Fourier

__all__ = [
    "dtcwt1d",
    "dtcwt2d",
    "dtcwt3d",
    "fourier_dtcwt1d",
    "fourier_dtcwt2d",
    "idtcwt1d",
    "idtcwt2d",
    "idtcwt3d",
    "ifourier_dtcwt1d",
    "ifourier_dtcwt2d",
    "iorthoconjugate1d",
    "iorthoconjugate2d",
    "ipacket_dtcwt1d",
    "ipacket_dtcwt2d",
    "orthoconjugate1d",
    "orthoconjugate2d",
    "packet_dtcwt1d",
    "packet_dtcwt2d",
]


@entry_point
def dtcwt1d(
    x: Tensor,
    levels: int = 3,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
) -> Pyramid:
    """The DT-CWT of `(..., L)`. See `DTCWT1d`."""
    transform = dual_tree(1, biort, qshift, mode)
    return transform.forward(x, levels, skip_levels, keep_lowpasses)


@entry_point
def idtcwt1d(
    coefficients: Coefficients,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    size: Size = None,
) -> Tensor:
    """The inverse of `dtcwt1d`."""
    return dual_tree(1, biort, qshift, mode).inverse(coefficients, size)


@entry_point
def dtcwt2d(
    x: Tensor,
    levels: int = 3,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
) -> Pyramid:
    """The DT-CWT of `(..., H, W)`. See `DTCWT2d`."""
    transform = dual_tree(2, biort, qshift, mode)
    return transform.forward(x, levels, skip_levels, keep_lowpasses)


@entry_point
def idtcwt2d(
    coefficients: Coefficients,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    size: Size = None,
) -> Tensor:
    """The inverse of `dtcwt2d`."""
    return dual_tree(2, biort, qshift, mode).inverse(coefficients, size)


@entry_point
def dtcwt3d(
    x: Tensor,
    levels: int = 3,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
) -> Pyramid:
    """The DT-CWT of `(..., D, H, W)`. See `DTCWT3d`."""
    transform = dual_tree(3, biort, qshift, mode)
    return transform.forward(x, levels, skip_levels, keep_lowpasses)


@entry_point
def idtcwt3d(
    coefficients: Coefficients,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    size: Size = None,
) -> Tensor:
    """The inverse of `dtcwt3d`."""
    return dual_tree(3, biort, qshift, mode).inverse(coefficients, size)


@entry_point
def packet_dtcwt1d(
    x: Tensor,
    levels: int = 2,
    bands: int = 4,
    qshift: QShiftLike = "qshift_b",
    extension: WaveletLike | None = None,
    mode: str = "periodic",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
) -> Pyramid:
    """The M-band DT-CWT of `(..., L)`. See `PacketDTCWT1d`."""
    transform = packet(1, bands, qshift, extension, mode, real=False)
    return transform.forward(x, levels, skip_levels, keep_lowpasses)


@entry_point
def ipacket_dtcwt1d(
    coefficients: Coefficients,
    bands: int = 4,
    qshift: QShiftLike = "qshift_b",
    extension: WaveletLike | None = None,
    mode: str = "periodic",
    *,
    size: Size = None,
) -> Tensor:
    """The inverse of `packet_dtcwt1d`."""
    return packet(1, bands, qshift, extension, mode, real=False).inverse(coefficients, size)


@entry_point
def packet_dtcwt2d(
    x: Tensor,
    levels: int = 2,
    bands: int = 4,
    qshift: QShiftLike = "qshift_b",
    extension: WaveletLike | None = None,
    mode: str = "periodic",
    *,
    real: bool = False,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
) -> Pyramid:
    """The M-band DT-CWT of `(..., H, W)`. See `PacketDTCWT2d`."""
    transform = packet(2, bands, qshift, extension, mode, real)
    return transform.forward(x, levels, skip_levels, keep_lowpasses)


@entry_point
def ipacket_dtcwt2d(
    coefficients: Coefficients,
    bands: int = 4,
    qshift: QShiftLike = "qshift_b",
    extension: WaveletLike | None = None,
    mode: str = "periodic",
    *,
    real: bool = False,
    size: Size = None,
) -> Tensor:
    """The inverse of `packet_dtcwt2d`."""
    return packet(2, bands, qshift, extension, mode, real).inverse(coefficients, size)


@entry_point
def fourier_dtcwt1d(
    x: Tensor,
    levels: int = 3,
    wavelet: WaveletLike = "butterworth3",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
) -> Pyramid:
    """The frequency-domain DT-CWT of `(..., L)`. See `FourierDTCWT1d`."""
    transform = Fourier(1, wavelet)
    return transform.forward(x, levels, skip_levels, keep_lowpasses)


@entry_point
def ifourier_dtcwt1d(
    coefficients: Coefficients, wavelet: WaveletLike = "butterworth3", *, size: Size = None
) -> Tensor:
    """The inverse of `fourier_dtcwt1d`."""
    return Fourier(1, wavelet).inverse(coefficients, size)


@entry_point
def fourier_dtcwt2d(
    x: Tensor,
    levels: int = 3,
    wavelet: WaveletLike = "butterworth3",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
) -> Pyramid:
    """The frequency-domain DT-CWT of `(..., H, W)`. See `FourierDTCWT2d`."""
    transform = Fourier(2, wavelet)
    return transform.forward(x, levels, skip_levels, keep_lowpasses)


@entry_point
def ifourier_dtcwt2d(
    coefficients: Coefficients, wavelet: WaveletLike = "butterworth3", *, size: Size = None
) -> Tensor:
    """The inverse of `fourier_dtcwt2d`."""
    return Fourier(2, wavelet).inverse(coefficients, size)


@entry_point
def orthoconjugate1d(
    x: Tensor,
    levels: int = 3,
    wavelet: WaveletLike = "db5",
    projection: str = "d10",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
) -> Pyramid:
    """The orthoconjugate transform of `(..., L)`. See `Orthoconjugate1d`."""
    transform = orthoconjugate(1, wavelet, projection)
    return transform.forward(x, levels, skip_levels, keep_lowpasses)


@entry_point
def iorthoconjugate1d(
    coefficients: Coefficients,
    wavelet: WaveletLike = "db5",
    projection: str = "d10",
    *,
    size: Size = None,
) -> Tensor:
    """The inverse of `orthoconjugate1d`."""
    return orthoconjugate(1, wavelet, projection).inverse(coefficients, size)


@entry_point
def orthoconjugate2d(
    x: Tensor,
    levels: int = 3,
    wavelet: WaveletLike = "db5",
    projection: str = "d10",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
) -> Pyramid:
    """The orthoconjugate transform of `(..., H, W)`. See `Orthoconjugate2d`."""
    transform = orthoconjugate(2, wavelet, projection)
    return transform.forward(x, levels, skip_levels, keep_lowpasses)


@entry_point
def iorthoconjugate2d(
    coefficients: Coefficients,
    wavelet: WaveletLike = "db5",
    projection: str = "d10",
    *,
    size: Size = None,
) -> Tensor:
    """The inverse of `orthoconjugate2d`."""
    return orthoconjugate(2, wavelet, projection).inverse(coefficients, size)
