"""The loss in plain torch, on stored bands."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ....backends.precision import widened
from ....plans.plan import parsed
from ...common.magnitude import magnitude
from ...common.magnitude.reference import power
from ...common.pooling import weighted_errors
from .. import analyse


def forward(
    inputs: Sequence[Tensor], text: str, weights: Sequence[float], p: int, real: bool, signals: int
) -> list[Tensor]:
    lowpass, *bands = analyse(text, stacked_signals(inputs[:signals]))
    bands = [2**0.5 * band[..., :1] for band in bands] if real else bands
    errors = errors_of([lowpass.unsqueeze(-1), *bands], signals, p)
    return [weighted_errors(errors, inputs[0].ndim - parsed(text).axes, weights, inputs[signals:])]


def stacked_signals(signals: Sequence[Tensor]) -> Tensor:
    """Stack two signals into one batch, so that equal ones give equal bits. One is not stacked."""
    wide = [x if x.is_complex() else widened(x) for x in signals]
    return torch.stack(wide) if len(wide) > 1 else wide[0]


def errors_of(coefficients: Sequence[Tensor], signals: int, p: int) -> list[Tensor]:
    """Return |error|^p for the lowpass and each level.

    `coefficients` is the transform of `stacked_signals`. Each has a last axis for its real and
    imaginary parts, of length 1 if it is real.
    """
    errors = list(coefficients)
    if signals > 1:
        pairs = [errors[0], *[magnitude(parts).unsqueeze(-1) for parts in errors[1:]]]
        errors = [pair[0] - pair[1] for pair in pairs]
    return [magnitude(error) if p == 1 else power(error) for error in errors]
