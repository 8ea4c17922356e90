"""A learnable convolution within each band of a pyramid."""

import math

import torch
from torch import Tensor

from ..backends.precision import without_autocast
from ..transforms.arguments import checked_odd
from ..transforms.coefficients import Coefficients
from ..transforms.entry import entry_point
from ..transforms.pyramid import Pyramid
from ._base import ForwardLayer
from ._mixing import ChannelMap

_CONVOLUTIONS = {1: torch.conv1d, 2: torch.conv2d, 3: torch.conv3d}


class BandConv(ChannelMap):
    """Convolves each band with complex kernels of its own, and the lowpass with real ones.

    It is `ChannelMix` with a reach: bands stay apart, and channels mix. As in `torch.nn.Conv2d` the
    kernel is not flipped, and zeros pad the band so that its size stays. There is no bias, which
    would tie the result to the phase. It starts as the identity if the channel counts are equal,
    and otherwise at random. Kept `lowpasses` pass through unchanged.

    Args:
        in_channels: The size of the axis ahead of the transformed ones.
        out_channels: Its size afterwards, by default the same.
        kernel_size: Odd, and the same along every axis.
        transform: The layer that makes the pyramids, for its shapes. By default `DTCWT2d()`.

    Shape:
        - Input: a `Pyramid` from `transform`, of a signal `(..., in_channels, *size)`.
        - Output: a `Pyramid` with the shapes of a signal `(..., out_channels, *size)`.

    Attributes:
        weight: `(levels, bands, out_channels, in_channels, *kernel, 2)`, real and imaginary parts.
        lowpass_weight: `(out_channels, in_channels, *kernel)`.

    Example:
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
        """The convolved pyramid."""
        pyramid, lowpass, levels = self._unpack(coefficients)
        self._check_channels(lowpass, levels, self.in_channels)
        with without_autocast(lowpass.device):
            convolved = [
                None if parts is None else self._of_bands(parts, weight.to(parts.dtype))
                for parts, weight in zip(levels, self.weight.unbind(), strict=True)
            ]
            return self._pack(pyramid, self._of_lowpass(lowpass), convolved)

    def _of_lowpass(self, lowpass: Tensor) -> Tensor:
        channels, trees = lowpass.ndim - self._axes - 2, lowpass.ndim - self._axes - 1
        x = lowpass.transpose(channels, trees) if self._has_tree_axis else lowpass
        y = self._convolved(x, self.lowpass_weight.to(x.dtype), 1)
        return y.transpose(channels, trees) if self._has_tree_axis else y

    def _of_bands(self, parts: Tensor, weight: Tensor) -> Tensor:
        """One real convolution, whose groups are the bands, and whose channels have each part."""
        re, im = weight.unbind(-1)
        blocks = torch.stack([torch.stack([re, -im], 3), torch.stack([im, re], 3)], 2)
        count, first = 1 if self._real else 2, parts.ndim - self._axes - 3
        # In plain numbers, since the older ONNX exporter needs to know a kernel's shape.
        channels = (self.bands * self.out_channels * count, self.in_channels * count)
        blocks = blocks[:, :, :count, :, :count].reshape(
            *channels, *[self.kernel_size] * self._axes
        )
        spatial = list(range(first + 2, parts.ndim - 1))
        x = parts.permute(*range(first), first + 1, first, parts.ndim - 1, *spatial)
        y = self._convolved(x.flatten(first, first + 2), blocks, self.bands)
        y = y.reshape(*y.shape[:first], self.bands, self.out_channels, count, *y.shape[first + 1 :])
        return y.permute(*range(first), first + 1, first, *[k + 1 for k in spatial], first + 2)

    def _convolved(self, x: Tensor, weight: Tensor, groups: int) -> Tensor:
        leading, rest = x.shape[: -self._axes - 1], x.shape[-self._axes - 1 :]
        images, padding = x.reshape(math.prod(leading), *rest), self.kernel_size // 2
        y = _CONVOLUTIONS[self._axes](images, weight, None, 1, padding, 1, groups)
        return y.reshape(*leading, *y.shape[1:])

    def extra_repr(self) -> str:
        sizes = f"{self.in_channels}, {self.out_channels}, kernel_size={self.kernel_size}"
        return f"{sizes}, {super().extra_repr()}"
