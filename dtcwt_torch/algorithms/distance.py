"""The distance between two signals, measured on their coefficients."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..backends.constants import cached_tensors
from ..ops.common.autograd import recomputed
from ..ops.common.pooling import weighted_errors
from ..ops.filterbank.loss import LOSS
from ..ops.filterbank.loss.reference import errors_of, stacked_signals
from ..transforms.base import Transform
from ..transforms.calls import coefficients_of
from ..transforms.padding import padded_for_level
from .masks import summed_on_signal_grid

Weights = Sequence[float | None]


class Penalty(NamedTuple):
    """How an error is turned into a cost: |error|^p, with optional smoothing and band weights.

    Attributes:
        huber: The error below which a penalty of |error| becomes quadratic, or 0 for none.
        band_weights: For each level, a factor for each band. It is empty if all are 1.
    """

    p: int
    huber: float
    band_weights: tuple[tuple[float, ...], ...]

    def of(
        self, coefficients: Sequence[Tensor], signals: int, axes: int, wanted: tuple[bool, ...]
    ) -> list[Tensor]:
        """Return each coefficient's cost in the lowpass and wanted levels, of 1 or 2 signals."""
        errors = errors_of(coefficients, signals, self.p)
        if self.huber:
            near = [error.clamp(max=self.huber) for error in errors]
            errors = [e - n + n * (n / (2 * self.huber)) for e, n in zip(errors, near, strict=True)]
        used = [weights for level, weights in enumerate(self.band_weights) if wanted[level]]
        for k, weights in enumerate(used, start=1):
            # The two sides of a complex signal follow each other along the axis of bands.
            each = weights * (int(errors[k].shape[-axes - 1]) // len(weights))
            errors[k] = errors[k] * _column(each, axes, errors[k].dtype, errors[k].device)
        return errors


@cached_tensors
def _column(
    values: tuple[float, ...], axes: int, dtype: torch.dtype, device: torch.device
) -> Tensor:
    return torch.tensor(values, dtype=dtype, device=device).view(-1, *[1] * axes)


def wanted_by(weights: Weights) -> tuple[bool, ...]:
    """Return whether each level has a weight, and so must be computed."""
    return tuple([weight is not None for weight in weights[1:]])


def distance(
    transform: Transform,
    signals: Sequence[Tensor],
    weights: Weights,
    penalty: Penalty,
    masks: Sequence[Tensor],
) -> Tensor:
    """Return the weighted sum of the lowpass's and levels' mean penalties, for each leading index.

    With two signals, the error is the difference of their lowpasses or magnitudes. With one, it is
    the coefficients themselves. `weights` starts with the lowpass's, and has None for a skipped
    level. `masks` is empty, or has a factor for the errors of the lowpass and of each wanted level.
    """
    wanted, used = wanted_by(weights), tuple([weight for weight in weights if weight is not None])
    count, axes = len(signals), transform.axes
    signals = [transform.exportable(x, len(wanted)) for x in signals]
    plan = transform.whole_plan(signals[0].shape[-axes:], wanted)
    has_kernel = not (penalty.huber or penalty.band_weights or signals[0].is_complex())
    if plan is not None and has_kernel:
        padded = [padded_for_level(x, transform.sizes, axes, 0) for x in signals]
        return LOSS([*padded, *masks], plan, used, penalty.p, transform.real, count)[0]

    def level_by_level(*inputs: Tensor) -> Tensor:
        own, learned = inputs[count : count + len(masks)], inputs[count + len(masks) :]
        coefficients = coefficients_of(
            transform.using(learned), stacked_signals(inputs[:count]), wanted
        )
        errors = penalty.of(coefficients, count, axes, wanted)
        return weighted_errors(errors, inputs[0].ndim - axes, used, own)

    return recomputed(level_by_level, *signals, *masks, *transform.learned())


def distance_map(
    transform: Transform, signals: Sequence[Tensor], weights: Weights, penalty: Penalty
) -> Tensor:
    """Return the weighted penalties on the signal's grid, to show where the distance comes from."""
    wanted, used = wanted_by(weights), [weight for weight in weights if weight is not None]
    coefficients = coefficients_of(transform, stacked_signals(signals), wanted)
    errors = penalty.of(coefficients, len(signals), transform.axes, wanted)
    fields = [weight * error for weight, error in zip(used, errors, strict=True)]
    return summed_on_signal_grid(transform, fields, signals[0].shape, wanted)
