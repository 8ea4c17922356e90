"""One level of the DT-CWT with its bands on the channel axis, as a U-Net's down and up steps."""

from torch import Tensor

from ..backends.memory import unflattened
from ..families.kingsbury import Kingsbury
from ..filters._named import BiortLike
from ..ops.planar import PLANAR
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
        signal = transform.exportable(checked_signal(x, axes, widen=False), 1)
        (y,) = PLANAR.analyse(signal, transform.plans[0][0])
        return (y.flatten(-axes - 2, -axes - 1) if x.ndim > axes else y).to(x.dtype)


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
        return PLANAR.synthesise([y], size, transform.plans[1][0]).to(x.dtype)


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
        >>> import torch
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
