"""Calls csrc/filterbank/transform.h, with its planar epilogue."""

from collections.abc import Sequence

from torch import Tensor

from ...._torch import Shape
from ....backends import native
from ....backends.native import buffer, empty, signal_buffer
from ....plans.plan import parsed
from ..cpu import compiled_plan


def analyse(x: Tensor, text: str) -> list[Tensor]:
    planes = empty(parsed(text).planar_shape(x.shape), x)
    _run(x, planes, text, adjoint=False)
    return [planes]


def synthesise(outputs: Sequence[Tensor], size: Shape, text: str) -> Tensor:
    x = empty((*outputs[0].shape[: -len(size) - 1], *size), outputs[0])
    _run(x, outputs[0], text, adjoint=True)
    return x


def _run(x: Tensor, planes: Tensor, text: str, adjoint: bool) -> None:
    signal = signal_buffer(x, parsed(text).axes)
    compiled_plan(text, x.dtype).run(signal, [buffer(planes)], adjoint, native.threads(), True)
