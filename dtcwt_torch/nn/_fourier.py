"""The frequency-domain transform as layers."""

from collections.abc import Iterable

import torch

from ..families.fourier import Fourier
from ..filters._named import WaveletLike
from ..transforms.axes import Dim
from ..transforms.base import Transform
from ._base import ForwardLayer, InverseLayer, _Layer


class _Settings(_Layer):
    _settings = ("wavelet", "mode")
    wavelet: WaveletLike
    # The defaults serve layers that were pickled without these.
    mode, padding = "periodic", "edge"

    def _transform(self) -> Transform:
        transform = Fourier(self._axes, self.wavelet, self.mode)
        return transform.with_padding(self.padding)


class _Forward(_Settings, ForwardLayer):
    def __init__(
        self,
        levels: int = 3,
        wavelet: WaveletLike = "butterworth3",
        *,
        skip_levels: int | Iterable[int] = (),
        keep_lowpasses: bool = False,
        dim: Dim = None,
        padding: str = "edge",
        mode: str = "periodic",
    ) -> None:
        super().__init__(levels, skip_levels, keep_lowpasses, dim)
        self._hold(wavelet=wavelet, mode=mode, padding=padding)


class _Inverse(_Settings, InverseLayer):
    def __init__(
        self,
        wavelet: WaveletLike = "butterworth3",
        *,
        dtype: torch.dtype | None = None,
        dim: Dim = None,
        padding: str = "edge",
        mode: str = "periodic",
    ) -> None:
        super().__init__(dtype, dim)
        self._hold(wavelet=wavelet, mode=mode, padding=padding)


class FourierDTCWT1d(_Forward):
    """The frequency-domain DT-CWT of signals.

    The arguments are those of `FourierDTCWT2d`.

    Shape:
        - Input: `(..., L)`.
        - Output: a `Pyramid`. Level j is complex `(..., L / 2^j)`, and after J levels the lowpass
          is `(..., 2 (L / 2^J))`. Divisions round up.

    Example:
        >>> import torch
        >>> FourierDTCWT1d(levels=5, wavelet="db3").energies(torch.rand(8, 256)).shape
        torch.Size([8, 5])
    """

    _axes = 1


class FourierDTCWT2d(_Forward):
    """The frequency-domain DT-CWT of images.

    The second tree is the first delayed by exactly half a sample, so any orthonormal wavelet will
    do, and every level after the first is exactly one-sided (analytic). See Neumann and Steidl,
    "Dual-tree complex wavelet transform in the frequency domain and an application to signal
    classification".

    Args:
        levels: The number of levels.
        wavelet: A name such as "db3", or anything else that `filters.wavelet` takes. A Hilbert
            pair, FIR or IIR, supplies its own second tree.
        skip_levels: As in `DTCWT2d`.
        keep_lowpasses: As in `DTCWT2d`.
        dim: As in `DTCWT2d`.
        padding: As in `DTCWT2d`.
        mode: How the border is extended. "periodic" wraps around. "symmetric" mirrors the image,
            which suits pictures better. That mode keeps only the magnitude of the wavelet's
            response and gives it linear phase, so the coefficients' phases differ between the
            modes.

    Shape:
        - Input: `(..., H, W)`.
        - Output: a `Pyramid`. Level j is complex `(..., 6, H / 2^j, W / 2^j)`, and after J levels
          the lowpass is `(..., 2 (H / 2^J), 2 (W / 2^J))`. Divisions round up.

    Example:
        >>> import torch
        >>> FourierDTCWT2d(2, "battle_lemarie3")(torch.rand(19, 22)).highpasses[1].shape
        torch.Size([6, 5, 6])
    """

    _axes = 2


class FourierDTCWT3d(_Forward):
    """The frequency-domain DT-CWT of volumes.

    Its 28 bands are in the order of `DTCWT3d`'s. The arguments are those of `FourierDTCWT2d`.

    Shape:
        - Input: `(..., D, H, W)`.
        - Output: a `Pyramid`. Level j is complex `(..., 28, D / 2^j, H / 2^j, W / 2^j)`, and the
          lowpass has twice the last level's size. Divisions round up.

    Example:
        >>> import torch
        >>> FourierDTCWT3d(2, mode="symmetric")(torch.rand(8, 19, 22)).highpasses[1].shape
        torch.Size([28, 2, 5, 6])
    """

    _axes = 3


class IFourierDTCWT1d(_Inverse):
    """The inverse of `FourierDTCWT1d` with the same `wavelet`, `mode` and `padding`.

    Shape:
        - Input: a `Pyramid` from `FourierDTCWT1d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., L)`.
    """

    _axes = 1


class IFourierDTCWT2d(_Inverse):
    """The inverse of `FourierDTCWT2d` with the same `wavelet`, `mode` and `padding`.

    `dtype` and `dim` are as in `IDTCWT2d`.

    Shape:
        - Input: a `Pyramid` from `FourierDTCWT2d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., H, W)`.
    """

    _axes = 2


class IFourierDTCWT3d(_Inverse):
    """The inverse of `FourierDTCWT3d` with the same `wavelet`, `mode` and `padding`.

    Shape:
        - Input: a `Pyramid` from `FourierDTCWT3d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., D, H, W)`.
    """

    _axes = 3
