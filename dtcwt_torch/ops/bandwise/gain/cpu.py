"""The band gains on the CPU. It calls csrc/ops/gain.h."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ....backends import native
from ....backends.native import empty, shaped
from ...common.autograd import Gradients
from .reference import by_array


def forward(inputs: Sequence[Tensor]) -> list[Tensor]:
    return [_run(x, gains, None, None) for x, gains in zip(inputs, by_array(inputs), strict=False)]


def backward(inputs: Sequence[Tensor], gradients: Gradients, needed: Sequence[bool]) -> Gradients:
    found, of_gains = [], []
    for x, gains, given in zip(inputs, by_array(inputs), gradients, strict=False):
        of_gains.append(x.new_zeros(x.shape[:-1]))
        found.append(None if given is None else _run(x, gains, given, of_gains[-1]))
    return [*found, torch.cat(of_gains, -1).sum_to_size(inputs[-1].shape)]


def _run(x: Tensor, gains: Tensor, given: Tensor | None, of_gains: Tensor | None) -> Tensor:
    result, values = empty(x.shape, x), x.shape[-1]
    native.kernels(x.dtype).apply_gains(
        shaped(x, -1, values),
        shaped(gains.expand(x.shape[:-1]), -1),
        None if given is None else shaped(given, -1, values),
        shaped(result, -1, values),
        None if of_gains is None else shaped(of_gains, -1),
        native.threads(),
    )
    return result
