"""A loss between two signals, measured on their coefficients."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..algorithms.distance import distance
from ..backends.precision import widened
from ..transforms.arguments import check_choice, checked_number, checked_signal
from ..transforms.axes import signal_to_last
from ..transforms.entry import Layer, entry_point
from ._base import ForwardLayer, checked_layer, transform_of
from ._kingsbury import DTCWT2d


def checked_pair(input: Tensor, target: Tensor, layer: ForwardLayer) -> tuple[Tensor, Tensor]:
    """Two real signals of one shape, with the layer's axes last."""
    axes = transform_of(layer).axes
    moved = [signal_to_last(signal, layer.dim, axes)[0] for signal in (input, target)]
    x, y = [checked_signal(signal, axes, widen=False) for signal in moved]
    if x.shape != y.shape:
        raise ValueError(
            f"input and target must have one shape, got {tuple(input.shape)} and "
            f"{tuple(target.shape)}"
        )
    return x, y


def reduced(values: Tensor, reduction: str) -> Tensor:
    if reduction == "none":
        return values
    return values.mean() if reduction == "mean" else values.sum()


class WaveletLoss(Layer):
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
        - Input and target: `(..., *size)`, alike.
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
        super().__init__()
        self.transform = checked_layer(DTCWT2d() if transform is None else transform)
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
    def forward(self, input: Tensor, target: Tensor) -> Tensor:
        """The loss between two signals of one shape."""
        transform = transform_of(self.transform)
        x, y = checked_pair(input, target, self.transform)
        if len(self.level_weights) != self.transform.levels:
            raise ValueError(f"level_weights must have {self.transform.levels} weights")
        skipped = self.transform.skip_levels
        weights = [None if j in skipped else w for j, w in enumerate(self.level_weights, start=1)]
        if self.on == "complex":  # The transform is linear, so this takes only one.
            signals = [widened(x) - widened(y)]
        elif torch.float64 in (x.dtype, y.dtype):
            signals = [x.double(), y.double()]
        else:
            signals = [x, y]
        loss = distance(transform, signals, [self.lowpass_weight, *weights], self.p)
        return reduced(loss, self.reduction)

    def extra_repr(self) -> str:
        return f"on={self.on!r}, p={self.p}, reduction={self.reduction!r}"
