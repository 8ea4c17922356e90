"""The classical rules for thresholding bands."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..algorithms.thresholds import THRESHOLDS
from ..backends.memory import size_of
from ..ops.common.magnitude import magnitude
from ..transforms.arguments import check_choice, checked_number
from ._base import ForwardLayer, transform_of
from ._kingsbury import DTCWT2d
from ._shrinkage import Levels, SoftThreshold
from ._sigma import Sigma


class BandThreshold(SoftThreshold):
    """`SoftThreshold` with a choice of rules, as in `pywt.threshold` and `pywt.threshold_firm`.

    A coefficient whose magnitude r is below the threshold t becomes 0. Any other keeps its phase or
    sign, and its magnitude becomes:

    - "soft": `r - t`.
    - "hard": `r`.
    - "garrote": `r - t^2 / r`.
    - "firm": `min(r, (r - t) ratio / (ratio - 1))`, which is `r` from `ratio * t` on.

    The hard rule has a zero gradient by its threshold, so `log_scale` does not train. Instead train
    "firm", which approaches the hard rule as `ratio` approaches 1, and load its `state_dict`.

    Args:
        transform: As in `SoftThreshold`. The bands may be real or complex.
        sigma: As in `SoftThreshold`.
        rule: "soft", "hard", "garrote" or "firm".
        ratio: For the firm rule, its upper threshold over its lower one. It must be above 1.
        threshold: How t is chosen, before a learned factor `exp(log_scale)`. With n for the noise's
            RMS magnitude in a band, "sigma" is n itself, which barely denoises under the hard rule.
            "universal" is `n sqrt(2 ln N)` for a signal of N samples, or `n sqrt(ln N)` for complex
            bands. It removes nearly all noise, and suits the hard rule. "sure" and "bayes" are
            SureShrink and BayesShrink, which adapt to each band of each signal, for the soft rule.
        joint: As in `SoftThreshold`.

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

    threshold = "sigma"  # The default serves layers that were pickled without it.

    def __init__(
        self,
        transform: ForwardLayer | None = None,
        sigma: Sigma = 0.1,
        rule: str = "hard",
        *,
        ratio: float = 2.0,
        threshold: str = "sigma",
        joint: bool = False,
    ) -> None:
        super().__init__(transform, sigma, joint=joint)
        check_choice("threshold", threshold, ("sigma", *THRESHOLDS))
        self.threshold = threshold
        sizes = transform_of(DTCWT2d() if transform is None else transform).sizes
        self._strides = [sizes.stride(k + 1) if sizes.decimates else 1 for k in range(self.levels)]
        check_choice("rule", rule, ("soft", "hard", "garrote", "firm"))
        self.rule, self.ratio = rule, checked_number(ratio, "ratio")
        if self.ratio <= 1:
            raise ValueError(f"ratio must be above 1, got {ratio}; at 1 the rule is 'hard'")
        self.log_scale.requires_grad_(rule != "hard")

    def _thresholds(self, levels: Levels, noise: Tensor) -> Tensor:
        present = [(k, parts) for k, parts in enumerate(levels) if parts is not None]
        if self.threshold == "sigma" or not present:
            return noise
        (first, finest), choose = present[0], THRESHOLDS[self.threshold]
        grid = size_of(finest, self._axes + 1)[:-1]
        samples = math.prod([n * self._strides[first] for n in grid])
        found = list(noise.unbind(-2))
        for k, parts in present:
            magnitudes = magnitude(parts).flatten(-self._axes)
            found[k] = choose(magnitudes, found[k], int(parts.shape[-1]), samples)
        return torch.stack(torch.broadcast_tensors(*found), -2)

    def _shrunk(self, levels: Sequence[Tensor], thresholds: Tensor) -> Sequence[Tensor]:
        if self.rule == "soft":
            return super()._shrunk(levels, thresholds)
        each = thresholds[(..., *[None] * self._axes)].unbind(-self._axes - 2)
        return [
            parts * self._gain(magnitude(parts), threshold).unsqueeze(-1)
            for parts, threshold in zip(levels, each, strict=True)
        ]

    def _gain(self, radius: Tensor, threshold: Tensor) -> Tensor:
        """Return the factor that the hard, garrote or firm rule applies to each magnitude.

        No comparison with NaN is true, so a NaN threshold drops nothing, and makes the result NaN.
        """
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
        chosen = "" if self.threshold == "sigma" else f", threshold={self.threshold!r}"
        ratio = f", ratio={self.ratio:g}" if self.rule == "firm" else ""
        return f"{super().extra_repr()}, rule={self.rule!r}{ratio}{chosen}"
