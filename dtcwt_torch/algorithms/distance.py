"""The distance between two signals, measured on their coefficients."""

from collections.abc import Sequence

from torch import Tensor

from ..ops.autograd import recomputed
from ..ops.loss import LOSS
from ..ops.loss.reference import together, weighted_errors
from ..transforms.base import Transform


def distance(
    transform: Transform, signals: Sequence[Tensor], weights: Sequence[float | None], p: int
) -> Tensor:
    """For each leading index, the weighted sum over the lowpass and the levels of mean(|error|^p).

    Of two signals, the error is the difference of their lowpasses or magnitudes. Of one, it is
    its own coefficients. `weights` has the lowpass's first, and None for a level that is skipped.
    """
    wanted = tuple([weight is not None for weight in weights[1:]])
    used = tuple([weight for weight in weights if weight is not None])
    count, axes = len(signals), transform.axes
    signals = [transform.exportable(x, len(wanted)) for x in signals]
    plan = transform.whole_plan(signals[0].shape[-axes:], wanted)
    if plan is not None:
        padded = [transform.sizes.padded(x, axes, 0) for x in signals]
        return LOSS(padded, plan, used, p, transform.real)[0]

    def level_by_level(*inputs: Tensor) -> Tensor:
        lowpasses, bands = transform.using(inputs[count:]).decompose(
            together(inputs[:count]), wanted
        )
        own = [transform.own(band) for band in bands if band is not None]
        return weighted_errors(lowpasses[-1], own, count, inputs[0].ndim - axes, used, p)

    return recomputed(level_by_level, *signals, *transform.learned())
