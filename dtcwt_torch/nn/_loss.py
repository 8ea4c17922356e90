"""A loss between two signals, measured on their coefficients."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..algorithms.distance import Weights, distance, distance_map
from ..backends.precision import widened
from ..transforms.arguments import check_choice, checked_number
from ..transforms.entry import entry_point
from ._base import ForwardLayer, transform_of
from ._comparing import Comparing, reduced
from ._kingsbury import DTCWT2d


class WaveletLoss(Comparing):
    """The weighted sum over levels of the mean `|difference|^p`, in float32 or float64.

    Args:
        transform: A forward layer, by default `DTCWT2d()`. Skipped levels do not count.
        on: "magnitude" compares magnitudes, and so forgives small shifts. "complex" compares the
            coefficients themselves.
        p: 1 or 2.
        level_weights: One for each level, finest first. By default all are 1.
        lowpass_weight: The weight of the lowpass.
        reduction: "mean" or "sum" over the leading axes, or "none" to keep them.

    Shape:
        - Input and target: `(..., *size)`, alike. They may be complex.
        - Output: a scalar, or `(...)` with `reduction="none"`.

    Example:
        >>> x = torch.rand(4, 3, 32, 32)
        >>> WaveletLoss()(x, x)
        tensor(0.)
    """

    def __init__(
        self,
        transform: ForwardLayer | None = None,
        on: str = "magnitude",
        p: int = 1,
        level_weights: Sequence[float] | None = None,
        lowpass_weight: float = 1.0,
        reduction: str = "mean",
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

    @entry_point
    def forward(self, input: Tensor, target: Tensor, mask: Tensor | None = None) -> Tensor:
        """The loss between two signals of one shape.

        `mask` has weights that broadcast to the input. They are averaged down to each level, and
        each mean becomes a weighted one. With no weight at all, the loss is 0. Where the weight is
        0, either signal may be NaN or infinite.
        """
        return reduced(*self._weighted(input, target, mask), self.reduction)

    @entry_point
    def map(self, input: Tensor, target: Tensor) -> Tensor:
        """The loss at each sample, in the input's shape. Its mean is about the loss."""
        return self._mapped(input, target)

    def _compare(self, signals: list[Tensor], masks: list[Tensor]) -> Tensor:
        return distance(transform_of(self.transform), signals, self._weights(), self.p, masks)

    def _field(self, signals: list[Tensor]) -> Tensor:
        return distance_map(transform_of(self.transform), signals, self._weights(), self.p)

    def _weights(self) -> Weights:
        if len(self.level_weights) != self.transform.levels:
            raise ValueError(f"level_weights must have {self.transform.levels} weights")
        skipped = self.transform.skip_levels
        weights = [None if j in skipped else w for j, w in enumerate(self.level_weights, start=1)]
        return [self.lowpass_weight, *weights]

    def _signals(self, x: Tensor, y: Tensor) -> list[Tensor]:
        if self.on == "complex":  # The transform is linear, so this takes only one.
            return [x - y if x.is_complex() else widened(x) - widened(y)]
        return [x.double(), y.double()] if torch.float64 in (x.dtype, y.dtype) else [x, y]

    def extra_repr(self) -> str:
        return f"on={self.on!r}, p={self.p}, reduction={self.reduction!r}"
