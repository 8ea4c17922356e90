"""The complex-wavelet structural similarity."""

import torch
from torch import Tensor

from ..ops.similarity import SIMILARITY
from ..transforms.arguments import check_choice, checked_number, checked_odd
from ..transforms.entry import Layer, entry_point
from ._base import ForwardLayer, checked_layer, transform_of
from ._kingsbury import DTCWT2d
from ._loss import checked_pair, reduced


class CWSSIM(Layer):
    """The similarity of two signals, from 0 to 1, which forgives small shifts and changes of light.

    For the coefficients a and b of one band in a window, it is
    `(2 |mean(a conj(b))| + k) / (mean(|a|^2 + |b|^2) + k)`. A small shift turns all their phases
    alike, which leaves this near 1. The result is its mean over positions and bands, and then over
    levels. The lowpass does not count. See Wang and Simoncelli, "Translation insensitive image
    similarity in complex wavelet domain".

    Args:
        transform: A forward layer with complex bands. Coarser levels forgive larger shifts. By
            default `DTCWT2d(3, skip_levels=1)`.
        window: Its odd width, in coefficients. At a border, the part inside the band counts.
        k: Keeps the ratio steady where both signals are flat. It has the units of their squares,
            and the default suits images from 0 to 1.
        reduction: "mean" or "sum" over the leading axes, or "none" to keep them.

    Shape:
        - Input and target: `(..., *size)`, alike.
        - Output: a scalar, or `(...)` with `reduction="none"`.

    Example:
        >>> x = torch.rand(4, 3, 32, 32)
        >>> round(CWSSIM()(x, x + 0.5).item(), 3)
        1.0
    """

    def __init__(
        self,
        transform: ForwardLayer | None = None,
        window: int = 7,
        k: float = 1e-4,
        reduction: str = "mean",
    ) -> None:
        super().__init__()
        self.transform = checked_layer(
            DTCWT2d(3, skip_levels=1) if transform is None else transform
        )
        if self.transform.description.real:
            raise ValueError("CWSSIM compares phases, and so needs complex bands")
        if len(set(self.transform.skip_levels)) == self.transform.levels:
            raise ValueError("the transform needs one level or more that is not skipped")
        self.window, self.k = checked_odd(window, "window"), checked_number(k, "k", positive=True)
        check_choice("reduction", reduction, ("mean", "sum", "none"))
        self.reduction = reduction

    @entry_point
    def forward(self, input: Tensor, target: Tensor) -> Tensor:
        """The similarity of two signals of one shape, in float32 or float64."""
        return reduced(self._similarity(input, target), self.reduction)

    @entry_point
    def loss(self, input: Tensor, target: Tensor) -> Tensor:
        """1 less the similarity, which training should lower."""
        return reduced(1 - self._similarity(input, target), self.reduction)

    def _similarity(self, input: Tensor, target: Tensor) -> Tensor:
        layer, transform = self.transform, transform_of(self.transform)
        x, y = checked_pair(input, target, layer)
        wanted = tuple([j not in layer.skip_levels for j in range(1, layer.levels + 1)])
        precision = torch.promote_types(torch.promote_types(x.dtype, y.dtype), torch.float32)
        levels = [transform.decompose(signal.to(precision), wanted)[1] for signal in (x, y)]
        # In 1D a level has no axis for its one band.
        bands = [
            parts if transform.bands > 1 else parts.unsqueeze(-3)
            for each in levels
            for parts in each
            if parts is not None
        ]
        return SIMILARITY(bands, transform.axes, self.window, self.k)[0]

    def extra_repr(self) -> str:
        return f"window={self.window}, k={self.k:g}, reduction={self.reduction!r}"
