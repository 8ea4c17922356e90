"""The complex-wavelet structural similarity."""

import math

import torch
from torch import Tensor

from ..algorithms.masks import summed_on_signal_grid
from ..ops.bandwise.similarity import SIMILARITY
from ..ops.bandwise.similarity.reference import ratios
from ..transforms.arguments import check_choice, checked_number, checked_odd
from ..transforms.calls import coefficients_of
from ..transforms.entry import entry_point
from ._base import ForwardLayer, transform_of
from ._comparing import Comparing, precision_of_both, reduced
from ._kingsbury import DTCWT2d
from ._warnings import warn_if_the_units_are_too_small

# With k outside this range, products of coefficients would come near the limits of float32.
_LEAST_K, _MOST_K = 2.0**-40, 2.0**40


class CWSSIM(Comparing):
    """The complex-wavelet structural similarity of two signals, from 0 to 1.

    It forgives small shifts and changes of light. For the coefficients a and b of one band in a
    window, it is `(2 |mean(a conj(b))| + k) / (mean(|a|^2 + |b|^2) + k)`. A small shift rotates all
    their phases equally, which leaves this near 1. The result is its mean over positions and bands,
    and then over levels. The lowpass does not count. See Wang and Simoncelli, "Translation
    insensitive image similarity in complex wavelet domain".

    Its values differ from pyiqa's `cw_ssim`, which uses a steerable pyramid, so do not compare the
    two. It is a poor loss on its own, since it cannot see brightness, sign or a small shift. Even
    an image and its negative, `1 - x`, have a similarity of 1. So add a loss on the samples.

    Args:
        transform: A forward layer with complex bands. Coarser levels forgive larger shifts. By
            default `DTCWT2d(3, skip_levels=1)`.
        window: The window's odd width, in coefficients. At a border, only its part inside the band
            counts.
        k: A constant that keeps the ratio stable where both signals are flat. It has the units of
            their squares, and the default suits images from 0 to 1.
        reduction: "mean" or "sum" over the leading axes, or "none" to keep them.

    Shape:
        - Input and target: `(..., *size)`, of one shape. They may be complex.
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
        super().__init__(transform, lambda: DTCWT2d(3, skip_levels=1))
        if self.transform.description.real:
            raise ValueError("CWSSIM compares phases, and so needs complex bands")
        if len(set(self.transform.skip_levels)) == self.transform.levels:
            raise ValueError("the transform needs one level or more that is not skipped")
        self.window, self.k = checked_odd(window, "window"), checked_number(k, "k", positive=True)
        check_choice("reduction", reduction, ("mean", "sum", "none"))
        self.reduction = reduction

    @entry_point
    def forward(self, input: Tensor, target: Tensor, mask: Tensor | None = None) -> Tensor:
        """Return the similarity of two signals of one shape, in float32 or float64.

        `mask` is as in `WaveletLoss`. If every weight is 0, the similarity and its loss are 0.
        """
        return reduced(*self._weighted(input, target, mask), self.reduction)

    @entry_point
    def loss(self, input: Tensor, target: Tensor, mask: Tensor | None = None) -> Tensor:
        """Return 1 minus the similarity, as a loss to minimise."""
        similarity, weight = self._weighted(input, target, mask)
        return reduced((1 if weight is None else weight) - similarity, weight, self.reduction)

    @entry_point
    def map(self, input: Tensor, target: Tensor) -> Tensor:
        """Return the similarity at each sample, in the input's shape."""
        return self._mapped(input, target)

    def _unit(self) -> float:
        """Return a power of two that scales the signals, and k by its square, to a safe range."""
        return 1.0 if _LEAST_K <= self.k <= _MOST_K else 2.0 ** -round(math.log2(self.k) / 2)

    def _signals(self, x: Tensor, y: Tensor) -> list[Tensor]:
        warn_if_the_units_are_too_small(self, y, "k", self.k**0.5)
        dtype, unit = x.dtype if x.is_complex() else precision_of_both(x, y), self._unit()
        return [each.to(dtype) if unit == 1 else each.to(dtype) * unit for each in (x, y)]

    def _coefficients(self, signals: list[Tensor]) -> list[list[Tensor]]:
        return [coefficients_of(transform_of(self.transform), x, self._wanted()) for x in signals]

    def _settings(self) -> tuple[int, int, float]:
        return transform_of(self.transform).axes, self.window, self.k * self._unit() * self._unit()

    def _compare(self, signals: list[Tensor], masks: list[Tensor]) -> Tensor:
        (_, *first), (_, *second) = self._coefficients(signals)
        return SIMILARITY([*first, *second, *masks[1:]], *self._settings(), len(first))[0]

    def _field(self, signals: list[Tensor]) -> Tensor:
        (lowpass, *first), (_, *second) = self._coefficients(signals)
        pairs = zip(first, second, strict=True)
        fields = [ratios(a, b, *self._settings()) / len(first) for a, b in pairs]
        fields = [torch.zeros_like(lowpass[..., 0]), *fields]
        return summed_on_signal_grid(
            transform_of(self.transform), fields, signals[0].shape, self._wanted()
        )

    def extra_repr(self) -> str:
        return f"window={self.window}, k={self.k:g}, reduction={self.reduction!r}"
