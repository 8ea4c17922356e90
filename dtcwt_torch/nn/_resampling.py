"""One level of the DT-CWT with its bands on the channel axis, as a U-Net's down and up steps."""

import functools

import torch
from torch import Tensor

from .._torch import Shape
from ..backends.memory import unflattened
from ..backends.precision import widened
from ..families.kingsbury import Kingsbury
from ..filters._named import BiortLike
from ..ops.filterbank.plan import parsed
from ..ops.fused import fused
from ..ops.table import fused_kernels
from ..transforms.arguments import checked_signal
from ..transforms.coefficients import Size, checked_size
from ..transforms.entry import entry_point
from ._base import _Layer


class _Resampling(_Layer):
    _settings = ("biort", "mode")
    biort: BiortLike
    mode: str

    def __init__(self, biort: BiortLike = "near_sym_a", mode: str = "symmetric") -> None:
        super().__init__()
        self._hold(biort=biort, mode=mode)

    def _transform(self) -> Kingsbury:
        # One level uses no q-shift filters.
        return Kingsbury(self._axes, self.biort, "qshift_a", self.mode)


class _Down(_Resampling):
    @entry_point
    def forward(self, x: Tensor) -> Tensor:
        """Halves the size, rounding up, and multiplies the channels."""
        axes, transform = self._axes, self._transform()
        signal = checked_signal(x, axes, widen=False)
        spelling = functools.partial(self._spelling, transform)
        if kernels := fused_kernels(signal):
            kernel = kernels.planar(parsed(transform.plans[0][0]), signal.shape[-axes:], False)
            (y,) = fused(kernel, spelling, signal)
        else:
            (y,) = spelling(signal)
        return (y.flatten(-axes - 2, -axes - 1) if x.ndim > axes else y).to(x.dtype)

    @staticmethod
    def _spelling(transform: Kingsbury, x: Tensor) -> list[Tensor]:
        axes = transform.axes
        (_, lowpass), (bands,) = transform.decompose(widened(x), (True,))
        assert bands is not None
        trees = [lowpass]
        for axis in range(-axes, 0):
            pairs = [unflattened(t, axis, (t.shape[axis] // 2, 2)).unbind(axis) for t in trees]
            trees = [tree for pair in pairs for tree in pair]
        low = torch.stack(trees, -axes - 1)
        planar = bands.movedim(bands.ndim - 1, bands.ndim - axes - 1)
        high = planar.flatten(x.ndim - axes, -axes - 1)
        return [torch.cat([low, high], -axes - 1)]


class _Up(_Resampling):
    @entry_point
    def forward(self, x: Tensor, size: Size = None) -> Tensor:
        """Doubles the size. Give the `size` that went down if it may have been odd."""
        axes, y = self._axes, checked_signal(x, self._axes)
        each, counts = 4**axes, x.shape[-axes:]
        if x.ndim == axes or x.shape[-axes - 1] % each:
            raise ValueError(
                f"the input needs a multiple of {each} channels ahead of its last {axes} axes, "
                f"got shape {tuple(x.shape)}"
            )
        size = tuple([2 * n for n in counts]) if size is None else checked_size(size, axes)
        transform = self._transform()
        if transform.sizes.band(size, 1) != tuple(counts):
            raise ValueError(f"size must be twice {tuple(counts)}, or one less; got {size}")
        y = unflattened(y, -axes - 1, (x.shape[-axes - 1] // each, each))
        spelling = functools.partial(self._spelling, transform, size)
        if kernels := fused_kernels(y):
            kernel = kernels.planar(parsed(transform.plans[1][0]), size, True)
            return fused(kernel, spelling, y)[0].to(x.dtype)
        return spelling(y)[0].to(x.dtype)

    @staticmethod
    def _spelling(transform: Kingsbury, size: Shape, y: Tensor) -> list[Tensor]:
        axes = transform.axes
        low, high = y.split([2**axes, 4**axes - 2**axes], -axes - 1)
        trees = list(low.unbind(-axes - 1))
        for axis in range(-1, -axes - 1, -1):
            pairs = zip(trees[::2], trees[1::2], strict=True)
            trees = [torch.stack(pair, axis).flatten(axis - 1, axis) for pair in pairs]
        bands = unflattened(high, -axes - 1, (transform.bands, 2)) if axes > 1 else high
        bands = bands.movedim(bands.ndim - axes - 1, bands.ndim - 1)
        return [transform._synthesise(trees[0], [bands], 0, size)]


class WaveletDown1d(_Down):
    """Halves the length of signals without loss. See `WaveletDown2d`.

    Shape:
        - Input: `(..., C, L)`.
        - Output: `(..., 4 C, L / 2)`, rounded up.
    """

    _axes = 1


class WaveletDown2d(_Down):
    """Halves the size of images without loss, as a step down in a U-Net.

    Each channel gives its four lowpass trees, then the real and imaginary part of each band.

    Args:
        biort: As in `DTCWT2d`.
        mode: As in `DTCWT2d`.

    Shape:
        - Input: `(..., C, H, W)`.
        - Output: `(..., 16 C, H / 2, W / 2)`, rounded up.

    Example:
        >>> x = torch.rand(8, 3, 19, 22)
        >>> down = WaveletDown2d()(x)
        >>> down.shape, torch.allclose(WaveletUp2d()(down, size=(19, 22)), x, atol=1e-5)
        (torch.Size([8, 48, 10, 11]), True)
    """

    _axes = 2


class WaveletUp1d(_Up):
    """The inverse of `WaveletDown1d`.

    Shape:
        - Input: `(..., 4 C, L)`.
        - Output: `(..., C, 2 L)`, or the `size` given in the call.
    """

    _axes = 1


class WaveletUp2d(_Up):
    """The inverse of `WaveletDown2d`.

    Shape:
        - Input: `(..., 16 C, H, W)`.
        - Output: `(..., C, 2 H, 2 W)`, or the `size` given in the call.
    """

    _axes = 2
