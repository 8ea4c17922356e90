"""One level of a transform with its bands on the channel axis, as a U-Net's down and up steps."""

from typing import Any

from torch import Tensor

from ..backends.memory import size_of, unflattened
from ..families.dwt import Dwt
from ..families.kingsbury import Kingsbury
from ..filters._banks import WAVELET_NAMES, BankLike, plain_bank
from ..filters._named import BiortLike
from ..ops.common.linear import LinearOp
from ..ops.dwt import DWT
from ..ops.filterbank.planar import PLANAR
from ..transforms.arguments import checked_signal
from ..transforms.axes import Dim, checked_dim, resolved, to_last
from ..transforms.coefficients import Size, checked_size
from ..transforms.entry import entry_point_with_shortcuts
from ._base import _Layer, as_layer_result


class _Default(str):
    """A default string, whose type shows that the caller left the argument out."""


class _Resampling(_Layer):
    biort: BiortLike
    mode: str
    wavelet: BankLike = None  # The default serves layers that were pickled without one.

    def __init__(
        self,
        biort: BiortLike = "near_sym_a",
        mode: str = _Default("symmetric"),
        *,
        wavelet: BankLike = None,
        dim: Dim = None,
    ) -> None:
        super().__init__()
        self.dim = checked_dim(dim, self._axes)
        if wavelet is not None and biort != "near_sym_a":
            raise ValueError("biort is for the DT-CWT and wavelet for the real DWT; give only one")
        if isinstance(biort, str) and biort.lower() in WAVELET_NAMES:
            raise ValueError(
                f"{biort!r} is a wavelet of the real DWT; give it as wavelet={biort!r}"
            )
        if isinstance(mode, _Default):
            mode = "symmetric" if wavelet is None else "periodization"
        self._hold(biort=biort, mode=mode, wavelet=None if wavelet is None else plain_bank(wavelet))

    def _transform(self) -> Kingsbury | Dwt:
        if self.wavelet is not None:
            return Dwt(self._axes, self.wavelet, self.mode, is_stacked=True)
        # One level uses no q-shift filters.
        return Kingsbury(self._axes, self.biort, "qshift_a", self.mode)

    def extra_repr(self) -> str:
        filters = f"biort={self.biort!r}" if self.wavelet is None else f"wavelet={self.wavelet!r}"
        dim = "" if self.dim is None else f", dim={self.dim}"
        return f"{filters}, mode={self.mode!r}{dim}"


def _level(transform: Kingsbury | Dwt, inverse: int) -> tuple[LinearOp, tuple[Any, ...]]:
    """Return the operation and settings of one level: of its synthesis if `inverse` is 1."""
    if isinstance(transform, Dwt):
        return DWT, (transform.banks[inverse], 0, (True,))
    return PLANAR, (transform.plans[inverse][0],)


class _Down(_Resampling):
    @entry_point_with_shortcuts
    def forward(self, x: Tensor) -> Tensor:
        """Halve the size, rounding up, and stack the lowpass and bands on the channel axis."""
        axes, transform = self._axes, self._transform()
        signal, dims = checked_signal(x, axes, widen=False), resolved(self.dim, axes, x.ndim)
        signal = transform.exportable(to_last(signal, dims, x.ndim), 1)
        operation, settings = _level(transform, 0)
        (y,) = operation.analyse(signal, *settings)
        y = y.flatten(-axes - 2, -axes - 1) if x.ndim > axes else y
        return as_layer_result(y, x, dims, axes)


