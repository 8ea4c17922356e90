"""Kingsbury's dual-tree complex wavelet transform (DT-CWT) and its inverse, as layers."""

from collections.abc import Iterable

import torch

from ..families.learnable import dual_tree
from ..filters._named import BiortLike, QShiftLike
from ..transforms.axes import Dim
from ..transforms.base import Transform
from ._base import ForwardLayer, InverseLayer, _Layer
from ._learnable import LearnableQShift


class _Kingsbury(_Layer):
    _settings = ("biort", "qshift", "mode")
    biort: BiortLike
    qshift: QShiftLike | LearnableQShift
    mode: str
    padding = "edge"  # The default serves layers that were pickled without one.

    def _transform(self) -> Transform:
        transform = dual_tree(self._axes, self.biort, self.qshift, self.mode)
        return transform.with_padding(self.padding)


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
        padding: str = "edge",
    ) -> None:
        super().__init__(levels, skip_levels, keep_lowpasses, dim)
        self._hold(biort=biort, qshift=qshift, mode=mode, padding=padding)


class _IDTCWT(_Kingsbury, InverseLayer):
    def __init__(
        self,
        biort: BiortLike = "near_sym_a",
        qshift: QShiftLike | LearnableQShift = "qshift_a",
        mode: str = "symmetric",
        *,
        dtype: torch.dtype | None = None,
        dim: Dim = None,
        padding: str = "edge",
    ) -> None:
        super().__init__(dtype, dim)
        self._hold(biort=biort, qshift=qshift, mode=mode, padding=padding)


class DTCWT1d(_DTCWT):
    """The dual-tree complex wavelet transform of signals.

    The arguments are those of `DTCWT2d`.

    Shape:
        - Input: `(..., L)`.
        - Output: a `Pyramid`. Level j is complex `(..., L / 2^j)`, and after J levels the lowpass
          is `(..., 2 (L / 2^J))`. Divisions round up.

    Example:
        >>> import torch
        >>> [h.shape[-1] for h in DTCWT1d(levels=3)(torch.zeros(8, 100)).highpasses]
        [50, 25, 13]
    """

    _axes = 1


class DTCWT2d(_DTCWT):
    """The dual-tree complex wavelet transform of images.

    Each level has six complex bands, for edges at about 15, 45, 75, 105, 135 and 165 degrees, and
    half the size of the level before. What is left is the real lowpass. See Kingsbury, "Complex
    wavelets for shift invariant analysis and filtering of signals".

    Complex input gives a complex lowpass, and bands `(..., 2, 6, H / 2^j, W / 2^j)` for the two
    sides of the spectrum (positive and negative frequencies).

    Args:
        levels: The number of levels.
        biort: The filters of level 1: a name in `filters.BIORT_NAMES`, or a filter object.
        qshift: The filters of later levels: a name in `filters.QSHIFT_NAMES`, or a filter object.
            A `HilbertPair` must be FIR, and needs periodic mode. A `LearnableQShift` is trained.
        mode: How the border is extended: "symmetric" mirrors it, and "periodic" wraps around.
        skip_levels: Levels whose bands are not computed, and come back as None. The finest is 1.
        keep_lowpasses: Whether to return each level's lowpass too, in `Pyramid.lowpasses`.
        dim: The axes to transform, by default the last. They stay where they are, and the axis of
            bands comes just ahead of the first of them.
        padding: How to pad a size that the last level's stride does not divide. "edge" repeats
            samples at each level, as the `dtcwt` package does, so the coefficients' positions
            depend on the size. "symmetric" and "zeros" pad once, after the last sample, to a
            multiple of that stride, so the grid of coefficients starts at sample 0. The shapes
            below are then those of the padded size.

    Shape:
        - Input: `(..., H, W)`.
        - Output: a `Pyramid`. Level j is complex `(..., 6, H / 2^j, W / 2^j)`, and after J levels
          the lowpass is `(..., 2 (H / 2^J), 2 (W / 2^J))`. Divisions round up.

    Example:
        >>> import torch
        >>> lowpass, highpasses = DTCWT2d(levels=2)(torch.zeros(4, 3, 32, 32))
        >>> lowpass.shape, highpasses[1].shape
        (torch.Size([4, 3, 16, 16]), torch.Size([4, 3, 6, 8, 8]))
    """

    _axes = 2


class DTCWT3d(_DTCWT):
    """The dual-tree complex wavelet transform of volumes.

    The arguments are those of `DTCWT2d`.

    Shape:
        - Input: `(..., D, H, W)`.
        - Output: a `Pyramid`. Level j is complex `(..., 28, D / 2^j, H / 2^j, W / 2^j)`, and after
          J levels the lowpass is `(..., 2 (D / 2^J), 2 (H / 2^J), 2 (W / 2^J))`. Divisions round
          up.

    Example:
        >>> import torch
        >>> DTCWT3d(levels=1)(torch.zeros(8, 8, 12)).highpasses[0].shape
        torch.Size([28, 4, 4, 6])
    """

    _axes = 3


class IDTCWT1d(_IDTCWT):
    """The inverse of `DTCWT1d` with the same `biort`, `qshift`, `mode` and `padding`.

    `dtype` and `dim` are as in `IDTCWT2d`.

    Shape:
        - Input: a `Pyramid` from `DTCWT1d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., L)`.
    """

    _axes = 1


class IDTCWT2d(_IDTCWT):
    """The inverse of `DTCWT2d` with the same `biort`, `qshift`, `mode` and `padding`.

    Args:
        dtype: The precision of the result, such as that of the next layer's weights. By default it
            is float64 for float64 coefficients, and otherwise float32.
        dim: As in `DTCWT2d`. A `Pyramid` records it, so only a pair of bare tensors needs it.

    Shape:
        - Input: a `Pyramid` from `DTCWT2d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., H, W)`.

    Example:
        >>> import torch
        >>> x = torch.rand(3, 19, 22)
        >>> torch.allclose(IDTCWT2d()(DTCWT2d()(x)), x, atol=1e-5)
        True
    """

    _axes = 2


class IDTCWT3d(_IDTCWT):
    """The inverse of `DTCWT3d` with the same `biort`, `qshift`, `mode` and `padding`.

    `dtype` and `dim` are as in `IDTCWT2d`.

    Shape:
        - Input: a `Pyramid` from `DTCWT3d`, or its pair `(lowpass, highpasses)`.
        - Output: `(..., D, H, W)`.
    """

    _axes = 3
