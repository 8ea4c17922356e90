"""Band convolution in plain torch: one real convolution, with a group for each band.

The real and imaginary parts are separate channels.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ....backends.precision import without_autocast

_CONVOLUTIONS = {1: torch.conv1d, 2: torch.conv2d, 3: torch.conv3d}


def forward(tensors: Sequence[Tensor]) -> list[Tensor]:
    parts, kernels = tensors
    # In plain numbers, since the older ONNX exporter needs to know a kernel's shape.
    bands, outputs, inputs, *widths, _ = [int(n) for n in kernels.shape]
    count, first = int(parts.shape[-1]), parts.ndim - len(widths) - 3
    re, im = kernels.unbind(-1)
    blocks = torch.stack([torch.stack([re, -im], 3), torch.stack([im, re], 3)], 2)
    blocks = blocks[:, :, :count, :, :count].reshape(
        bands * outputs * count, inputs * count, *widths
    )
    spatial = list(range(first + 2, parts.ndim - 1))
    x = parts.permute(*range(first), first + 1, first, parts.ndim - 1, *spatial)
    y = convolved(x.flatten(first, first + 2), blocks, bands)
    y = y.reshape(*y.shape[:first], bands, outputs, count, *y.shape[first + 1 :])
    return [y.permute(*range(first), first + 1, first, *[k + 1 for k in spatial], first + 2)]


def convolved(x: Tensor, weight: Tensor, groups: int) -> Tensor:
    """Convolve real planes (..., channels, *size), with zero padding that keeps their size."""
    axes, padding = weight.ndim - 2, int(weight.shape[-1]) // 2
    leading, rest = x.shape[: -axes - 1], x.shape[-axes - 1 :]
    with without_autocast(x.device):
        y = _CONVOLUTIONS[axes](
            x.reshape(math.prod(leading), *rest), weight, None, 1, padding, 1, groups
        )
    return y.reshape(*leading, *y.shape[1:])
