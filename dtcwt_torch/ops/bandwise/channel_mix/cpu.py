"""Channel mixing on the CPU. It calls csrc/ops/channel_mix.h."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from ....backends import native
from ....backends.native import empty, shaped

_MOST_MATRIX_ENTRIES = 256


def takes(outputs: int, inputs: int) -> bool:
    """Whether the kernel accepts matrices of this size."""
    return outputs * inputs <= _MOST_MATRIX_ENTRIES


def forward(inputs: Sequence[Tensor], axes: int) -> list[Tensor]:
    (parts, matrices), axis = inputs, -axes - 3
    result = empty((*parts.shape[:axis], matrices.shape[-3], *parts.shape[axis + 1 :]), parts)
    _run(parts, matrices, axes, None, result, None)
    return [result]


def backward(
    inputs: Sequence[Tensor], gradients: Sequence[Tensor], needed: Sequence[bool], axes: int
) -> list[Tensor]:
    parts, matrices = inputs
    of_parts = empty(parts.shape, parts)
    of_each = empty((*parts.shape[: -axes - 3], *matrices.shape[-4:-1], 2), parts)
    _run(parts, matrices, axes, gradients[0], of_parts, of_each)
    return [of_parts, of_each.sum_to_size(matrices.shape)]


def _run(
    parts: Tensor,
    matrices: Tensor,
    axes: int,
    given: Tensor | None,
    result: Tensor,
    of_each: Tensor | None,
) -> None:
    """Mix the channels into `result`, or run the backward pass if a gradient is `given`.

    `result` then receives the bands' gradient, and `of_each` the matrices' gradient for each item.
    """
    leading, own = parts.shape[: -axes - 3], (*matrices.shape[-4:-1], 2)
    batch = leading.numel()

    def by_channel(x: Tensor) -> Any:
        return shaped(x, batch, x.shape[-axes - 3], own[0], -1, 2)

    native.kernels(parts.dtype).mix_channels(
        by_channel(parts),
        shaped(matrices.expand(*leading, *own), batch, *own),
        None if given is None else by_channel(given),
        by_channel(result),
        None if of_each is None else shaped(of_each, batch, *own),
        native.threads(),
    )
