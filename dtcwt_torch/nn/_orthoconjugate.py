"""The orthoconjugate transform as layers."""

from collections.abc import Iterable

import torch

from ..families.orthoconjugate import orthoconjugate
from ..filters._named import WaveletLike
from ..transforms.axes import Dim
from ..transforms.base import Transform
from ._base import ForwardLayer, InverseLayer, _Layer


class _Settings(_Layer):
    _settings = ("wavelet", "projection")
    wavelet: WaveletLike
    projection: str
    padding = "edge"  # The default serves layers that were pickled without one.

    def _transform(self) -> Transform:
        transform = orthoconjugate(self._axes, self.wavelet, self.projection)
        return transform.with_padding(self.padding)


class _Forward(_Settings, ForwardLayer):
    def __init__(
        self,
        levels: int = 3,
        wavelet: WaveletLike = "db5",
        projection: str = "d10",
        *,
        skip_levels: int | Iterable[int] = (),
        keep_lowpasses: bool = False,
        dim: Dim = None,
        padding: str = "edge",
    ) -> None:
        super().__init__(levels, skip_levels, keep_lowpasses, dim)
        self._hold(wavelet=wavelet, projection=projection, padding=padding)


class _Inverse(_Settings, InverseLayer):
    def __init__(
        self,
        wavelet: WaveletLike = "db5",
        projection: str = "d10",
        *,
        dtype: torch.dtype | None = None,
        dim: Dim = None,
        padding: str = "edge",
    ) -> None:
        super().__init__(dtype, dim)
        self._hold(wavelet=wavelet, projection=projection, padding=padding)


class Orthoconjugate1d(_Forward):
    """An orthonormal, non-redundant complex wavelet transform of signals.

    The arguments are those of `Orthoconjugate2d`.

    Shape:
        - Input: `(..., L)`.
        - Output: a `Pyramid`. Level j is complex `(..., L / 2^(j+1))`, and after J levels the
          lowpass is `(..., 2 (L / 2^(J+1)))`. Divisions round up.

    Example:
        >>> import torch
        >>> lowpass, highpasses = Orthoconjugate1d(levels=2)(torch.rand(64))
        >>> len(lowpass) + sum(2 * len(h) for h in highpasses)
        64
    """

    _axes = 1


class Orthoconjugate2d(_Forward):
    """An orthonormal, non-redundant complex wavelet transform of images.

    It is a real DWT whose details are each projected onto one side of the spectrum and decimated
    again, and its lowpass is the DWT's. Borders are periodic. See van Spaendonck, Blu, Baraniuk and
    Vetterli, "Orthogonal Hilbert transform filter banks and wavelets".

    Args:
        levels: The number of levels.
        wavelet: A name such as "db5", or anything else that `filters.wavelet` takes. Of a Hilbert
            pair, only tree a is used.
        projection: The filter that projects onto one side of the spectrum: "d2", "d6" or "d10", the
            paper's filters of that length, or "ideal".
        skip_levels: As in `DTCWT2d`.
        keep_lowpasses: As in `DTCWT2d`.
        dim: As in `DTCWT2d`.
        padding: As in `DTCWT2d`.

    Shape:
        - Input: `(..., H, W)`.
        - Output: a `Pyramid`. Level j is complex `(..., 6, H / 2^(j+1), W / 2^(j+1))`, and after J
          levels the lowpass is `(..., 2 (H / 2^(J+1)), 2 (W / 2^(J+1)))`. Divisions round up.

    Example:
        >>> import torch
        >>> Orthoconjugate2d(1, "sinc", "ideal")(torch.rand(32, 32)).highpasses[0].shape
        torch.Size([6, 8, 8])
    """

    _axes = 2


class IOrthoconjugate1d(_Inverse):
    """The inverse of `Orthoconjugate1d` with the same `wavelet`, `projection` and `padding`.

    Shape:
        - Input: a `Pyramid` from `Orthoconjugate1d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., L)`.
    """

    _axes = 1


class IOrthoconjugate2d(_Inverse):
    """The inverse of `Orthoconjugate2d` with the same `wavelet`, `projection` and `padding`.

    `dtype` and `dim` are as in `IDTCWT2d`.

    Shape:
        - Input: a `Pyramid` from `Orthoconjugate2d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., H, W)`.
    """

    _axes = 2
