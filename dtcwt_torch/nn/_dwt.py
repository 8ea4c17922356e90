"""The real DWT and its undecimated form, as layers."""

from collections.abc import Iterable

import torch

from ..families.dwt import Dwt, UndecimatedDwt
from ..filters._banks import BankLike, plain_bank
from ..transforms.axes import Dim
from ._base import ForwardLayer, InverseLayer, _Layer


class _Decimated(_Layer):
    _settings = ("wavelet", "mode")
    wavelet: BankLike
    mode: str

    def _transform(self) -> Dwt:
        return Dwt(self._axes, self.wavelet, self.mode)


class _Undecimated(_Layer):
    _settings = ("wavelet",)
    wavelet: BankLike

    def _transform(self) -> Dwt:
        return UndecimatedDwt(self._axes, self.wavelet)


class _DWT(_Decimated, ForwardLayer):
    def __init__(
        self,
        levels: int = 3,
        wavelet: BankLike = "db4",
        mode: str = "symmetric",
        *,
        skip_levels: int | Iterable[int] = (),
        keep_lowpasses: bool = False,
        dim: Dim = None,
    ) -> None:
        super().__init__(levels, skip_levels, keep_lowpasses, dim)
        self._hold(wavelet=plain_bank(wavelet), mode=mode)


class _IDWT(_Decimated, InverseLayer):
    def __init__(
        self,
        wavelet: BankLike = "db4",
        mode: str = "symmetric",
        *,
        dtype: torch.dtype | None = None,
        dim: Dim = None,
    ) -> None:
        super().__init__(dtype, dim)
        self._hold(wavelet=plain_bank(wavelet), mode=mode)


class _UndecimatedDWT(_Undecimated, ForwardLayer):
    def __init__(
        self,
        levels: int = 3,
        wavelet: BankLike = "db4",
        *,
        skip_levels: int | Iterable[int] = (),
        keep_lowpasses: bool = False,
        dim: Dim = None,
    ) -> None:
        super().__init__(levels, skip_levels, keep_lowpasses, dim)
        self._hold(wavelet=plain_bank(wavelet))


class _IUndecimatedDWT(_Undecimated, InverseLayer):
    def __init__(
        self,
        wavelet: BankLike = "db4",
        *,
        dtype: torch.dtype | None = None,
        dim: Dim = None,
    ) -> None:
        super().__init__(dtype, dim)
        self._hold(wavelet=plain_bank(wavelet))


class DWT1d(_DWT):
    """The real DWT of signals, with the values of `pywt.wavedec`. See `DWT2d`.

    Shape:
        - Input: `(..., L)`.
        - Output: a `Pyramid`. Each level is real `(..., L')`, and so is the lowpass.

    Example:
        >>> [h.shape[-1] for h in DWT1d(3, "db2")(torch.zeros(8, 100)).highpasses]
        [51, 27, 15]
    """

    _axes = 1


class DWT2d(_DWT):
    """The real discrete wavelet transform of images, with the values of `pywt.wavedec2`.

    Each level has three real bands, `cH`, `cV` and `cD`, and the finest level comes first. With
    filters of F taps, a level turns n samples along an axis into `(n + F - 1) // 2`, or in the mode
    "periodization" into half as many, rounded up. Complex input gives complex bands of the same
    shapes.

    Args:
        levels: The number of levels.
        wavelet: The name of a discrete wavelet in PyWavelets, a `pywt.Wavelet`, or the filters
            `(dec_lo, dec_hi, rec_lo, rec_hi)`.
        mode: How the border is extended, by PyWavelets' name: "symmetric", "reflect", "zero",
            "constant", "smooth", "periodic", "antisymmetric", "antireflect" or "periodization".
        skip_levels: Levels whose bands are left out, counted from 1, the finest.
        keep_lowpasses: Whether the pyramid also has the lowpass of each level.
        dim: The axes to transform, by default the last.

    Shape:
        - Input: `(..., H, W)`.
        - Output: a `Pyramid`. Each level is `(..., 3, H', W')`, and the lowpass `(..., H', W')`.

    Example:
        >>> layer, x = DWT2d(2, "haar"), torch.rand(8, 3, 19, 22)
        >>> pyramid = layer(x)
        >>> pyramid.highpasses[0].shape, torch.allclose(layer.inverse(pyramid), x, atol=1e-5)
        (torch.Size([8, 3, 3, 10, 11]), True)
    """

    _axes = 2


