"""The loss in plain torch, on stored bands."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...backends.precision import widened
from ..filterbank import analyse
from ..filterbank.plan import parsed
from ..magnitude import magnitude
from ..magnitude.reference import power


def forward(
    inputs: Sequence[Tensor], text: str, weights: Sequence[float], p: int, real: bool
) -> list[Tensor]:
    lowpass, *bands = analyse(text, together(inputs))
    bands = [2**0.5 * band[..., :1] for band in bands] if real else bands
    leading = inputs[0].ndim - parsed(text).axes
    return [weighted_errors(lowpass, bands, len(inputs), leading, weights, p)]


def together(signals: Sequence[Tensor]) -> Tensor:
    """Two signals are transformed as one batch, so that equal ones give equal bits."""
    return torch.stack([widened(x) for x in signals]) if len(signals) > 1 else widened(signals[0])


def weighted_errors(
    lowpass: Tensor,
    bands: Sequence[Tensor],
    signals: int,
    leading: int,
    weights: Sequence[float],
    p: int,
) -> Tensor:
    """From the outputs for `together` of so many signals, which have so many leading axes."""
    # Each error has a last axis for its one or two parts.
    if signals == 1:
        errors = [lowpass.unsqueeze(-1), *bands]
    else:
        errors = [(pair[0] - pair[1]).unsqueeze(-1) for pair in (lowpass, *map(magnitude, bands))]
    terms = [
        weight * (magnitude(error) if p == 1 else power(error)).flatten(leading).mean(-1)
        for weight, error in zip(weights, errors, strict=True)
    ]
    return sum(terms[1:], terms[0])
