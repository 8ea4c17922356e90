"""The native backend's fused kernels over stored bands and spectra, whose last axis has 2 parts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ...backends import native
from ...backends.native import empty, shaped
from ..autograd import Gradients
from ..fused import Kernel


class SoftThresholdKernel(Kernel):
    def __init__(self, axes: int) -> None:
        self.axes = axes

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        *levels, thresholds = inputs
        by_level = self._by_level(levels, thresholds)
        return [self._run(x, each, None, None) for x, each in zip(levels, by_level, strict=True)]

    def backward(
        self, inputs: Sequence[Tensor], gradients: Gradients, needed: Sequence[bool]
    ) -> Gradients:
        *levels, thresholds = inputs
        by_level = self._by_level(levels, thresholds)
        of_each = torch.zeros_like(by_level)
        found = [
            None if given is None else self._run(x, by_level[j], given, of_each[j])
            for j, (x, given) in enumerate(zip(levels, gradients, strict=True))
        ]
        return [*found, of_each.movedim(0, -2).sum_to_size(thresholds.shape)]

    def _by_level(self, levels: Sequence[Tensor], thresholds: Tensor) -> Tensor:
        *leading, bands = levels[0].shape[: -self.axes - 1]
        return thresholds.expand(*leading, len(levels), bands).movedim(-2, 0).contiguous()

    def _run(
        self, parts: Tensor, thresholds: Tensor, given: Tensor | None, of_thresholds: Tensor | None
    ) -> Tensor:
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


class BivariateKernel(Kernel):
    def __init__(self, axes: int, window: int) -> None:
        self.axes, self.window = axes, window

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        return self._run(inputs, None)

    def backward(
        self, inputs: Sequence[Tensor], gradients: Gradients, needed: Sequence[bool]
    ) -> Gradients:
        pairs = zip(inputs[:-1], gradients, strict=True)
        return self._run(inputs, [torch.zeros_like(x) if g is None else g for x, g in pairs])

    def _run(self, inputs: Sequence[Tensor], gradients: list[Tensor] | None) -> list[Tensor]:
        *levels, settings = inputs
        each = settings.transpose(-3, -2).expand(*levels[0].shape[: -self.axes - 1], len(levels), 4)
        results, of_each = [empty(x.shape, x) for x in levels], empty(each.shape, settings)

        def by_item(tensors: list[Tensor]) -> list[Any]:
            return [shaped(x, -1, *x.shape[-self.axes - 1 :]) for x in tensors]

        native.kernels(settings.dtype).bivariate(
            self.axes,
            self.window,
            by_item(levels),
            shaped(each, -1, len(levels), 4),
            None if gradients is None else by_item(gradients),
            by_item(results),
            None if gradients is None else shaped(of_each, -1, len(levels), 4),
            native.threads(),
        )
        if gradients is None:
            return results
        return [*results, of_each.transpose(-3, -2).sum_to_size(settings.shape)]
