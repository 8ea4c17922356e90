"""Kingsbury's transform as layers."""

from collections.abc import Iterable

import torch

from ..filters._named import BiortLike, QShiftLike
from ..transforms.axes import Dim
from ..transforms.base import Transform
from ..transforms.learnable import LearnableQShift, dual_tree
from ._base import ForwardLayer, InverseLayer, _Layer


class _Kingsbury(_Layer):
    _settings = ("biort", "qshift", "mode")
    biort: BiortLike
    qshift: QShiftLike | LearnableQShift
    mode: str

    def _transform(self) -> Transform:
        return dual_tree(self._axes, self.biort, self.qshift, self.mode)


class _DTCWT(_Kingsbury, ForwardLayer):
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


class _IDTCWT(_Kingsbury, InverseLayer):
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


class DTCWT1d(_DTCWT):
    """The dual-tree complex wavelet transform of signals `(..., L)`.

    Level j has one complex band `(..., L / 2^j)`. The arguments are those of `DTCWT2d`.

    Example:
        >>> import torch
        >>> [h.shape[-1] for h in DTCWT1d(levels=3)(torch.zeros(8, 100)).highpasses]
        [50, 25, 13]
    """

    _axes = 1


class DTCWT2d(_DTCWT):
    """The dual-tree complex wavelet transform of images `(..., H, W)`.

    Level j has six complex bands `(..., 6, H / 2^j, W / 2^j)`, sizes rounded up, for edges at about
    15, 45, 75, 105, 135 and 165 degrees. The real lowpass is twice as large as the last band along
    each axis. See Kingsbury, "Complex wavelets for shift invariant analysis and filtering of
    signals".

    Complex input gives a complex lowpass, and bands `(..., 2, 6, H / 2^j, W / 2^j)` for the two
    sides of the spectrum.

    Args:
        levels: The number of levels.
        biort: The filters of level 1: a name in `filters.BIORT_NAMES`, or a filter object.
        qshift: The filters of later levels: a name in `filters.QSHIFT_NAMES`, or a filter object.
            A `HilbertPair` must be FIR, and needs periodic mode. A `LearnableQShift` is trained.
        mode: The border, "symmetric" or "periodic".
        skip_levels: Levels whose bands are not computed, and come back as None. The finest is 1.
        keep_lowpasses: Whether to return each level's lowpass too, in `Pyramid.lowpasses`.
        dim: The axes to transform, by default the last. They stay where they are, and the axis of
            bands comes just ahead of the first of them.

    Example:
        >>> import torch
        >>> lowpass, highpasses = DTCWT2d(levels=2)(torch.zeros(4, 3, 32, 32))
        >>> lowpass.shape, highpasses[1].shape
        (torch.Size([4, 3, 16, 16]), torch.Size([4, 3, 6, 8, 8]))
    """

    _axes = 2


class DTCWT3d(_DTCWT):
    """The dual-tree complex wavelet transform of volumes `(..., D, H, W)`.

    Level j has 28 complex bands `(..., 28, D / 2^j, H / 2^j, W / 2^j)`. The arguments are those of
    `DTCWT2d`.

    Example:
        >>> import torch
        >>> DTCWT3d(levels=1)(torch.zeros(8, 8, 12)).highpasses[0].shape
        torch.Size([28, 4, 4, 6])
    """

    _axes = 3


class IDTCWT1d(_IDTCWT):
    """The inverse of `DTCWT1d` with the same `biort`, `qshift` and `mode`."""

    _axes = 1


class IDTCWT2d(_IDTCWT):
    """The inverse of `DTCWT2d` with the same `biort`, `qshift` and `mode`.

    Args:
        dtype: The precision of the result, such as that of the next layer's weights. By default it
            is float64 for float64 coefficients, and otherwise float32.
        dim: As in `DTCWT2d`. A `Pyramid` knows it, so only bare tensors need it.

    Example:
        >>> import torch
        >>> x = torch.rand(3, 19, 22)
        >>> torch.allclose(IDTCWT2d()(DTCWT2d()(x)), x, atol=1e-5)
        True
    """

    _axes = 2


class IDTCWT3d(_IDTCWT):
    """The inverse of `DTCWT3d` with the same `biort`, `qshift` and `mode`."""

    _axes = 3
