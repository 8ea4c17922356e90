"""A loss between two signals, measured on their coefficients."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..transforms.arguments import checked_number, checked_signal
from ..transforms.entry import Layer, entry_point
from ..transforms.magnitude import magnitude, power
from ._base import ForwardLayer, checked_layer
from ._kingsbury import DTCWT2d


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
        for name, value, choices in (
            ("on", on, ("magnitude", "complex")),
            ("p", p, (1, 2)),
            ("reduction", reduction, ("mean", "sum", "none")),
        ):
            if value not in choices:
                raise ValueError(f"{name} must be one of {choices}, got {value!r}")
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
        transform = self.transform._transform()
        x, y = checked_signal(input, transform.axes), checked_signal(target, transform.axes)
        if x.shape != y.shape:
            raise ValueError(
                f"input and target must have one shape, got {tuple(x.shape)} and {tuple(y.shape)}"
            )
        skipped, leading = self.transform.skip_levels, x.ndim - transform.axes
        wanted = tuple([j not in skipped for j in range(1, self.transform.levels + 1)])
        # The transform is linear, so comparing coefficients takes only one.
        signals = torch.stack([x, y]) if self.on == "magnitude" else (x - y).unsqueeze(0)
        lowpasses, bands = transform.decompose(signals, wanted)
        low = lowpasses[-1]
        terms = [
            (self.lowpass_weight, (low[0] - low[1] if len(low) == 2 else low[0]).unsqueeze(-1))
        ]
        for weight, band in zip(self.level_weights, bands, strict=True):
            if band is not None and self.on == "magnitude":
                both = magnitude(transform.own(band))
                terms.append((weight, (both[0] - both[1]).unsqueeze(-1)))
            elif band is not None:
                terms.append((weight, transform.own(band[0])))
        means = [
            weight * (magnitude(error) if self.p == 1 else power(error)).flatten(leading).mean(-1)
            for weight, error in terms
        ]
        loss = sum(means[1:], means[0])
        return (
            loss.mean()
            if self.reduction == "mean"
            else loss.sum()
            if self.reduction == "sum"
            else loss
        )

    def extra_repr(self) -> str:
        return f"on={self.on!r}, p={self.p}, reduction={self.reduction!r}"
