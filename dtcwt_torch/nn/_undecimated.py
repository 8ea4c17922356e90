"""The undecimated dual-tree complex wavelet transform and its inverse, as layers."""

from collections.abc import Iterable

import torch

from ..families.undecimated import undecimated
from ..filters._named import BiortLike, QShiftLike
from ..transforms.axes import Dim
from ..transforms.base import Transform
from ._base import ForwardLayer, InverseLayer, _Layer
from ._learnable import LearnableQShift


class _Undecimated(_Layer):
    _settings = ("biort", "qshift", "mode")
    biort: BiortLike
    qshift: QShiftLike | LearnableQShift
    mode: str

    def _transform(self) -> Transform:
        return undecimated(self._axes, self.biort, self.qshift, self.mode)


class _Forward(_Undecimated, ForwardLayer):
    def __init__(
        self,
        levels: int = 3,
        biort: BiortLike = "near_sym_a",
        qshift: QShiftLike | LearnableQShift = "qshift_a",
        mode: str = "symmetric",
        *,
        skip_levels: int | Iterable[int] = (),
        keep_lowpasses: bool = False,
        dim: Dim = None,
    ) -> None:
        super().__init__(levels, skip_levels, keep_lowpasses, dim)
        self._hold(biort=biort, qshift=qshift, mode=mode)


class _Inverse(_Undecimated, InverseLayer):
    def __init__(
        self,
        biort: BiortLike = "near_sym_a",
        qshift: QShiftLike | LearnableQShift = "qshift_a",
        mode: str = "symmetric",
        *,
        dtype: torch.dtype | None = None,
        dim: Dim = None,
    ) -> None:
        super().__init__(dtype, dim)
        self._hold(biort=biort, qshift=qshift, mode=mode)


class UndecimatedDTCWT1d(_Forward):
    """The DT-CWT of signals at every shift. See `UndecimatedDTCWT2d`.

    Shape:
        - Input: `(..., L)`.
        - Output: a `Pyramid`. Each level is complex `(..., L)`, and the lowpass is `(..., 2, L)`.

    Example:
        >>> import torch
        >>> [h.shape[-1] for h in UndecimatedDTCWT1d(levels=3)(torch.zeros(8, 100)).highpasses]
        [100, 100, 100]
    """

    _axes = 1


class UndecimatedDTCWT2d(_Forward):
    """The DT-CWT of images at every shift, so that every band has the input's size.

    The bands line up with the image and with each other. With periodic borders a shift of the input
    shifts the bands exactly, and samples `2^(j-1) - 1 :: 2^j` of level j are the bands of
    `DTCWT2d`. A symmetric border mirrors about the first and last samples. The arguments are those
    of `DTCWT2d`, without `padding`, since no size needs any.

    Shape:
        - Input: `(..., H, W)`.
        - Output: a `Pyramid`. Each level is complex `(..., 6, H, W)`, and the lowpass is
          `(..., 4, H, W)`, with a plane for each tree.

    Example:
        >>> import torch
        >>> layer, x = UndecimatedDTCWT2d(2, mode="periodic"), torch.rand(19, 22)
        >>> shifted = layer(x.roll(1, -1)).highpasses[1]
        >>> torch.allclose(shifted, layer(x).highpasses[1].roll(1, -1), atol=1e-6)
        True
    """

    _axes = 2


class UndecimatedDTCWT3d(_Forward):
    """The DT-CWT of volumes at every shift. See `UndecimatedDTCWT2d`.

    Each level holds 56 numbers for each sample of the input.

    Shape:
        - Input: `(..., D, H, W)`.
        - Output: a `Pyramid`. Each level is complex `(..., 28, D, H, W)`, and the lowpass is
          `(..., 8, D, H, W)`.
    """

    _axes = 3


class IUndecimatedDTCWT1d(_Inverse):
    """The inverse of `UndecimatedDTCWT1d` with the same `biort`, `qshift` and `mode`.

    Shape:
        - Input: a `Pyramid` from `UndecimatedDTCWT1d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., L)`.
    """

    _axes = 1


class IUndecimatedDTCWT2d(_Inverse):
    """The inverse of `UndecimatedDTCWT2d` with the same `biort`, `qshift` and `mode`.

    It averages the DT-CWT's inverses over all shifts. `dtype` and `dim` are as in `IDTCWT2d`.

    Shape:
        - Input: a `Pyramid` from `UndecimatedDTCWT2d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., H, W)`.
    """

    _axes = 2


class IUndecimatedDTCWT3d(_Inverse):
    """The inverse of `UndecimatedDTCWT3d` with the same `biort`, `qshift` and `mode`.

    Shape:
        - Input: a `Pyramid` from `UndecimatedDTCWT3d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., D, H, W)`.
    """

    _axes = 3
