"""Border indexing: which sample stands at each position, gathering those, and the adjoint.

The adjoint adds at repeated indices, and torch 2.6's compiler gets those sums wrong. That compiler
is shown custom operators instead, and so leaves the sums to torch's eager kernels.
"""

import math
import types
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..._torch import Shape, releases
from ..._torch.modes import Mode, current_mode
from ...backends.constants import cached_tensors
from .linear import LinearOp


def selected(x: Tensor, axis: int, index: Tensor) -> Tensor:
    """Return `x.index_select(axis, index)`. Use this wherever an index may repeat."""
    axis %= x.ndim
    if releases.compiler_loses_repeated_indices(x):
        return PICK.analysis((x, index), axis - x.ndim)[0]
    return x.index_select(axis, index)


def added_at(x: Tensor, axis: int, index: Tensor, values: Tensor) -> Tensor:
    """Return `x.index_add(axis, index, values)`, perhaps overwriting x."""
    axis %= x.ndim
    if releases.compiler_loses_repeated_indices(x):
        return x + PICK.synthesis((values, index), axis - x.ndim, size=x.shape[axis:])[0]
    if current_mode() not in (Mode.TRACE, Mode.EXPORT):
        return x.index_add_(axis, index, values)
    # ONNX's exporters turn index_add into an assignment: the older one where an index repeats, and
    # the newer one where it lists every place in order.
    spread = index.view(-1, *[1] * (x.ndim - 1 - axis)).expand_as(values)
    return x.scatter_add(axis, spread, values)


def mirrored(position: Tensor, size: int, repeats_edge: bool = True) -> Tensor:
    """Return the index of the sample at each position, when `size` samples mirror repeatedly."""
    # A tensor, since the ONNX exporter cannot divide by a dynamic size.
    period = position.new_full((), 2 * size if repeats_edge else max(2 * size - 2, 1))
    position = position % period
    return torch.minimum(position, period - int(repeats_edge) - position)


def at_border(position: Tensor, size: int, border: str) -> Tensor:
    """Return the index of the sample at each position, for a symmetric, periodic or edge border."""
    if border == "edge":
        return position.clamp(0, size - 1)
    if border == "symmetric":
        return mirrored(position, size)
    return position % position.new_full((), size)


@cached_tensors
def samples_at(begin: int, end: int, size: int, border: str, device: torch.device) -> Tensor:
    """Return `at_border` for the positions from `begin` up to `end`."""
    return at_border(torch.arange(begin, end, device=device), size, border)


def with_zeros(x: Tensor, axis: int, before: int, after: int) -> Tensor:
    return pad(x, (0, 0) * (x.ndim - 1 - axis % x.ndim) + (before, after))


def _placed(outputs: Sequence[Tensor], size: Shape, index: Tensor, axis: int) -> Tensor:
    (values,) = outputs
    return values.new_zeros((*values.shape[:axis], *size)).index_add_(axis, index, values)


PICK = LinearOp(
    ("pick", "place"),
    axes=lambda axis: -axis,
    shapes=lambda shape, index, axis: [(*shape[:axis], *index, *shape[axis:][1:])],
    flops=lambda shape, *_: math.prod(shape),
    reference=types.SimpleNamespace(
        analyse=lambda x, index, axis: [x.index_select(axis, index)], synthesise=_placed
    ),
    parameters=1,
)
