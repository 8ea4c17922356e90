"""The classical rules for thresholding bands."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..ops.common.magnitude import magnitude
from ..transforms.arguments import check_choice, checked_number
from ._base import ForwardLayer
from ._shrinkage import Sigma, SoftThreshold


class BandThreshold(SoftThreshold):
    """`SoftThreshold` with a choice of rules, as in `pywt.threshold` and `pywt.threshold_firm`.

    A coefficient whose magnitude r is below the threshold t becomes 0. Any other keeps its phase or
    sign, and its magnitude becomes:

    - "soft": `r - t`.
    - "hard": `r`.
    - "garrote": `r - t^2 / r`.
    - "firm": `min(r, (r - t) ratio / (ratio - 1))`, which is `r` from `ratio * t` on.

    The hard rule's threshold gets no gradient, since its true one is 0, so `log_scale` does not
    train. Train "firm", which nears it as `ratio` nears 1, and load that `state_dict`.

    Args:
        transform: As in `SoftThreshold`. The bands may be real or complex.
        sigma: As in `SoftThreshold`. t is `sigma * noise_gains * exp(log_scale)`.
        rule: One of those four.
        ratio: Of the firm rule's upper threshold to its lower.

    Shape:
        - Input: a `Pyramid` from `transform`.
        - Output: a `Pyramid` of the same shapes.

    Example:
        >>> import dtcwt_torch as dt
        >>> transform = dt.DWT1d(1, "haar")
        >>> pyramid = transform(torch.tensor([1.0, 0.0, 4.0, 0.0]))
        >>> BandThreshold(transform, sigma=1.0)(pyramid).highpasses[0]
        tensor([0.0000, 2.8284])
    """

    def __init__(
        self,
        transform: ForwardLayer | None = None,
        sigma: Sigma = 0.1,
        rule: str = "hard",
        *,
        ratio: float = 2.0,
    ) -> None:
        super().__init__(transform, sigma)
        check_choice("rule", rule, ("soft", "hard", "garrote", "firm"))
        self.rule, self.ratio = rule, checked_number(ratio, "ratio")
        if self.ratio <= 1:
            raise ValueError(f"ratio must be above 1, got {ratio}; at 1 the rule is 'hard'")
        self.log_scale.requires_grad_(rule != "hard")

    def _shrunk(self, levels: Sequence[Tensor], thresholds: Tensor) -> Sequence[Tensor]:
        if self.rule == "soft":
            return super()._shrunk(levels, thresholds)
        each = thresholds[(..., *[None] * self._axes)].unbind(-self._axes - 2)
        return [
            parts * self._gain(magnitude(parts), threshold).unsqueeze(-1)
            for parts, threshold in zip(levels, each, strict=True)
        ]

    def _gain(self, radius: Tensor, threshold: Tensor) -> Tensor:
        """No comparison with NaN is true, so such a threshold drops nothing, and shows."""
        if self.rule == "hard":
            fixed = threshold.detach()
            return torch.where(radius < fixed, 0, fixed.where(fixed.isnan(), 1))
        is_dropped = radius <= threshold
        share = threshold / torch.where(is_dropped, 1, radius)
        if self.rule == "garrote":
            gain = 1 - share.square()
        else:
            gain = ((1 - share) * (self.ratio / (self.ratio - 1))).clamp(max=1)
        return torch.where(is_dropped, 0, gain)

    def extra_repr(self) -> str:
        ratio = f", ratio={self.ratio:g}" if self.rule == "firm" else ""
        return f"{super().extra_repr()}, rule={self.rule!r}{ratio}"
