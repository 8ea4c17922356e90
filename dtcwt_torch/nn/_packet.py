"""The M-band dual-tree complex wavelet transform and its inverse, as layers."""

from collections.abc import Iterable
from typing import ClassVar

import torch

from ..families.packet import packet
from ..filters._named import QShiftLike, WaveletLike
from ..transforms.axes import Dim
from ..transforms.base import Transform
from ._base import ForwardLayer, InverseLayer, _Layer


class _Settings(_Layer):
    _settings: ClassVar[tuple[str, ...]] = ("bands", "qshift", "extension", "mode")
    bands: int
    qshift: QShiftLike
    extension: WaveletLike | None
    mode: str
    padding = "edge"  # The default serves layers that were pickled without one.

    def _transform(self) -> Transform:
        real = getattr(self, "real", False)  # Only the 2D layers have the real form.
        transform = packet(self._axes, self.bands, self.qshift, self.extension, self.mode, real)
        return transform.with_padding(self.padding)


class _Forward(_Settings, ForwardLayer):
    def __init__(
        self,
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
    ) -> None:
        super().__init__(levels, skip_levels, keep_lowpasses, dim)
        self._hold(bands=bands, qshift=qshift, extension=extension, mode=mode, padding=padding)


class _Inverse(_Settings, InverseLayer):
    def __init__(
        self,
        bands: int = 4,
        qshift: QShiftLike = "qshift_b",
        extension: WaveletLike | None = None,
        mode: str = "periodic",
        *,
        dtype: torch.dtype | None = None,
        dim: Dim = None,
        padding: str = "edge",
    ) -> None:
        super().__init__(dtype, dim)
        self._hold(bands=bands, qshift=qshift, extension=extension, mode=mode, padding=padding)


class PacketDTCWT1d(_Forward):
    """The M-band DT-CWT of signals.

    Bands are in rising frequency. The arguments are those of `PacketDTCWT2d`, without `real`.

    Shape:
        - Input: `(..., L)`.
        - Output: a `Pyramid`. Level j is complex `(..., M - 1, L / M^j)`, and after J levels the
          lowpass is `(..., 2 (L / M^J))`. Divisions round up.

    Example:
        >>> PacketDTCWT1d(levels=1).centre_frequencies
        tensor([[0.1875, 0.3125, 0.4375]], dtype=torch.float64)
    """

    _axes = 1


class PacketDTCWT2d(_Forward):
    """The M-band DT-CWT of images, whose levels split each axis's spectrum into M equal parts.

    Bands are in rising frequency and then in rising angle; see `centre_frequencies` and
    `orientations`. See Bayram and Selesnick, "A simple construction for the M-band dual-tree
    complex wavelet transform".

    Args:
        levels: The number of levels.
        bands: M, the number of parts: 4, 8 or 16.
        qshift: The filters that split the lowpass branches: a name in `filters.QSHIFT_NAMES`, or an
            FIR `HilbertPair`. Their tree a also serves in the first stage.
        extension: An FIR wavelet that splits the detail branches in both trees (f in the paper). By
            default it is tree a of `qshift`.
        mode: How the border is extended. "periodic" wraps around, and preserves energy exactly.
            "symmetric" mirrors the input of each stage, which suits pictures better. It changes
            only the coefficients near the border, and cannot be combined with `real`.
        real: Whether to give the real oriented form of the paper's equation 13, whose redundancy is
            2 instead of 4. Its bands are real and its lowpass is `(..., 2, H / M^J, W / M^J)`.
        skip_levels: As in `DTCWT2d`.
        keep_lowpasses: As in `DTCWT2d`.
        dim: As in `DTCWT2d`.
        padding: As in `DTCWT2d`.

    Shape:
        - Input: `(..., H, W)`.
        - Output: a `Pyramid`. Level j is complex `(..., 2 (M^2 - 1), H / M^j, W / M^j)`, and after
          J levels the lowpass is `(..., 2 (H / M^J), 2 (W / M^J))`. Divisions round up.

    Example:
        >>> import torch
        >>> PacketDTCWT2d(levels=2)(torch.rand(64, 64)).highpasses[1].shape
        torch.Size([30, 4, 4])
    """

    _axes = 2
    _settings = (*_Settings._settings, "real")

    def __init__(
        self,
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
    ) -> None:
        super().__init__(
            levels,
            bands,
            qshift,
            extension,
            mode,
            skip_levels=skip_levels,
            keep_lowpasses=keep_lowpasses,
            dim=dim,
            padding=padding,
        )
        self._hold(real=real)


class PacketDTCWT3d(_Forward):
    """The M-band DT-CWT of volumes.

    Bands are in rising frequency. The arguments are those of `PacketDTCWT2d`, without `real`.

    Shape:
        - Input: `(..., D, H, W)`.
        - Output: a `Pyramid`. Level j is complex `(..., 4 (M^3 - 1), D / M^j, H / M^j, W / M^j)`,
          and the lowpass has twice the last level's size. Divisions round up.

    Example:
        >>> import torch
        >>> PacketDTCWT3d(levels=1)(torch.rand(8, 16, 16)).highpasses[0].shape
        torch.Size([252, 2, 4, 4])
    """

    _axes = 3


class IPacketDTCWT1d(_Inverse):
    """The inverse of `PacketDTCWT1d` with the same filters, `bands`, `mode` and `padding`.

    Shape:
        - Input: a `Pyramid` from `PacketDTCWT1d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., L)`.
    """

    _axes = 1


class IPacketDTCWT2d(_Inverse):
    """The inverse of `PacketDTCWT2d` with the same filters, `bands`, `mode`, `real` and `padding`.

    `dtype` and `dim` are as in `IDTCWT2d`.

    Shape:
        - Input: a `Pyramid` from `PacketDTCWT2d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., H, W)`.
    """

    _axes = 2
    _settings = (*_Settings._settings, "real")

    def __init__(
        self,
        bands: int = 4,
        qshift: QShiftLike = "qshift_b",
        extension: WaveletLike | None = None,
        mode: str = "periodic",
        *,
        real: bool = False,
        dtype: torch.dtype | None = None,
        dim: Dim = None,
        padding: str = "edge",
    ) -> None:
        super().__init__(bands, qshift, extension, mode, dtype=dtype, dim=dim, padding=padding)
        self._hold(real=real)


class IPacketDTCWT3d(_Inverse):
    """The inverse of `PacketDTCWT3d` with the same filters, `bands`, `mode` and `padding`.

    Shape:
        - Input: a `Pyramid` from `PacketDTCWT3d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., D, H, W)`.
    """

    _axes = 3
