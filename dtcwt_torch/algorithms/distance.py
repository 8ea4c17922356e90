"""The distance between two signals, measured on their coefficients."""

from collections.abc import Sequence

from torch import Tensor

from ..ops.common.autograd import recomputed
from ..ops.common.pooling import weighted_errors
from ..ops.filterbank.loss import LOSS
from ..ops.filterbank.loss.reference import errors_of, together
from ..transforms.base import Transform
from ..transforms.calls import coefficients_of
from ..transforms.padding import padded_for_level
from .masks import map_of

Weights = Sequence[float | None]


def wanted_by(weights: Weights) -> tuple[bool, ...]:
    return tuple([weight is not None for weight in weights[1:]])


def distance(
    transform: Transform,
    signals: Sequence[Tensor],
    weights: Weights,
    p: int,
    masks: Sequence[Tensor],
) -> Tensor:
    """For each leading index, the weighted sum over the lowpass and the levels of mean(|error|^p).

    Of two signals, the error is the difference of their lowpasses or magnitudes. Of one, it is
    its own coefficients. `weights` has the lowpass's first, and None for a level that is skipped.
    `masks` is empty, or has what each of the others' errors are multiplied by.
    """
    wanted, used = wanted_by(weights), tuple([weight for weight in weights if weight is not None])
    count, axes = len(signals), transform.axes
    signals = [transform.exportable(x, len(wanted)) for x in signals]
    plan = transform.whole_plan(signals[0].shape[-axes:], wanted)
    if plan is not None and not signals[0].is_complex():
        padded = [padded_for_level(x, transform.sizes, axes, 0) for x in signals]
        return LOSS([*padded, *masks], plan, used, p, transform.real, count)[0]

    def level_by_level(*inputs: Tensor) -> Tensor:
        own, learned = inputs[count : count + len(masks)], inputs[count + len(masks) :]
        coefficients = coefficients_of(transform.using(learned), together(inputs[:count]), wanted)
        errors = errors_of(coefficients, count, p)
        return weighted_errors(errors, inputs[0].ndim - axes, used, own)

    return recomputed(level_by_level, *signals, *masks, *transform.learned())


def distance_map(
    transform: Transform, signals: Sequence[Tensor], weights: Weights, p: int
) -> Tensor:
    """Where the distance comes from, on the signal's own grid."""
    wanted, used = wanted_by(weights), [weight for weight in weights if weight is not None]
    errors = errors_of(coefficients_of(transform, together(signals), wanted), len(signals), p)
    fields = [weight * error for weight, error in zip(used, errors, strict=True)]
    return map_of(transform, fields, signals[0].shape, wanted)
