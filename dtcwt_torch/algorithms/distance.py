"""The distance between two signals, measured on their coefficients."""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from ..backends.precision import widened
from ..ops.filterbank.plan import parsed
from ..ops.fused import fused, kept_safe
from ..ops.magnitude import magnitude
from ..ops.magnitude.reference import power
from ..ops.scattering.graph import Distance
from ..ops.table import fused_kernels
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
    count = len(signals)

    def spelling(*inputs: Tensor) -> list[Tensor]:
        return [_spelled(transform.using(inputs[count:]), inputs[:count], wanted, used, p)]

    learned = transform.learned()
    kernels = fused_kernels(*signals, *learned)
    if kernels is None:
        return spelling(*signals, *learned)[0]
    plan = transform.whole_plan(signals[0].shape[-transform.axes :], wanted)
    if plan is None:
        return fused(None, spelling, *map(kept_safe, signals), *learned)[0]
    kernel = kernels.distance(Distance(parsed(plan), used, p, transform.real))
    padded = [transform.sizes.padded(x, transform.axes, 0) for x in signals]
    return fused(kernel, spelling, *padded)[0]


def _spelled(
    transform: Transform,
    signals: Sequence[Tensor],
    wanted: tuple[bool, ...],
    weights: Sequence[float],
    p: int,
) -> Tensor:
    leading = signals[0].ndim - transform.axes
    # Each error has a last axis for its one or two parts.
    if len(signals) == 1:
        lowpasses, bands = transform.decompose(widened(signals[0]), wanted)
        errors = [lowpasses[-1].unsqueeze(-1), *[transform.own(h) for h in bands if h is not None]]
    else:
        both = torch.stack([widened(x) for x in signals])
        lowpasses, bands = transform.decompose(both, wanted, output="magnitudes")
        pairs = [lowpasses[-1], *[h for h in bands if h is not None]]
        errors = [(pair[0] - pair[1]).unsqueeze(-1) for pair in pairs]
    size_of_error = magnitude if p == 1 else power
    terms = [
        weight * size_of_error(error).flatten(leading).mean(-1)
        for weight, error in zip(weights, errors, strict=True)
    ]
    return sum(terms[1:], terms[0])
