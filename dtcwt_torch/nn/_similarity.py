"""The complex-wavelet structural similarity."""

import torch
from torch import Tensor

from ..algorithms.masks import map_of
from ..ops.similarity import SIMILARITY
from ..ops.similarity.reference import ratios
from ..transforms.arguments import check_choice, checked_number, checked_odd
from ..transforms.calls import coefficients_of
from ..transforms.entry import Layer, entry_point
from . import _comparing
from ._base import ForwardLayer, checked_layer, transform_of
from ._kingsbury import DTCWT2d


class CWSSIM(Layer):
    """The similarity of two signals, from 0 to 1, which forgives small shifts and changes of light.

    For the coefficients a and b of one band in a window, it is
    `(2 |mean(a conj(b))| + k) / (mean(|a|^2 + |b|^2) + k)`. A small shift turns all their phases
    alike, which leaves this near 1. The result is its mean over positions and bands, and then over
    levels. The lowpass does not count. See Wang and Simoncelli, "Translation insensitive image
    similarity in complex wavelet domain".

    Its values differ from pyiqa's `cw_ssim`, which uses a steerable pyramid, so do not compare the
    two. It is a poor loss on its own, since it cannot see brightness, sign or a small shift: add a
    loss on the samples.

    Args:
        transform: A forward layer with complex bands. Coarser levels forgive larger shifts. By
            default `DTCWT2d(3, skip_levels=1)`.
        window: Its odd width, in coefficients. At a border, the part inside the band counts.
        k: Keeps the ratio steady where both signals are flat. It has the units of their squares,
            and the default suits images from 0 to 1.
        reduction: "mean" or "sum" over the leading axes, or "none" to keep them.

    Shape:
        - Input and target: `(..., *size)`, alike. They may be complex.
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
    def forward(self, input: Tensor, target: Tensor, mask: Tensor | None = None) -> Tensor:
        """The similarity of two signals of one shape, in float32 or float64.

        `mask` is as in `WaveletLoss`. With no weight at all, the similarity and its loss are 0.
        """
        similarity, weight = self._similarity(input, target, mask)
        return _comparing.reduced(similarity, self.reduction, weight)

    @entry_point
    def loss(self, input: Tensor, target: Tensor, mask: Tensor | None = None) -> Tensor:
        """1 less the similarity, which training should lower."""
        similarity, weight = self._similarity(input, target, mask)
        return _comparing.reduced(
            (1 if weight is None else weight) - similarity, self.reduction, weight
        )

    @entry_point
    def map(self, input: Tensor, target: Tensor) -> Tensor:
        """The similarity at each sample, in the input's shape."""
        transform = transform_of(self.transform)
        x, y = _comparing.checked_pair(input, target, self.transform)
        (lowpass, *first), (_, *second) = self._coefficients(x, y)
        fields = [
            ratios(a, b, transform.axes, self.window, self.k) / len(first)
            for a, b in zip(first, second, strict=True)
        ]
        field = map_of(
            transform, [torch.zeros_like(lowpass[..., 0]), *fields], x.shape, self._wanted()
        )
        return _comparing.as_the_input(field, self.transform)

    def _wanted(self) -> tuple[bool, ...]:
        return tuple(
            [j not in self.transform.skip_levels for j in range(1, self.transform.levels + 1)]
        )

    def _coefficients(self, x: Tensor, y: Tensor) -> list[list[Tensor]]:
        dtype = x.dtype if x.is_complex() else _comparing.precision_of_both(x, y)
        return [
            coefficients_of(transform_of(self.transform), s.to(dtype), self._wanted())
            for s in (x, y)
        ]

    def _similarity(
        self, input: Tensor, target: Tensor, mask: Tensor | None
    ) -> tuple[Tensor, Tensor | None]:
        """Of each plane: the mean of the weights times the similarity, and that of the weights."""
        layer, axes = self.transform, transform_of(self.transform).axes
        x, y = _comparing.checked_pair(input, target, layer)
        (_, *first), (_, *second) = self._coefficients(x, y)
        masks: list[Tensor] = []
        weight = None
        if mask is not None:
            masks = _comparing.level_masks(mask, input, first[0].dtype, layer, self._wanted())[1:]
            weight = _comparing.mean_weight(masks, axes)
            masks = _comparing.for_each_plane(masks, x, axes)
        outputs = SIMILARITY([*first, *second, *masks], axes, self.window, self.k, len(first))
        return outputs[0], weight

    def extra_repr(self) -> str:
        return f"window={self.window}, k={self.k:g}, reduction={self.reduction!r}"
