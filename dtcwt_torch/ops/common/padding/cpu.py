"""Padding on the CPU: calls the kernel in csrc/ops/padding.h."""

from collections.abc import Sequence

from torch import Tensor

from ...._cache import cached
from ...._torch import Shape
from ....backends import native
from ....backends.native import empty, signal_buffer, to_dlpack
from ....plans.sizes import Margins, padded_shape

_padded_shape = cached(padded_shape)


def analyse(x: Tensor, border: str, margins: Margins, multiple: int) -> list[Tensor]:
    return [_run(x, _padded_shape(x.shape, margins, multiple), border, margins, False)]


def synthesise(
    outputs: Sequence[Tensor], size: Shape, border: str, margins: Margins, multiple: int
) -> Tensor:
    (y,) = outputs
    return _run(y, (*y.shape[: -len(size)], *size), border, margins, True)


def _run(given: Tensor, shape: Shape, border: str, margins: Margins, adjoint: bool) -> Tensor:
    result, before = empty(shape, given), [first for first, _ in margins]
    buffers = signal_buffer(given, len(margins)), to_dlpack(result)
    native.kernels(given.dtype).pad(*buffers, before, border != "zeros", adjoint, native.threads())
    return result
