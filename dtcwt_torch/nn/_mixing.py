"""Learnable linear layers on a pyramid."""

from __future__ import annotations

import math

import torch
from torch import nn

from ..backends.memory import reshaped, unflattened
from ..backends.precision import exact_matmul
from ..ops.bandwise.channel_mix import mixed
from ..ops.bandwise.gain import GAIN
from ..transforms.arguments import check_values, checked_count
from ..transforms.coefficients import Coefficients
from ..transforms.entry import entry_point
from ..transforms.pyramid import Pyramid
from ._bandwise import Bandwise
from ._base import ForwardLayer


class BandGain(Bandwise):
    """Multiplies each band, and the lowpass, by a learnable real gain that starts at 1.

    Args:
        transform: The layer that makes the pyramids, for its shapes. By default `DTCWT2d()`.
        channels: The number of channels, each with gains of its own. With 1, all share the gains.

    Shape:
        - Input: a `Pyramid` from `transform`.
        - Output: a `Pyramid` of the same shapes.

    Attributes:
        weight: `(levels, channels, bands)`.
        lowpass_weight: `(channels,)`.

    Example:
        >>> import dtcwt_torch as dt
        >>> model = nn.Sequential(dt.DTCWT2d(), BandGain(), dt.IDTCWT2d())
        >>> model(torch.rand(3, 19, 22)).shape
        torch.Size([3, 19, 22])
    """

    def __init__(self, transform: ForwardLayer | None = None, channels: int = 1) -> None:
        super().__init__(transform)
        self.channels = checked_count(channels, "channels")
        check_values(self.levels * self.channels * self.bands, "the gains")
        self.weight = nn.Parameter(torch.empty(self.levels, self.channels, self.bands))
        self.lowpass_weight = nn.Parameter(torch.empty(self.channels))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Set every gain to 1."""
        nn.init.ones_(self.weight)
        nn.init.ones_(self.lowpass_weight)

    @entry_point
    def forward(self, coefficients: Coefficients) -> Pyramid:
        """Return the pyramid with its bands and lowpass scaled."""
        pyramid, lowpass, levels = self._unpack(coefficients)
        if self.channels > 1:
            self._check_channels(lowpass, levels, self.channels)
        low = torch.view_as_real(lowpass.resolve_conj()) if lowpass.is_complex() else lowpass
        rest = self._axes + self._has_tree_axis + lowpass.is_complex()
        present = [low, *[parts for parts in levels if parts is not None]]
        arrays = [
            low.flatten(-rest).unsqueeze(-2),
            *[x.flatten(-self._axes - 1) for x in present[1:]],
        ]
        weights = [
            w for w, parts in zip(self.weight.unbind(), levels, strict=True) if parts is not None
        ]
        gains = torch.cat([self.lowpass_weight.unsqueeze(1), *weights], 1).to(low.dtype)
        found = GAIN([*arrays, gains if self.channels > 1 else gains.squeeze(0)])
        low, *scaled = [reshaped(y, x.shape) for y, x in zip(found, present, strict=True)]
        each = iter(scaled)
        return self._pack(
            pyramid,
            torch.view_as_complex(low) if lowpass.is_complex() else low,
            [None if parts is None else next(each) for parts in levels],
        )

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, channels={self.channels}"


class ChannelMap(Bandwise):
    """The weights of `ChannelMix` and `BandConv`: complex for the bands, real for the lowpass."""

    def __init__(
        self,
        in_channels: int,
        out_channels: int | None,
        transform: ForwardLayer | None,
        kernel_size: int | None,
    ) -> None:
        super().__init__(transform)
        self.in_channels = checked_count(in_channels, "in_channels")
        self.out_channels = checked_count(
            in_channels if out_channels is None else out_channels, "out_channels"
        )
        kernel = [] if kernel_size is None else [kernel_size] * self._axes
        shape = (self.out_channels, self.in_channels, *kernel)
        check_values(2 * self.levels * self.bands * math.prod(shape), "the weights")
        self.weight = nn.Parameter(torch.empty(self.levels, self.bands, *shape, 2))
        self.lowpass_weight = nn.Parameter(torch.empty(shape))
        self.reset_parameters()

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Reset to the identity or, if the channel counts differ, to random weights.

        The random weights preserve the variance.
        """
        if self.in_channels == self.out_channels:
            identity = nn.init.eye_ if self.lowpass_weight.ndim == 2 else nn.init.dirac_
            self.weight.zero_()[..., 0] = identity(self.lowpass_weight)
        else:
            inputs = self.lowpass_weight[0].numel()
            self.weight.normal_(0, (2 * inputs) ** -0.5)
            self.lowpass_weight.normal_(0, inputs**-0.5)


class ChannelMix(ChannelMap):
    """Mixes channels with a learnable complex matrix for each band, and a real one for the lowpass.

    The layer starts as the identity if the channel counts are equal, and otherwise at random.
    `Pyramid.lowpasses` pass through unmixed.

    Args:
        in_channels: The input's channels, which are on the axis ahead of the transformed ones.
        out_channels: The output's channels, by default as many.
        transform: The layer that makes the pyramids, for its shapes. By default `DTCWT2d()`.

    Shape:
        - Input: a `Pyramid` from `transform`, of a signal `(..., in_channels, *size)`.
        - Output: a `Pyramid` with the shapes of a signal `(..., out_channels, *size)`.

    Attributes:
        weight: `(levels, bands, out_channels, in_channels, 2)`, real and imaginary parts.
        lowpass_weight: `(out_channels, in_channels)`.

    Example:
        >>> import dtcwt_torch as dt
        >>> model = nn.Sequential(dt.DTCWT2d(), ChannelMix(3, 8), dt.IDTCWT2d())
        >>> model(torch.rand(5, 3, 19, 22)).shape
        torch.Size([5, 8, 19, 22])
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int | None = None,
        transform: ForwardLayer | None = None,
    ) -> None:
        super().__init__(in_channels, out_channels, transform, kernel_size=None)

    @entry_point
    def forward(self, coefficients: Coefficients) -> Pyramid:
        """Return the pyramid with the channels of its bands and lowpass mixed."""
        pyramid, lowpass, levels = self._unpack(coefficients)
        self._check_channels(lowpass, levels, self.in_channels)
        rest = self._axes + self._has_tree_axis
        low = exact_matmul(self.lowpass_weight.to(lowpass.dtype), lowpass.flatten(-rest))
        levels = [
            None if parts is None else mixed(parts, weight.to(parts.dtype), self._axes)
            for parts, weight in zip(levels, self.weight.unbind(), strict=True)
        ]
        return self._pack(pyramid, unflattened(low, -1, lowpass.shape[-rest:]), levels)

    def extra_repr(self) -> str:
        return f"{self.in_channels}, {self.out_channels}, {super().extra_repr()}"
