"""The complex wavelet transforms and their inverses, as functions."""

from collections.abc import Iterable

from torch import Tensor

from ..families.fourier import Fourier
from ..families.learnable import dual_tree
from ..families.orthoconjugate import orthoconjugate
from ..families.packet import packet
from ..families.undecimated import undecimated
from ..filters._named import BiortLike, QShiftLike, WaveletLike
from ..nn import LearnableQShift
from ..transforms import calls
from ..transforms.axes import Dim
from ..transforms.coefficients import Coefficients, Size
from ..transforms.entry import entry_point_with_shortcuts
from ..transforms.pyramid import Pyramid


@entry_point_with_shortcuts
def dtcwt1d(
    x: Tensor,
    levels: int = 3,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
    padding: str = "edge",
) -> Pyramid:
    """The DT-CWT of `(..., L)`. See `DTCWT1d`."""
    transform = dual_tree(1, biort, qshift, mode).with_padding(padding)
    return calls.forward(transform, x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def idtcwt1d(
    coefficients: Coefficients,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    size: Size = None,
    dim: Dim = None,
    padding: str = "edge",
) -> Tensor:
    """The inverse of `dtcwt1d`."""
    transform = dual_tree(1, biort, qshift, mode).with_padding(padding)
    return calls.inverse(transform, coefficients, size, dim)


@entry_point_with_shortcuts
def dtcwt2d(
    x: Tensor,
    levels: int = 3,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
    padding: str = "edge",
) -> Pyramid:
    """The DT-CWT of `(..., H, W)`. See `DTCWT2d`."""
    transform = dual_tree(2, biort, qshift, mode).with_padding(padding)
    return calls.forward(transform, x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def idtcwt2d(
    coefficients: Coefficients,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    size: Size = None,
    dim: Dim = None,
    padding: str = "edge",
) -> Tensor:
    """The inverse of `dtcwt2d`."""
    transform = dual_tree(2, biort, qshift, mode).with_padding(padding)
    return calls.inverse(transform, coefficients, size, dim)


@entry_point_with_shortcuts
def dtcwt3d(
    x: Tensor,
    levels: int = 3,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
    padding: str = "edge",
) -> Pyramid:
    """The DT-CWT of `(..., D, H, W)`. See `DTCWT3d`."""
    transform = dual_tree(3, biort, qshift, mode).with_padding(padding)
    return calls.forward(transform, x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def idtcwt3d(
    coefficients: Coefficients,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    size: Size = None,
    dim: Dim = None,
    padding: str = "edge",
) -> Tensor:
    """The inverse of `dtcwt3d`."""
    transform = dual_tree(3, biort, qshift, mode).with_padding(padding)
    return calls.inverse(transform, coefficients, size, dim)


@entry_point_with_shortcuts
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
    dim: Dim = None,
    padding: str = "edge",
) -> Pyramid:
    """The M-band DT-CWT of `(..., L)`. See `PacketDTCWT1d`."""
    transform = packet(1, bands, qshift, extension, mode, real=False).with_padding(padding)
    return calls.forward(transform, x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def ipacket_dtcwt1d(
    coefficients: Coefficients,
    bands: int = 4,
    qshift: QShiftLike = "qshift_b",
    extension: WaveletLike | None = None,
    mode: str = "periodic",
    *,
    size: Size = None,
    dim: Dim = None,
    padding: str = "edge",
) -> Tensor:
    """The inverse of `packet_dtcwt1d`."""
    transform = packet(1, bands, qshift, extension, mode, real=False).with_padding(padding)
    return calls.inverse(transform, coefficients, size, dim)


@entry_point_with_shortcuts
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
    dim: Dim = None,
    padding: str = "edge",
) -> Pyramid:
    """The M-band DT-CWT of `(..., H, W)`. See `PacketDTCWT2d`."""
    transform = packet(2, bands, qshift, extension, mode, real).with_padding(padding)
    return calls.forward(transform, x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def ipacket_dtcwt2d(
    coefficients: Coefficients,
    bands: int = 4,
    qshift: QShiftLike = "qshift_b",
    extension: WaveletLike | None = None,
    mode: str = "periodic",
    *,
    real: bool = False,
    size: Size = None,
    dim: Dim = None,
    padding: str = "edge",
) -> Tensor:
    """The inverse of `packet_dtcwt2d`."""
    transform = packet(2, bands, qshift, extension, mode, real).with_padding(padding)
    return calls.inverse(transform, coefficients, size, dim)


@entry_point_with_shortcuts
def packet_dtcwt3d(
    x: Tensor,
    levels: int = 2,
    bands: int = 4,
    qshift: QShiftLike = "qshift_b",
    extension: WaveletLike | None = None,
    mode: str = "periodic",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
    padding: str = "edge",
) -> Pyramid:
    """The M-band DT-CWT of `(..., D, H, W)`. See `PacketDTCWT3d`."""
    transform = packet(3, bands, qshift, extension, mode, real=False).with_padding(padding)
    return calls.forward(transform, x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def ipacket_dtcwt3d(
    coefficients: Coefficients,
    bands: int = 4,
    qshift: QShiftLike = "qshift_b",
    extension: WaveletLike | None = None,
    mode: str = "periodic",
    *,
    size: Size = None,
    dim: Dim = None,
    padding: str = "edge",
) -> Tensor:
    """The inverse of `packet_dtcwt3d`."""
    transform = packet(3, bands, qshift, extension, mode, real=False).with_padding(padding)
    return calls.inverse(transform, coefficients, size, dim)


@entry_point_with_shortcuts
def fourier_dtcwt1d(
    x: Tensor,
    levels: int = 3,
    wavelet: WaveletLike = "butterworth3",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
    padding: str = "edge",
    mode: str = "periodic",
) -> Pyramid:
    """The frequency-domain DT-CWT of `(..., L)`. See `FourierDTCWT1d`."""
    transform = Fourier(1, wavelet, mode).with_padding(padding)
    return calls.forward(transform, x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def ifourier_dtcwt1d(
    coefficients: Coefficients,
    wavelet: WaveletLike = "butterworth3",
    *,
    size: Size = None,
    dim: Dim = None,
    padding: str = "edge",
    mode: str = "periodic",
) -> Tensor:
    """The inverse of `fourier_dtcwt1d`."""
    transform = Fourier(1, wavelet, mode).with_padding(padding)
    return calls.inverse(transform, coefficients, size, dim)


@entry_point_with_shortcuts
def fourier_dtcwt2d(
    x: Tensor,
    levels: int = 3,
    wavelet: WaveletLike = "butterworth3",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
    padding: str = "edge",
    mode: str = "periodic",
) -> Pyramid:
    """The frequency-domain DT-CWT of `(..., H, W)`. See `FourierDTCWT2d`."""
    transform = Fourier(2, wavelet, mode).with_padding(padding)
    return calls.forward(transform, x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def ifourier_dtcwt2d(
    coefficients: Coefficients,
    wavelet: WaveletLike = "butterworth3",
    *,
    size: Size = None,
    dim: Dim = None,
    padding: str = "edge",
    mode: str = "periodic",
) -> Tensor:
    """The inverse of `fourier_dtcwt2d`."""
    transform = Fourier(2, wavelet, mode).with_padding(padding)
    return calls.inverse(transform, coefficients, size, dim)


@entry_point_with_shortcuts
def fourier_dtcwt3d(
    x: Tensor,
    levels: int = 3,
    wavelet: WaveletLike = "butterworth3",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
    padding: str = "edge",
    mode: str = "periodic",
) -> Pyramid:
    """The frequency-domain DT-CWT of `(..., D, H, W)`. See `FourierDTCWT3d`."""
    transform = Fourier(3, wavelet, mode).with_padding(padding)
    return calls.forward(transform, x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def ifourier_dtcwt3d(
    coefficients: Coefficients,
    wavelet: WaveletLike = "butterworth3",
    *,
    size: Size = None,
    dim: Dim = None,
    padding: str = "edge",
    mode: str = "periodic",
) -> Tensor:
    """The inverse of `fourier_dtcwt3d`."""
    transform = Fourier(3, wavelet, mode).with_padding(padding)
    return calls.inverse(transform, coefficients, size, dim)


@entry_point_with_shortcuts
def orthoconjugate1d(
    x: Tensor,
    levels: int = 3,
    wavelet: WaveletLike = "db5",
    projection: str = "d10",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
    padding: str = "edge",
) -> Pyramid:
    """The orthoconjugate transform of `(..., L)`. See `Orthoconjugate1d`."""
    transform = orthoconjugate(1, wavelet, projection).with_padding(padding)
    return calls.forward(transform, x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def iorthoconjugate1d(
    coefficients: Coefficients,
    wavelet: WaveletLike = "db5",
    projection: str = "d10",
    *,
    size: Size = None,
    dim: Dim = None,
    padding: str = "edge",
) -> Tensor:
    """The inverse of `orthoconjugate1d`."""
    transform = orthoconjugate(1, wavelet, projection).with_padding(padding)
    return calls.inverse(transform, coefficients, size, dim)


@entry_point_with_shortcuts
def orthoconjugate2d(
    x: Tensor,
    levels: int = 3,
    wavelet: WaveletLike = "db5",
    projection: str = "d10",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
    padding: str = "edge",
) -> Pyramid:
    """The orthoconjugate transform of `(..., H, W)`. See `Orthoconjugate2d`."""
    transform = orthoconjugate(2, wavelet, projection).with_padding(padding)
    return calls.forward(transform, x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def iorthoconjugate2d(
    coefficients: Coefficients,
    wavelet: WaveletLike = "db5",
    projection: str = "d10",
    *,
    size: Size = None,
    dim: Dim = None,
    padding: str = "edge",
) -> Tensor:
    """The inverse of `orthoconjugate2d`."""
    transform = orthoconjugate(2, wavelet, projection).with_padding(padding)
    return calls.inverse(transform, coefficients, size, dim)


@entry_point_with_shortcuts
def undecimated_dtcwt1d(
    x: Tensor,
    levels: int = 3,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
) -> Pyramid:
    """The undecimated DT-CWT of `(..., L)`. See `UndecimatedDTCWT1d`."""
    transform = undecimated(1, biort, qshift, mode)
    return calls.forward(transform, x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def iundecimated_dtcwt1d(
    coefficients: Coefficients,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    size: Size = None,
    dim: Dim = None,
) -> Tensor:
    """The inverse of `undecimated_dtcwt1d`."""
    return calls.inverse(undecimated(1, biort, qshift, mode), coefficients, size, dim)


@entry_point_with_shortcuts
def undecimated_dtcwt2d(
    x: Tensor,
    levels: int = 3,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
) -> Pyramid:
    """The undecimated DT-CWT of `(..., H, W)`. See `UndecimatedDTCWT2d`."""
    transform = undecimated(2, biort, qshift, mode)
    return calls.forward(transform, x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def iundecimated_dtcwt2d(
    coefficients: Coefficients,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    size: Size = None,
    dim: Dim = None,
) -> Tensor:
    """The inverse of `undecimated_dtcwt2d`."""
    return calls.inverse(undecimated(2, biort, qshift, mode), coefficients, size, dim)


@entry_point_with_shortcuts
def undecimated_dtcwt3d(
    x: Tensor,
    levels: int = 3,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    skip_levels: int | Iterable[int] = (),
    keep_lowpasses: bool = False,
    dim: Dim = None,
) -> Pyramid:
    """The undecimated DT-CWT of `(..., D, H, W)`. See `UndecimatedDTCWT3d`."""
    transform = undecimated(3, biort, qshift, mode)
    return calls.forward(transform, x, levels, skip_levels, keep_lowpasses, dim)


@entry_point_with_shortcuts
def iundecimated_dtcwt3d(
    coefficients: Coefficients,
    biort: BiortLike = "near_sym_a",
    qshift: QShiftLike | LearnableQShift = "qshift_a",
    mode: str = "symmetric",
    *,
    size: Size = None,
    dim: Dim = None,
) -> Tensor:
    """The inverse of `undecimated_dtcwt3d`."""
    return calls.inverse(undecimated(3, biort, qshift, mode), coefficients, size, dim)
