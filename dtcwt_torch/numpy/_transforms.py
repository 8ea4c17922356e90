"""The transform classes of the dtcwt package."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor
from torch.nn.functional import pad

from .. import filters
from ..backends.choice import own_work
from ..families.kingsbury import Kingsbury
from ..filters._tuples import as_columns, biort_of, qshift_of
from ..transforms.arguments import checked_levels

Array = NDArray[Any]
Filters = str | filters.Biorthogonal | filters.QShift | Sequence[ArrayLike]


class Pyramid:
    """The result of a transform. An inverse takes any object with the first two attributes.

    Attributes:
        lowpass: The coarsest lowpass.
        highpasses: The complex bands of each level from the finest, with orientations last.
        scales: The lowpass of each level, if `include_scale` asked for them, or else None.
    """

    def __init__(
        self,
        lowpass: ArrayLike,
        highpasses: Sequence[ArrayLike | None],
        scales: Sequence[ArrayLike] | None = None,
    ) -> None:
        self.lowpass = np.asarray(lowpass)
        self.highpasses = tuple([None if h is None else np.asarray(h) for h in highpasses])
        self.scales = None if scales is None else tuple([np.asarray(s) for s in scales])


class _NamedTaps(str):
    """A filter name that also unpacks and indexes as the tuple of its taps.

    The dtcwt package holds that tuple, and programs for earlier releases of this one read the name.
    """

    taps: tuple[Array, ...]

    def __new__(cls, name: str, taps: tuple[Array, ...]) -> "_NamedTaps":
        named = super().__new__(cls, name)
        named.taps = taps
        return named

    def __reduce__(self) -> tuple[Any, ...]:
        return _NamedTaps, (str(self), self.taps)

    def __len__(self) -> int:
        return len(self.taps)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.taps)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _NamedTaps(str(self)[index], self.taps[index])
        return self.taps[index]


def _with_taps(given: Filters, look_up: Callable[[str], Any]) -> Filters:
    return _NamedTaps(given, as_columns(look_up(given))) if isinstance(given, str) else given


class _Transform:
    _axes: int

    def __init__(self, biort: Filters = "near_sym_a", qshift: Filters = "qshift_a") -> None:
        self.biort, self.qshift = biort, qshift
        self._transform()  # Bad filters are refused at once.
        if self._axes > 1:  # In 1D the dtcwt package keeps the names.
            self.biort = _with_taps(biort, filters.biort)
            self.qshift = _with_taps(qshift, filters.qshift)

    def _multiple(self) -> int:
        """Return the multiple to which each size is padded, on both sides, after level 1."""
        return 4

    def _transform(self) -> Kingsbury:
        biort: Any = self.biort
        qshift: Any = self.qshift
        biort = biort if isinstance(biort, str | filters.Biorthogonal) else biort_of(biort)
        qshift = qshift if isinstance(qshift, str | filters.QShift) else qshift_of(qshift)
        return Kingsbury(self._axes, biort, qshift, "symmetric")

    @own_work()
    def _forward(self, x: Array, nlevels: int, include_scale: bool, discards: bool) -> Pyramid:
        if 0 in x.shape:
            raise ValueError(f"X needs at least one sample along each axis, got shape {x.shape}")
        transform, lowpass = self._transform(), self._axes_last(_as_tensor(x, "X", False))
        highpasses, scales = [], []
        for level in range(checked_levels(nlevels)):
            margins = [-n % self._multiple() // 2 for n in lowpass.shape[: -self._axes - 1 : -1]]
            if level and self._multiple() == 8 and any(margins):
                lowpass = pad(lowpass[None], np.repeat(margins, 2).tolist(), "replicate")[0]
            lowpass, bands = transform._analyse(lowpass, level, (level > 0 or not discards,))
            highpasses.append(self._as_array(torch.view_as_complex(*bands)) if bands else None)
            scales.append(self._as_array(lowpass))
        final = scales[-1] if scales else self._as_array(lowpass.clone())
        return Pyramid(final, highpasses, scales if include_scale else None)

    @own_work()
    def _inverse(self, pyramid: Pyramid, gain_mask: ArrayLike | None) -> Array:
        transform, lowpass = self._transform(), np.asarray(pyramid.lowpass)
        x = self._axes_last(_as_tensor(self._with_every_axis(lowpass, "lowpass"), "lowpass", False))
        levels = self._levels(pyramid.highpasses, gain_mask)
        leading, bands = x.shape[: -self._axes], (transform.bands,) if transform.bands > 1 else ()
        for level, given in reversed(list(enumerate(levels))):
            if given is not None:
                x = self._cropped(x, given.shape[-self._axes :])
            size = x.shape[-self._axes :]
            expected = (*leading, *bands, *[n // 2 for n in size])
            if any(n % 2 for n in size) or (given is not None and given.shape != expected):
                found = None if given is None else np.asarray(pyramid.highpasses[level]).shape
                raise ValueError(
                    f"highpasses[{level}], of shape {found}, does not fit that level's lowpass, of "
                    f"size {tuple(size)}; keep the shapes and order that `forward` returned"
                )
            parts = None if given is None else torch.view_as_real(given).to(x.dtype)
            x = transform._synthesise(x, [parts], level, tuple([n << (level > 0) for n in size]))
        return self._as_array(x if levels else x.clone())

    def _levels(
        self, highpasses: Sequence[Any], gain_mask: ArrayLike | None
    ) -> list[Tensor | None]:
        """Return the bands times their gains, as tensors with the transformed axes last."""
        arrays = [h if h is None else np.asarray(h) for h in highpasses]
        if gain_mask is not None:
            gains = np.asarray(gain_mask)
            shape = (6, len(arrays)) if self._axes == 2 else (len(arrays),)
            if (
                gains.ndim != len(shape)
                or gains.shape[:-1] != shape[:-1]
                or gains.shape[-1] < shape[-1]
            ):
                raise ValueError(f"gain_mask must have shape {shape}, got {gains.shape}")
            arrays = [h if h is None else h * gains[..., j] for j, h in enumerate(arrays)]
        arrays = [h if h is None or h.ndim != 1 else h[:, None] for h in arrays]
        return [
            None if h is None else self._axes_last(_as_tensor(h, "highpasses", True))
            for h in arrays
        ]

    def _cropped(self, lowpass: Tensor, counts: Sequence[int]) -> Tensor:
        """Remove the margins that the next level added to a lowpass, given its bands' size."""
        for axis, count in enumerate(counts, start=-len(counts)):
            if lowpass.shape[axis] - 2 * count == self._multiple() // 2:
                lowpass = lowpass.narrow(axis, self._multiple() // 4, 2 * count)
        return lowpass

    def _with_every_axis(self, x: Array, name: str) -> Array:
        """Check an array's rank, and make a vector a column in 1D or a row in 2D."""
        if x.ndim == 1 and self._axes < 3:
            return x[:, None] if self._axes == 1 else x[None]
        if x.ndim != max(self._axes, 2):
            raise ValueError(
                f"{name} must have {'1 or 2' if self._axes < 3 else 3} axes, got shape {x.shape}; "
                f"for batches and channels use dtcwt_torch.DTCWT{self._axes}d"
            )
        return x

    def _axes_last(self, x: Tensor) -> Tensor:
        """Move the axis of columns or orientations from last, as in arrays, to first."""
        return x.movedim(-1, 0) if x.ndim > self._axes else x

    def _as_array(self, x: Tensor) -> Array:
        return (x.movedim(0, -1) if x.ndim > self._axes else x).contiguous().numpy()


class Transform1d(_Transform):
    """The DT-CWT of a vector, or of each column of a matrix.

    Args:
        biort: A name, a filter object, or `(h0o, g0o, h1o, g1o)`.
        qshift: A name, a filter object, or `(h0a, h0b, g0a, g0b, h1a, h1b, g1a, g1b)`.
    """

    _axes = 1

    def forward(self, X: ArrayLike, nlevels: int = 3, include_scale: bool = False) -> Pyramid:
        """Transform `X`, whose length must be even. A vector counts as one column."""
        x = self._with_every_axis(np.asarray(X), "X")
        if len(x) % 2:
            raise ValueError(
                f"X must have an even number of rows, got {len(x)}; dtcwt_torch.DTCWT1d takes any"
            )
        return self._forward(x, nlevels, include_scale, False)

    def inverse(self, pyramid: Pyramid, gain_mask: ArrayLike | None = None) -> Array:
        """Invert a pyramid, with a gain for each level. One column comes back as a vector."""
        x = self._inverse(pyramid, gain_mask)
        return x[:, 0] if x.shape[1] == 1 and len(pyramid.highpasses) else x


class Transform2d(_Transform):
    """The DT-CWT of an image. The arguments are those of `Transform1d`.

    Example:
        >>> transform = Transform2d()
        >>> pyramid = transform.forward(np.eye(32, dtype=np.uint8), nlevels=2)
        >>> pyramid.highpasses[0].shape, np.allclose(transform.inverse(pyramid), np.eye(32))
        ((16, 16, 6), True)
    """

    _axes = 2

    def forward(self, X: ArrayLike, nlevels: int = 3, include_scale: bool = False) -> Pyramid:
        """Transform `X`. An odd size repeats its last row or column, and comes back one larger."""
        x = self._with_every_axis(np.asarray(X), "X")
        if any(n % 2 for n in x.shape) and x.size:
            x = np.pad(x, [(0, n % 2) for n in x.shape], "edge")
        return self._forward(x, nlevels, include_scale, False)

    def inverse(self, pyramid: Pyramid, gain_mask: ArrayLike | None = None) -> Array:
        """Invert a pyramid. `gain_mask[d, l]` scales orientation d of level l, both from 0."""
        return self._inverse(pyramid, gain_mask)


class Transform3d(_Transform):
    """The DT-CWT of a volume, with 28 bands in each level.

    Args:
        biort: As in `Transform1d`.
        qshift: As in `Transform1d`.
        ext_mode: 4 or 8. Each size must be a multiple of half of it, and each later level repeats
            its edges up to a multiple of it.
    """

    _axes = 3

    def __init__(
        self, biort: Filters = "near_sym_a", qshift: Filters = "qshift_a", ext_mode: int = 4
    ) -> None:
        super().__init__(biort, qshift)
        if ext_mode not in (4, 8):
            raise ValueError(f"ext_mode must be 4 or 8, got {ext_mode!r}")
        self.ext_mode = ext_mode

    def _multiple(self) -> int:
        return self.ext_mode

    def forward(
        self,
        X: ArrayLike,
        nlevels: int = 3,
        include_scale: bool = False,
        discard_level_1: bool = False,
    ) -> Pyramid:
        """Transform `X`. With `discard_level_1` the finest bands are not computed, and are None."""
        x, multiple = self._with_every_axis(np.asarray(X), "X"), self.ext_mode // 2
        if any(n % multiple for n in x.shape):
            raise ValueError(
                f"with ext_mode={self.ext_mode} each size must be a multiple of {multiple}, got "
                f"{x.shape}; dtcwt_torch.DTCWT3d takes any"
            )
        return self._forward(x, nlevels, include_scale, discard_level_1)

    def inverse(self, pyramid: Pyramid) -> Array:
        """Invert a pyramid. A level of None counts as zeros."""
        return self._inverse(pyramid, None)


def _as_tensor(x: Array, name: str, is_complex: bool) -> Tensor:
    """Convert an array to a tensor. Integers become float64, and half precision float32."""
    if x.dtype.kind not in ("biufc" if is_complex else "biuf"):
        raise TypeError(f"{name} must hold {'' if is_complex else 'real '}numbers, got {x.dtype}")
    is_single = x.dtype.char in "efF"
    dtype = ("c8" if is_single else "c16") if is_complex else ("f4" if is_single else "f8")
    # torch takes no negative strides, other byte order or read-only memory.
    return torch.from_numpy(np.require(x, dtype, ("C", "W", "A")))
