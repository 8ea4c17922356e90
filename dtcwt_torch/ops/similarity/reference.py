"""The similarity in plain torch."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..magnitude.reference import magnitude, power
from ..shrinkage.reference import local_mean


def forward(inputs: Sequence[Tensor], axes: int, window: int, k: float) -> list[Tensor]:
    levels = len(inputs) // 2
    means = [
        _of_bands(a, b, axes, window, k).flatten(-axes - 1).mean(-1)
        for a, b in zip(inputs[:levels], inputs[levels:], strict=True)
    ]
    return [sum(means[1:], means[0]) / levels]


def _of_bands(a: Tensor, b: Tensor, axes: int, window: int, k: float) -> Tensor:
    (a_re, a_im), (b_re, b_im) = a.unbind(-1), b.unbind(-1)
    terms = [a_re * b_re + a_im * b_im, a_im * b_re - a_re * b_im, power(a) + power(b)]
    re, im, energy = local_mean(torch.stack(terms), axes, window).unbind()
    return (2 * magnitude(torch.stack([re, im], -1)) + k) / (energy + k)
