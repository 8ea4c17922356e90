"""The similarity in plain torch."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...common.magnitude.reference import magnitude, power
from ...common.pooling import local_mean, weighted_errors


def forward(
    inputs: Sequence[Tensor], axes: int, window: int, k: float, levels: int
) -> list[Tensor]:
    fields = [ratios(inputs[j], inputs[levels + j], axes, window, k) for j in range(levels)]
    leading = fields[0].ndim - axes - 1
    return [weighted_errors(fields, leading, [1 / levels] * levels, inputs[2 * levels :])]


def ratios(a: Tensor, b: Tensor, axes: int, window: int, k: float) -> Tensor:
    """Return the similarity at each position of one level's bands."""
    (a_re, a_im), (b_re, b_im) = a.unbind(-1), b.unbind(-1)
    terms = [a_re * b_re + a_im * b_im, a_im * b_re - a_re * b_im, power(a) + power(b)]
    re, im, energy = local_mean(torch.stack(terms), axes, window).unbind()
    return (2 * magnitude(torch.stack([re, im], -1)) + k) / (energy + k)
