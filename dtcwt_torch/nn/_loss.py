"""A loss between two signals, measured on their coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..algorithms.distance import Penalty, Weights, distance, distance_map
from ..backends.precision import widened
from ..transforms.arguments import check_choice, checked_number
from ..transforms.entry import entry_point
from ._base import ForwardLayer, transform_of
from ._comparing import Comparing, reduced
from ._kingsbury import DTCWT2d


class WaveletLoss(Comparing):
    """A loss between two signals, measured on their wavelet coefficients.

    It is the weighted sum, over the levels and the lowpass, of the mean `|difference|^p`. The
    result is in float32 or float64.

    **Do not train on the default alone.** Magnitudes leave each coefficient's phase free, so a
    model then places its detail wrongly. Add an L1 loss on the samples, or give `on="complex"`.

    Args:
        transform: A forward layer, by default `DTCWT2d()`. Skipped levels do not count.
        on: "magnitude" compares magnitudes, and so forgives small shifts. "complex" compares the
            coefficients themselves.
        p: The power of the differences, 1 or 2.
        level_weights: A weight for each level, finest first. By default all are 1.
        lowpass_weight: The weight of the lowpass.
        reduction: "mean" or "sum" over the leading axes, or "none" to keep them.
        band_weights: A weight for each band, as `(bands,)` or `(levels, bands)`. They multiply
            `level_weights`.
        huber: With `p=1`, errors below this size cost `error^2 / (2 huber)`, and larger ones
            `|error| - huber / 2`, as in `nn.SmoothL1Loss`.

    Shape:
        - Input and target: `(..., *size)`, of one shape. They may be complex.
        - Output: a scalar, or `(...)` with `reduction="none"`.

    Example:
        >>> x = torch.rand(4, 3, 32, 32)
        >>> WaveletLoss()(x, x)
        tensor(0.)
    """

    # The defaults serve layers that were pickled without these.
    band_weights: tuple[tuple[float, ...], ...] | None = None
    huber: float | None = None

    def __init__(
        self,
        transform: ForwardLayer | None = None,
        on: str = "magnitude",
        p: int = 1,
        level_weights: Sequence[float] | None = None,
        lowpass_weight: float = 1.0,
        reduction: str = "mean",
        *,
        band_weights: Any = None,
        huber: float | None = None,
    ) -> None:
        super().__init__(transform, DTCWT2d)
        check_choice("on", on, ("magnitude", "complex"))
        check_choice("p", p, (1, 2))
        check_choice("reduction", reduction, ("mean", "sum", "none"))
        self.on, self.p, self.reduction = on, p, reduction
        weights = [1.0] * self.transform.levels if level_weights is None else level_weights
        self.level_weights = tuple(checked_number(w, "each of level_weights") for w in weights)
        if len(self.level_weights) != self.transform.levels:
            raise ValueError(
                f"level_weights must have one weight for each of {self.transform.levels} levels, "
                f"got {level_weights}"
            )
        self.lowpass_weight = checked_number(lowpass_weight, "lowpass_weight")
        self.band_weights = None if band_weights is None else self._by_band(band_weights)
        self.huber = None if huber is None else checked_number(huber, "huber", positive=True)
        if huber is not None and p != 1:
            raise ValueError("huber turns small errors of p=1 into squares; leave out p=2")

    def _by_band(self, weights: Any) -> tuple[tuple[float, ...], ...]:
        """Check `band_weights`, and return them as a row for each level."""
        given = np.array(weights.tolist() if isinstance(weights, Tensor) else weights, object)
        shape = self.transform.levels, self.transform.description.bands
        if given.shape not in (shape, shape[1:]):
            raise ValueError(
                f"band_weights must have shape {shape[1:]} or {shape}, got {given.shape}"
            )
        rows = np.broadcast_to(given, shape)
        return tuple(tuple(checked_number(w, "each of band_weights") for w in row) for row in rows)

    def _penalty(self) -> Penalty:
        return Penalty(self.p, self.huber or 0.0, self.band_weights or ())

    @entry_point
    def forward(self, input: Tensor, target: Tensor, mask: Tensor | None = None) -> Tensor:
        """Return the loss between two signals of one shape.

        `mask` has non-negative weights that broadcast to the input. They are averaged down to each
        level's size, and each mean becomes a weighted one. If every weight is 0, the loss is 0.
        Where the weight is 0, either signal may be NaN or infinite.
        """
        return reduced(*self._weighted(input, target, mask), self.reduction)

    @entry_point
    def map(self, input: Tensor, target: Tensor) -> Tensor:
        """Return the loss at each sample, in the input's shape. Its mean is about the loss."""
        return self._mapped(input, target)

    def _compare(self, signals: list[Tensor], masks: list[Tensor]) -> Tensor:
        return distance(
            transform_of(self.transform), signals, self._weights(), self._penalty(), masks
        )

    def _field(self, signals: list[Tensor]) -> Tensor:
        return distance_map(transform_of(self.transform), signals, self._weights(), self._penalty())

    def _weights(self) -> Weights:
        """Return the lowpass's weight, and then each level's, or None if it is skipped."""
        if len(self.level_weights) != self.transform.levels:
            raise ValueError(f"level_weights must have {self.transform.levels} weights")
        skipped = self.transform.skip_levels
        weights = [None if j in skipped else w for j, w in enumerate(self.level_weights, start=1)]
        return [self.lowpass_weight, *weights]

    def _signals(self, x: Tensor, y: Tensor) -> list[Tensor]:
        if self.on == "complex":  # The transform is linear, so transform only the difference.
            return [x - y if x.is_complex() else widened(x) - widened(y)]
        return [x.double(), y.double()] if torch.float64 in (x.dtype, y.dtype) else [x, y]

    def extra_repr(self) -> str:
        huber = f", huber={self.huber:g}" if self.huber else ""
        bands = f", band_weights={self.band_weights}" if self.band_weights else ""
        return f"on={self.on!r}, p={self.p}, reduction={self.reduction!r}{bands}{huber}"
