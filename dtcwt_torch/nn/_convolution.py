"""A learnable convolution within each band of a pyramid."""

from torch import Tensor

from ..ops.bandwise.band_convolution import BAND_CONVOLUTION
from ..ops.bandwise.band_convolution.reference import convolved
from ..transforms.arguments import checked_odd
from ..transforms.coefficients import Coefficients
from ..transforms.entry import entry_point
from ..transforms.pyramid import Pyramid
from ._base import ForwardLayer
from ._mixing import ChannelMap


class BandConv(ChannelMap):
    """Convolves each band with complex kernels of its own, and the lowpass with real ones.

    This is `ChannelMix` with a spatial kernel: channels mix, and bands stay apart. As in
    `torch.nn.Conv2d` the kernel is not flipped, and zero padding keeps each band's size. There is
    no bias, which would make the result depend on the phase. The layer starts as the identity if
    the channel counts are equal, and otherwise at random. `Pyramid.lowpasses` pass through
    unchanged.

    Args:
        in_channels: The input's channels, which are on the axis ahead of the transformed ones.
        out_channels: The output's channels, by default as many.
        kernel_size: The kernel's width, which is odd and the same along every axis.
        transform: The layer that makes the pyramids, for its shapes. By default `DTCWT2d()`.

    Shape:
        - Input: a `Pyramid` from `transform`, of a signal `(..., in_channels, *size)`.
        - Output: a `Pyramid` with the shapes of a signal `(..., out_channels, *size)`.

    Attributes:
        weight: `(levels, bands, out_channels, in_channels, *kernel, 2)`, real and imaginary parts.
        lowpass_weight: `(out_channels, in_channels, *kernel)`.

    Example:
        >>> import torch
        >>> import dtcwt_torch as dt
        >>> model = torch.nn.Sequential(dt.DTCWT2d(), BandConv(3, 8, 3), dt.IDTCWT2d())
        >>> model(torch.rand(5, 3, 19, 22)).shape
        torch.Size([5, 8, 19, 22])
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int | None = None,
        kernel_size: int = 3,
        transform: ForwardLayer | None = None,
    ) -> None:
        kernel_size = checked_odd(kernel_size, "kernel_size")
        super().__init__(in_channels, out_channels, transform, kernel_size)
        self.kernel_size = kernel_size

    @entry_point
    def forward(self, coefficients: Coefficients) -> Pyramid:
        """Return the pyramid with its bands and lowpass convolved."""
        pyramid, lowpass, levels = self._unpack(coefficients)
        self._check_channels(lowpass, levels, self.in_channels)
        levels = [
            None if parts is None else BAND_CONVOLUTION((parts, weight.to(parts.dtype)))[0]
            for parts, weight in zip(levels, self.weight.unbind(), strict=True)
        ]
        return self._pack(pyramid, self._of_lowpass(lowpass), levels)

    def _of_lowpass(self, lowpass: Tensor) -> Tensor:
        channels, trees = lowpass.ndim - self._axes - 2, lowpass.ndim - self._axes - 1
        x = lowpass.transpose(channels, trees) if self._has_tree_axis else lowpass
        y = convolved(x, self.lowpass_weight.to(x.dtype), 1)
        return y.transpose(channels, trees) if self._has_tree_axis else y

    def extra_repr(self) -> str:
        sizes = f"{self.in_channels}, {self.out_channels}, kernel_size={self.kernel_size}"
        return f"{sizes}, {super().extra_repr()}"
