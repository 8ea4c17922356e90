"""The native backend's fused kernels over stored bands, whose last axis has their two parts."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from . import native
from .fused import Gradients, Kernel
from .native import buffer, empty

Inputs = Callable[[], Sequence[Tensor]]


def _shaped(x: Tensor, *shape: int) -> Any:
    return buffer(x.reshape(shape))


class MagnitudeKernel(Kernel):
    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        (parts,) = inputs
        result = empty(parts.shape[:-1], parts)
        run = native.kernels(parts.dtype).magnitudes
        run(_shaped(parts, -1, 2), None, _shaped(result, -1), native.threads())
        return [result]

    def backward(self, inputs: Inputs, gradients: Gradients, needed: Sequence[bool]) -> Gradients:
        (parts,), (given,) = inputs(), gradients
        assert given is not None
        result = empty(parts.shape, parts)
        run = native.kernels(parts.dtype).magnitudes
        run(_shaped(parts, -1, 2), _shaped(given, -1), _shaped(result, -1, 2), native.threads())
        return [result]


class _WeightedKernel(Kernel):
    """From bands, and weights that broadcast over some of their leading axes, to new bands."""

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        parts, weights = inputs
        each = self._for_each_item(parts, weights)
        result = empty(self._result_shape(parts, each), parts)
        self._run(parts, each, None, result, None)
        return [result]

    def backward(self, inputs: Inputs, gradients: Gradients, needed: Sequence[bool]) -> Gradients:
        parts, weights = inputs()
        each = self._for_each_item(parts, weights)
        of_parts, of_each = empty(parts.shape, parts), empty(each.shape, parts)
        self._run(parts, each, gradients[0], of_parts, of_each)
        return [of_parts, of_each.sum_to_size(weights.shape)]

    def _for_each_item(self, parts: Tensor, weights: Tensor) -> Tensor:
        raise NotImplementedError

    def _result_shape(self, parts: Tensor, weights: Tensor) -> Sequence[int]:
        return parts.shape

    def _run(
        self,
        parts: Tensor,
        weights: Tensor,
        gradient: Tensor | None,
        result: Tensor,
        of_weights: Tensor | None,
    ) -> None:
        """With a gradient, `result` takes that of the bands."""
        raise NotImplementedError


class SoftThresholdKernel(_WeightedKernel):
    """Bands (..., bands, *size, 2), and thresholds that broadcast to (..., bands)."""

    def __init__(self, axes: int) -> None:
        self.axes = axes

    def _for_each_item(self, parts: Tensor, weights: Tensor) -> Tensor:
        return weights.expand(parts.shape[: -self.axes - 1])

    def _run(
        self,
        parts: Tensor,
        weights: Tensor,
        gradient: Tensor | None,
        result: Tensor,
        of_weights: Tensor | None,
    ) -> None:
        shape = (weights.numel(), -1, 2)
        native.kernels(parts.dtype).soft_threshold(
            _shaped(parts, *shape),
            _shaped(weights, -1),
            None if gradient is None else _shaped(gradient, *shape),
            _shaped(result, *shape),
            None if of_weights is None else _shaped(of_weights, -1),
            native.threads(),
        )


class MixingKernel(_WeightedKernel):
    """Bands (..., inputs, bands, *size, 2), and matrices (..., bands, outputs, inputs, 2)."""

    # A matrix with more entries is better served by torch's matrix product.
    MOST_ENTRIES = 256

    def __init__(self, axes: int) -> None:
        self.axes = axes

    def _for_each_item(self, parts: Tensor, weights: Tensor) -> Tensor:
        return weights.expand(*parts.shape[: -self.axes - 3], *weights.shape[-4:])

    def _result_shape(self, parts: Tensor, weights: Tensor) -> Sequence[int]:
        return (*weights.shape[:-4], weights.shape[-3], *parts.shape[-self.axes - 2 :])

    def _run(
        self,
        parts: Tensor,
        weights: Tensor,
        gradient: Tensor | None,
        result: Tensor,
        of_weights: Tensor | None,
    ) -> None:
        batch, matrices = weights.shape[:-4].numel(), weights.shape[-4:]

        def by_channel(x: Tensor) -> Any:
            return _shaped(x, batch, x.shape[-self.axes - 3], matrices[0], -1, 2)

        native.kernels(parts.dtype).mix_channels(
            by_channel(parts),
            _shaped(weights, batch, *matrices),
            None if gradient is None else by_channel(gradient),
            by_channel(result),
            None if of_weights is None else _shaped(of_weights, batch, *matrices),
            native.threads(),
        )


class BivariateKernel(Kernel):
    """Levels (..., bands, *size, 2) in a row, then settings (..., bands, levels, 4)."""

    def __init__(self, axes: int, window: int) -> None:
        self.axes, self.window = axes, window

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        return self._run(inputs, None)

    def backward(self, inputs: Inputs, gradients: Gradients, needed: Sequence[bool]) -> Gradients:
        saved = inputs()
        pairs = zip(saved[:-1], gradients, strict=True)
        return self._run(saved, [torch.zeros_like(x) if g is None else g for x, g in pairs])

    def _run(self, inputs: Sequence[Tensor], gradients: list[Tensor] | None) -> list[Tensor]:
        *levels, settings = inputs
        each = settings.expand(*levels[0].shape[: -self.axes - 1], len(levels), 4)
        results, of_each = [empty(x.shape, x) for x in levels], empty(each.shape, settings)

        def by_item(tensors: list[Tensor]) -> list[Any]:
            return [_shaped(x, -1, *x.shape[-self.axes - 1 :]) for x in tensors]

        native.kernels(settings.dtype).bivariate(
            self.axes,
            self.window,
            by_item(levels),
            _shaped(each, -1, len(levels), 4),
            None if gradients is None else by_item(gradients),
            by_item(results),
            None if gradients is None else _shaped(of_each, -1, len(levels), 4),
            native.threads(),
        )
        return results if gradients is None else [*results, of_each.sum_to_size(settings.shape)]
