"""Band convolution on the CPU. It calls csrc/ops/band_convolution.h, in a pyramid's own layout."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ....backends import native
from ....backends.native import buffer, empty, shaped
from ...common.autograd import Gradients

MOST_CHANNEL_PAIRS = 4096
# The gradient of each band's kernels has this many partial sums, however many threads there are.
_SHARES = 8


def forward(inputs: Sequence[Tensor]) -> list[Tensor]:
    return [_convolved(*inputs)]


def backward(
    inputs: Sequence[Tensor], gradients: Sequence[Tensor], needed: Sequence[bool]
) -> Gradients:
    (parts, kernels), (given,) = inputs, gradients
    of_parts = of_kernels = None
    if needed[0]:
        re, im = kernels.transpose(1, 2).flip(list(range(3, kernels.ndim - 1))).unbind(-1)
        of_parts = _convolved(given, torch.stack([re, -im], -1))
    if needed[1]:
        shares, rest = empty((_SHARES, *kernels.shape), parts), 1 - kernels.ndim
        native.kernels(parts.dtype).correlate_bands(
            *[shaped(x, -1, *x.shape[rest:]) for x in (parts, given)],
            buffer(shares),
            native.threads(),
        )
        of_kernels = shares.sum(0)
    return [of_parts, of_kernels]


def _convolved(parts: Tensor, kernels: Tensor) -> Tensor:
    rest = 1 - kernels.ndim
    result = empty((*parts.shape[:rest], kernels.shape[1], *parts.shape[rest + 1 :]), parts)
    native.kernels(parts.dtype).convolve_bands(
        *[shaped(x, -1, *x.shape[rest:]) for x in (parts, result)],
        buffer(kernels),
        native.threads(),
    )
    return result