class _Up(_Resampling):
    @entry_point_with_shortcuts
    def forward(self, x: Tensor, size: Size = None) -> Tensor:
        """Double the size. If the original may have been odd, give its `size`."""
        axes, y, transform = self._axes, checked_signal(x, self._axes), self._transform()
        dims = resolved(self.dim, axes, x.ndim)
        y = to_last(y, dims, x.ndim)
        each, counts = (4 if transform.is_dual_tree else 2) ** axes, size_of(y, axes)
        if x.ndim == axes or y.shape[-axes - 1] % each:
            where = f"besides dim {self.dim}" if dims else f"ahead of its last {axes} axes"
            raise ValueError(
                f"the input needs a multiple of {each} channels {where}, got shape {tuple(x.shape)}"
            )
        largest = transform.sizes.signal(counts, [counts])
        size = largest if size is None else checked_size(size, axes)
        if transform.sizes.band(size, 1) != counts:
            raise ValueError(
                f"size must be about twice {counts}: {largest}, or one less; got {size}"
            )
        y = unflattened(y, -axes - 1, (y.shape[-axes - 1] // each, each))
        operation, settings = _level(transform, 1)
        return as_layer_result(operation.synthesise([y], size, *settings), x, dims, axes)


class WaveletDown1d(_Down):
    """Halves the length of signals without loss. See `WaveletDown2d`.

    Shape:
        - Input: `(..., C, L)`.
        - Output: `(..., 4 C, L / 2)`, rounded up. A `wavelet` gives `2 C`.
    """

    _axes = 1


class WaveletDown2d(_Down):
    """Halves the size of images without loss, as a step down in a U-Net.

    Each channel becomes 16: the four trees of the DT-CWT's lowpass, then the real and imaginary
    part of each band. With a `wavelet` it becomes four: the real DWT's `cA`, `cH`, `cV` and `cD`.

    Args:
        biort: As in `DTCWT2d`.
        mode: As in `DTCWT2d`. With a `wavelet` it is as in `DWT2d`, and by default "periodization",
            the one mode in which every wavelet halves the size.
        wavelet: A wavelet as in `DWT2d`, to use the real DWT in place of the DT-CWT.
        dim: The axes to halve, by default the last. The last of the others holds the channels.

    Shape:
        - Input: `(..., C, H, W)`.
        - Output: `(..., 16 C, H / 2, W / 2)`, rounded up. A `wavelet` gives `4 C`.

    Example:
        >>> import torch
        >>> x = torch.rand(8, 3, 19, 22)
        >>> down = WaveletDown2d()(x)
        >>> down.shape, torch.allclose(WaveletUp2d()(down, size=(19, 22)), x, atol=1e-5)
        (torch.Size([8, 48, 10, 11]), True)
    """

    _axes = 2


class WaveletDown3d(_Down):
    """Halves the size of volumes or videos without loss. See `WaveletDown2d`.

    With a `wavelet`, each channel gives eight, in PyWavelets' order from "aaa" to "ddd".

    Shape:
        - Input: `(..., C, D, H, W)`.
        - Output: `(..., 64 C, D / 2, H / 2, W / 2)`, rounded up. A `wavelet` gives `8 C`.

    Example:
        >>> import torch
        >>> WaveletDown3d(wavelet="haar")(torch.rand(2, 3, 16, 32, 32)).shape
        torch.Size([2, 24, 8, 16, 16])
    """

    _axes = 3


class WaveletUp1d(_Up):
    """The inverse of `WaveletDown1d` with the same arguments.

    Shape:
        - Input: `(..., 4 C, L)`, or `2 C` channels with a `wavelet`.
        - Output: `(..., C, 2 L)`, or the `size` given in the call.
    """

    _axes = 1


class WaveletUp2d(_Up):
    """The inverse of `WaveletDown2d` with the same arguments, as a step up in a U-Net.

    Shape:
        - Input: `(..., 16 C, H, W)`, or `4 C` channels with a `wavelet`.
        - Output: `(..., C, 2 H, 2 W)`, or the `size` given in the call.
    """

    _axes = 2


class WaveletUp3d(_Up):
    """The inverse of `WaveletDown3d` with the same arguments.

    Shape:
        - Input: `(..., 64 C, D, H, W)`, or `8 C` channels with a `wavelet`.
        - Output: `(..., C, 2 D, 2 H, 2 W)`, or the `size` given in the call.
    """

    _axes = 3
