"""DTCWTForward and DTCWTInverse."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from ..transforms.arguments import checked_integer, checked_levels
from ..transforms.coefficients import check_shapes
from ..transforms.entry import entry_point
from ..transforms.pyramid import Pyramid
from ..transforms.recording import held_to_traced_size
from ._asymmetric import transform_for
from ._coefficients import as_complex, broadcast, checked_pair, inverse_of_complex
from ._filters import FilterHolder, Filters, checked_images


class DTCWTForward(FilterHolder):
    """The 2D DT-CWT, from `(N, C, H, W)` to `(yl, yh)`.

    Each `yh[j]` is real, and `(N, C, 6, H', W', 2)` by default.

    Args:
        biort: A name, or the pair `(h0o, h1o)`.
        qshift: A name, or `(h0a, h0b, h1a, h1b)`.
        J: The number of levels.
        skip_hps: For all levels or for each, whether to give a 0-d zero in place of its bands.
        include_scale: For all levels or for each, whether to give its lowpass. If any is true, `yl`
            is a list, with 0-d zeros for the others.
        o_dim: Where the orientation axis goes.
        ri_dim: Where the axis of real and imaginary parts goes.
        mode: "symmetric", or "zero" for zeros around level 1.

    Example:
        >>> import torch
        >>> yl, yh = DTCWTForward(J=2)(torch.rand(4, 3, 32, 32))
        >>> yl.shape, yh[0].shape
        (torch.Size([4, 3, 16, 16]), torch.Size([4, 3, 6, 16, 16, 2]))
    """

    _takes_asymmetric_taps = True

    def __init__(
        self,
        biort: Filters = "near_sym_a",
        qshift: Filters = "qshift_a",
        J: int = 3,
        skip_hps: bool | Sequence[bool] = False,
        include_scale: bool | Sequence[bool] = False,
        o_dim: int = 2,
        ri_dim: int = -1,
        mode: str = "symmetric",
    ) -> None:
        super().__init__(biort, qshift, mode, inverse=False, scattering=False)
        self.J, (self.o_dim, self.ri_dim) = checked_levels(J), _checked_dims(o_dim, ri_dim)
        self.skip_hps = _for_each_level(skip_hps, "skip_hps", self.J)
        self.include_scale = _for_each_level(include_scale, "include_scale", self.J)

    @entry_point
    def forward(self, x: Tensor) -> tuple[Tensor | list[Tensor], list[Tensor] | None]:
        """Return the lowpass and the bands, in the dtype of `x`."""
        if isinstance(x, Tensor) and x.is_complex():
            return as_complex(self._of_real(x.real), self._of_real(x.imag))
        return self._of_real(x)

    def _of_real(self, x: Tensor) -> tuple[Tensor | list[Tensor], list[Tensor] | None]:
        signal, levels = checked_images(x), checked_levels(self.J)
        if levels == 0:
            return x, None
        wanted = tuple([not skip for skip in _stretched(self.skip_hps, "skip_hps", levels)])
        include_scale = _stretched(self.include_scale, "include_scale", levels)
        transform, scales = transform_for(self._plans, self.mode), any(include_scale)
        lowpasses, bands = transform.decompose(signal, wanted, keep_lowpasses=scales)
        yh = [
            x.new_zeros(())
            if h is None
            else h.movedim((2, 5), (self.o_dim % 6, self.ri_dim % 6)).contiguous().to(x.dtype)
            for h in bands
        ]
        if not scales:
            return lowpasses[-1].to(x.dtype), yh
        kept = zip(lowpasses[1:], include_scale, strict=True)
        return [low.to(x.dtype) if keep else x.new_zeros(()) for low, keep in kept], yh


class DTCWTInverse(FilterHolder):
    """The inverse of `DTCWTForward`. As in pytorch_wavelets, an odd size comes back one larger.

    Args:
        biort: A name, or the pair `(g0o, g1o)`.
        qshift: A name, or `(g0a, g0b, g1a, g1b)`.
        o_dim: As in `DTCWTForward`.
        ri_dim: As in `DTCWTForward`.
        mode: As in `DTCWTForward`.
    """

    _takes_asymmetric_taps = True

    def __init__(
        self,
        biort: Filters = "near_sym_a",
        qshift: Filters = "qshift_a",
        o_dim: int = 2,
        ri_dim: int = -1,
        mode: str = "symmetric",
    ) -> None:
        super().__init__(biort, qshift, mode, inverse=True, scattering=False)
        self.o_dim, self.ri_dim = _checked_dims(o_dim, ri_dim)

    @entry_point
    def forward(self, coeffs: tuple[Tensor | None, Sequence[Tensor | None] | None]) -> Tensor:
        """Invert `(yl, yh)` to `(N, C, H, W)`. None, an empty tensor and a 0-d one are zeros."""
        yl, yh = checked_pair(coeffs)
        if any(isinstance(t, Tensor) and t.is_complex() for t in (yl, *yh)):
            present = [None if _absent(t) else t for t in (yl, *yh)]
            return inverse_of_complex(self._of_real, present)
        return self._of_real(yl, yh)

    def _of_real(self, yl: Tensor | None, yh: list[Any]) -> Tensor:
        bands = [None if _absent(h) else self._standard(h) for h in yh]
        transform, levels = transform_for(self._plans, self.mode), len(bands)
        present = [(level, h) for level, h in enumerate(bands, start=1) if h is not None]
        if present:
            level, finest = present[0]
            size = tuple([n * 2**level for n in finest.shape[3:5]])
            if _absent(yl):
                yl = finest.new_zeros(*finest.shape[:2], *transform.sizes.lowpass(size, levels))
        if yl is None or _absent(yl):
            raise ValueError(
                "the inverse needs the lowpass or the bands of one level, and got none"
            )
        lowpass = checked_images(yl)
        if not bands:
            return yl
        lowpass, bands = broadcast(lowpass, bands)
        leading = lowpass.shape[:2]
        if not present:
            size = tuple([n * 2 ** (levels - 1) for n in lowpass.shape[2:]])
        shapes = [(*leading, 6, *transform.sizes.band(size, j + 1), 2) for j in range(levels)]
        expected = [(*leading, *transform.sizes.lowpass(size, levels)), *shapes]
        check_shapes(Pyramid(lowpass, bands), expected, size)
        bands = [None if h is None else h.to(lowpass.dtype) for h in bands]
        return transform._synthesise(lowpass, bands, 0, size).to(yl.dtype)

    def _standard(self, bands: Any) -> Tensor:
        """Check one level's bands, and move their axes to (N, C, 6, H, W, 2)."""
        if not isinstance(bands, Tensor) or not bands.is_floating_point() or bands.ndim != 6:
            found = (
                f"{bands.dtype} {tuple(bands.shape)}" if isinstance(bands, Tensor) else repr(bands)
            )
            raise TypeError(f"each of yh must be a real tensor with 6 axes, got {found}")
        return held_to_traced_size(bands.movedim((self.o_dim % 6, self.ri_dim % 6), (2, 5)), (3, 4))


def _absent(tensor: object) -> bool:
    return tensor is None or (isinstance(tensor, Tensor) and tensor.shape in ((), (0,)))


def _checked_dims(o_dim: int, ri_dim: int) -> tuple[int, int]:
    dims = checked_integer(o_dim, "o_dim"), checked_integer(ri_dim, "ri_dim")
    if not all(-6 <= dim < 6 for dim in dims) or dims[0] % 6 == dims[1] % 6:
        raise ValueError(
            f"o_dim and ri_dim must be two different axes of 6, got {o_dim} and {ri_dim}"
        )
    return dims


def _for_each_level(flags: Any, name: str, levels: int) -> list[bool]:
    each = [bool(flag) for flag in flags] if hasattr(flags, "__len__") else [bool(flags)] * levels
    if len(each) < levels:
        raise ValueError(f"{name} must be one bool or {levels} of them, got {flags!r}")
    return each[:levels]


def _stretched(flags: Any, name: str, levels: int) -> list[bool]:
    """Return a flag for each level. If `J` was raised later, flags that agree hold for all."""
    if isinstance(flags, list) and len(flags) < levels and len(set(flags)) <= 1:
        flags = any(flags)
    return _for_each_level(flags, name, levels)
