"""The shrinkage rules on the CPU. It calls csrc/ops/soft_threshold.h and csrc/ops/bivariate.h."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ....backends import native
from ....backends.native import empty, shaped, to_dlpack
from ...common.autograd import Gradients


def forward(inputs: Sequence[Tensor], axes: int, window: int) -> list[Tensor]:
    if window:
        return _bivariate(inputs, None, axes, window)
    *levels, thresholds = inputs
    pairs = zip(levels, _by_level(levels, thresholds, axes), strict=True)
    return [_soft_threshold(x, each, None, None) for x, each in pairs]


def backward(
    inputs: Sequence[Tensor], gradients: Gradients, needed: Sequence[bool], axes: int, window: int
) -> Gradients:
    *levels, thresholds = inputs
    pairs = zip(levels, gradients, strict=True)
    if window:
        given = [torch.zeros_like(x) if g is None else g for x, g in pairs]
        return _bivariate(inputs, given, axes, window)
    by_level = _by_level(levels, thresholds, axes)
    of_each = torch.zeros_like(by_level)
    found = [
        None if g is None else _soft_threshold(x, by_level[j], g, of_each[j])
        for j, (x, g) in enumerate(pairs)
    ]
    return [*found, of_each.movedim(0, -2).sum_to_size(thresholds.shape)]


def _by_level(levels: Sequence[Tensor], thresholds: Tensor, axes: int) -> Tensor:
    *leading, bands = levels[0].shape[: -axes - 1]
    return thresholds.expand(*leading, len(levels), bands).movedim(-2, 0).contiguous()


def _soft_threshold(
    parts: Tensor, thresholds: Tensor, given: Tensor | None, of_thresholds: Tensor | None
) -> Tensor:
    """Shrink one level, or if a gradient is `given` return the bands' and fill `of_thresholds`."""
    shape, result = (thresholds.numel(), -1, 2), empty(parts.shape, parts)
    native.kernels(parts.dtype).soft_threshold(
        shaped(parts, *shape),
        shaped(thresholds, -1),
        None if given is None else shaped(given, *shape),
        shaped(result, *shape),
        None if of_thresholds is None else shaped(of_thresholds, -1),
        native.threads(),
    )
    return result


def _bivariate(
    inputs: Sequence[Tensor], gradients: list[Tensor] | None, axes: int, window: int
) -> list[Tensor]:
    *levels, parameters = inputs
    each = parameters.transpose(-3, -2).expand(*levels[0].shape[: -axes - 1], len(levels), 4)
    results, of_each = [empty(x.shape, x) for x in levels], empty(each.shape, parameters)

    def by_item(tensors: list[Tensor]) -> list[Any]:
        return [shaped(x, -1, *x.shape[-axes - 1 :]) for x in tensors]

    native.kernels(parameters.dtype).bivariate(
        axes,
        window,
        by_item(levels),
        shaped(each, -1, len(levels), 4),
        None if gradients is None else by_item(gradients),
        [to_dlpack(y.view(-1, *y.shape[-axes - 1 :])) for y in results],
        None if gradients is None else shaped(of_each, -1, len(levels), 4),
        native.threads(),
    )
    if gradients is None:
        return results
    return [*results, of_each.transpose(-3, -2).sum_to_size(parameters.shape)]