class DWT3d(_DWT):
    """The real DWT of volumes, with the values of `pywt.wavedecn`. See `DWT2d`.

    The bands are in the order of PyWavelets' sorted keys, from "aad" to "ddd".

    Shape:
        - Input: `(..., D, H, W)`.
        - Output: a `Pyramid`. Each level is `(..., 7, D', H', W')`.
    """

    _axes = 3


class UndecimatedDWT1d(_UndecimatedDWT):
    """The stationary wavelet transform of signals. See `UndecimatedDWT2d`.

    Shape:
        - Input: `(..., L)`.
        - Output: a `Pyramid`. Each level is real `(..., L)`, and so is the lowpass.
    """

    _axes = 1


class UndecimatedDWT2d(_UndecimatedDWT):
    """The stationary wavelet transform of images: the DWT at every shift.

    Its values are those of `pywt.swtn`, with the bands in the order of `DWT2d`, and it takes any
    size. The border is periodic, so a shift of the input shifts the bands exactly. The arguments
    are those of `DWT2d`, without `mode`.

    Shape:
        - Input: `(..., H, W)`.
        - Output: a `Pyramid`. Each level is real `(..., 3, H, W)`, and the lowpass `(..., H, W)`.

    Example:
        >>> UndecimatedDWT2d(2, "sym4")(torch.rand(19, 22)).highpasses[1].shape
        torch.Size([3, 19, 22])
    """

    _axes = 2


class UndecimatedDWT3d(_UndecimatedDWT):
    """The stationary wavelet transform of volumes. See `UndecimatedDWT2d`.

    Shape:
        - Input: `(..., D, H, W)`.
        - Output: a `Pyramid`. Each level is real `(..., 7, D, H, W)`, in the order of `DWT3d`.
    """

    _axes = 3


class IDWT1d(_IDWT):
    """The inverse of `DWT1d` with the same `wavelet` and `mode`.

    Shape:
        - Input: a `Pyramid` from `DWT1d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., L)`.
    """

    _axes = 1


class IDWT2d(_IDWT):
    """The inverse of `DWT2d` with the same `wavelet` and `mode`.

    `dtype` and `dim` are as in `IDTCWT2d`.

    Shape:
        - Input: a `Pyramid` from `DWT2d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., H, W)`.
    """

    _axes = 2


class IDWT3d(_IDWT):
    """The inverse of `DWT3d` with the same `wavelet` and `mode`.

    Shape:
        - Input: a `Pyramid` from `DWT3d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., D, H, W)`.
    """

    _axes = 3


class IUndecimatedDWT1d(_IUndecimatedDWT):
    """The inverse of `UndecimatedDWT1d` with the same `wavelet`.

    Shape:
        - Input: a `Pyramid` from `UndecimatedDWT1d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., L)`.
    """

    _axes = 1


class IUndecimatedDWT2d(_IUndecimatedDWT):
    """The inverse of `UndecimatedDWT2d` with the same `wavelet`.

    `dtype` and `dim` are as in `IDTCWT2d`.

    Shape:
        - Input: a `Pyramid` from `UndecimatedDWT2d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., H, W)`.
    """

    _axes = 2


class IUndecimatedDWT3d(_IUndecimatedDWT):
    """The inverse of `UndecimatedDWT3d` with the same `wavelet`.

    Shape:
        - Input: a `Pyramid` from `UndecimatedDWT3d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., D, H, W)`.
    """

    _axes = 3
