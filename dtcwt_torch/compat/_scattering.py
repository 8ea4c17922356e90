"""ScatLayer and ScatLayerj2."""

from __future__ import annotations

import torch
from torch import Tensor

from .._cache import cached_for_compiler
from ..families.fir import Plans, joined
from ..ops.common.indexing import selected
from ..ops.common.magnitude.reference import power, root
from ..ops.common.pooling import average
from ..ops.scattering import run_graph
from ..plans.graph import Graph, Node, Pooling
from ..plans.plan import parsed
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
        bias = checked_number(self.magbias, "magbias")
        if not self.combine_colour:
            return run_graph(_graph(self._plans, levels, bias), x)[0].flatten(1, 2)
        if x.shape[1] != 3:
            raise ValueError(f"combine_colour needs 3 channels, got shape {tuple(x.shape)}")
        (_, lowpass), bands = Compatible(self._plans).decompose(x, (True,) * levels)
        energies = [power(h).sum(1) for h in bands if h is not None]
        fine, *coarse = [root(energy + bias * bias) - bias for energy in energies]
        if levels == 1:
            return torch.cat([average(lowpass, 2, 2), fine], 1)
        # The six magnitudes are scattered in turn, as ScatLayer would scatter six channels.
        of_fine = run_graph(_graph(self._plans, 1, bias), fine)[0]
        return torch.cat(
            [average(lowpass, 2, 2), of_fine[:, 0], *coarse, of_fine[:, 1:].flatten(1, 2)], 1
        )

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
        """Return the scattering features, in the dtype of `x`."""
        return self._features(checked_images(x), 1).to(x.dtype)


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
        """Return the scattering features, in the dtype of `x`."""
        images = exportable(checked_images(x), 2, 8)
        padded = _to_multiple_of_8(_to_multiple_of_8(images, 2), 3)
        return self._features(padded, 2).to(x.dtype)


@cached_for_compiler
def _graph(plans: Plans, levels: int, bias: float) -> str:
    """Return the text of the scattering `Graph`, with channels in pytorch_wavelets' order.

    With two levels, that is the lowpass, level 1's averaged bands, level 2's bands, and order two.
    """
    lowpass, first = Node(Pooling(0, window=2)), parsed(plans[0])
    if levels == 1:
        signal = Node(None, first, (lowpass, Node(Pooling(0, channel=1))))
        return Graph(signal, (7,), bias, channels_first=True).text
    fine_average = Node(Pooling(0, channel=1, parent_step=1, window=2))
    coarse = Node(Pooling(0, channel=7))
    second = Node(Pooling(0, channel=13, parent_step=1, band_step=6))
    fine = Node(None, first, (fine_average, second))
    signal = Node(None, parsed(joined(plans, 0, (True, True))), (lowpass, fine, coarse))
    return Graph(signal, (49,), bias, channels_first=True).text


def _to_multiple_of_8(x: Tensor, axis: int) -> Tensor:
    """Pad an axis as pytorch_wavelets does, with unreversed copies of the samples at each end."""
    size = x.shape[axis]
    padding = -size % 8
    if not padding:
        return x
    head = torch.arange(padding // 2, device=x.device).clamp(max=size - 1)
    tail = torch.arange(size - (padding - padding // 2), size, device=x.device).clamp(min=0)
    return torch.cat([selected(x, axis, head), x, selected(x, axis, tail)], axis)
