"""The gains in plain torch."""

from collections.abc import Sequence

from torch import Tensor


def forward(inputs: Sequence[Tensor]) -> list[Tensor]:
    return [x * gains.unsqueeze(-1) for x, gains in zip(inputs[:-1], by_array(inputs), strict=True)]


def by_array(inputs: Sequence[Tensor]) -> Sequence[Tensor]:
    """Split the gains, which are the last input, into those of each array."""
    *arrays, gains = inputs
    return gains.split([x.shape[-2] for x in arrays], -1)
