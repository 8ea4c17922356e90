"""ScatLayer and ScatLayerj2."""

from __future__ import annotations

import torch
from torch import Tensor

from ..algorithms.scattering import average
from ..backends.cache import static
from ..families.fir import Plans, joined
from ..ops.filterbank.plan import parsed
from ..ops.fused import fused, kept_safe
from ..ops.indexing import selected
from ..ops.magnitude.reference import power, root
from ..ops.scattering.graph import Graph, Node, Pooling
from ..ops.table import fused_kernels
from ..transforms.arguments import checked_number
from ..transforms.entry import entry_point
from ..transforms.recording import exportable
from ._filters import Compatible, FilterHolder, checked_images


class _Scat(FilterHolder):
    def __init__(
        self, biort: str, qshift: str | None, mode: str, magbias: float, combine_colour: bool
    ) -> None:
        super().__init__(biort, qshift, mode, inverse=False, scattering=True)
        self.magbias, self.combine_colour = checked_number(magbias, "magbias"), combine_colour

    def _features(self, x: Tensor, levels: int) -> Tensor:
        kernels = fused_kernels(x)
        if self.combine_colour or kernels is None:
            return self._spelled(x)
        graph = _graph(self._plans, levels, checked_number(self.magbias, "magbias"))

        def spelling(x: Tensor) -> list[Tensor]:
            return [self._spelled(x).unflatten(1, (-1, x.shape[1]))]

        return fused(kernels.graph(graph), spelling, kept_safe(x))[0].flatten(1, 2)

    def _spelled(self, x: Tensor) -> Tensor:
        raise NotImplementedError

    def _step(self, x: Tensor, levels: int, combine: bool) -> tuple[Tensor, list[Tensor]]:
        """The pooled lowpass, and each level's magnitudes as (N, 6, C, H, W)."""
        transform, bias = Compatible(self._plans), self.magbias
        if not combine:
            lowpass, magnitudes = transform.magnitudes(x, levels, bias)
        elif x.shape[1] == 3:
            (_, lowpass), bands = transform.decompose(x, (True,) * levels)
            energies = [power(h).sum(1, keepdim=True) for h in bands if h is not None]
            magnitudes = [root(energy + bias * bias) - bias for energy in energies]
        else:
            raise ValueError(f"combine_colour needs 3 channels, got shape {tuple(x.shape)}")
        return average(lowpass, 2, 2), [m.transpose(1, 2) for m in magnitudes]

    def extra_repr(self) -> str:
        return f"biort={self.biort!r}, mode={self.mode!r}, magbias={self.magbias}"


class ScatLayer(_Scat):
    """One order of scattering at one level: `(N, C, H, W)` to `(N, 7C, H / 2, W / 2)`.

    The lowpass of every channel comes first, then each orientation of every channel.

    Args:
        biort: The name of the filters.
        mode: "symmetric" or "zero".
        magbias: The `b` of the smoothed magnitude `sqrt(|z|^2 + b^2) - b`.
        combine_colour: Whether to take one magnitude over 3 channels, which gives 9 in all.
    """

    def __init__(
        self,
        biort: str = "near_sym_a",
        mode: str = "symmetric",
        magbias: float = 1e-2,
        combine_colour: bool = False,
    ) -> None:
        super().__init__(biort, None, mode, magbias, combine_colour)

    @entry_point
    def forward(self, x: Tensor) -> Tensor:
        """The features, in the dtype of `x`."""
        return self._features(checked_images(x), 1).to(x.dtype)

    def _spelled(self, x: Tensor) -> Tensor:
        lowpass, (bands,) = self._step(x, 1, self.combine_colour)
        return torch.cat([lowpass, *bands.unbind(1)], 1)


class ScatLayerj2(_Scat):
    """Two orders of scattering over two levels: `(N, C, H, W)` to `(N, 49C, H / 4, W / 4)`.

    The input is first padded to a multiple of 8. With `combine_colour` there are 51 channels. The
    arguments are those of `ScatLayer`, and `qshift` for level 2. Only "symmetric" mode works.

    Example:
        >>> ScatLayerj2()(torch.rand(4, 3, 28, 28)).shape
        torch.Size([4, 147, 8, 8])
    """

    def __init__(
        self,
        biort: str = "near_sym_a",
        qshift: str = "qshift_a",
        mode: str = "symmetric",
        magbias: float = 1e-2,
        combine_colour: bool = False,
    ) -> None:
        super().__init__(biort, qshift, mode, magbias, combine_colour)

    def _check_mode(self, mode: str) -> None:
        if mode != "symmetric":
            raise ValueError(
                f"ScatLayerj2 has only mode='symmetric', as in the original; got {mode!r}"
            )

    @entry_point
    def forward(self, x: Tensor) -> Tensor:
        """The features, in the dtype of `x`."""
        images = exportable(checked_images(x), 2, 8)
        padded = _to_multiple_of_8(_to_multiple_of_8(images, 2), 3)
        return self._features(padded, 2).to(x.dtype)

    def _spelled(self, x: Tensor) -> Tensor:
        lowpass, (fine, coarse) = self._step(x, 2, self.combine_colour)
        fine_average, (second,) = self._step(fine.flatten(1, 2), 1, combine=False)
        return torch.cat([lowpass, fine_average, *coarse.unbind(1), *second.unbind(1)], 1)


@static
def _graph(plans: Plans, levels: int, bias: float) -> Graph:
    """The channels of `_spelled`, for each channel of the input."""
    lowpass, first = Node(Pooling(0, window=2)), parsed(plans[0])
    if levels == 1:
        signal = Node(None, first, (lowpass, Node(Pooling(0, channel=1))))
        return Graph(signal, (7,), bias, channels_first=True)
    fine_average = Node(Pooling(0, channel=1, parent_step=1, window=2))
    coarse = Node(Pooling(0, channel=7))
    second = Node(Pooling(0, channel=13, parent_step=1, band_step=6))
    fine = Node(None, first, (fine_average, second))
    signal = Node(None, parsed(joined(plans, 0, (True, True))), (lowpass, fine, coarse))
    return Graph(signal, (49,), bias, channels_first=True)


def _to_multiple_of_8(x: Tensor, axis: int) -> Tensor:
    """The original repeats the first and last few samples, in their own order."""
    size = x.shape[axis]
    padding = -size % 8
    if not padding:
        return x
    head = torch.arange(padding // 2, device=x.device).clamp(max=size - 1)
    tail = torch.arange(size - (padding - padding // 2), size, device=x.device).clamp(min=0)
    return torch.cat([selected(x, axis, head), x, selected(x, axis, tail)], axis)
