"""The planar level on the CPU. It calls csrc/filterbank/transform.h with its planar epilogue."""

from collections.abc import Sequence

from torch import Tensor

from ...._torch import Shape
from ....backends import channels_last, native
from ....backends.native import buffer, empty, signal_buffer, to_dlpack
from ....plans.plan import parsed
from ..cpu import compiled_plan


def analyse(x: Tensor, text: str) -> list[Tensor]:
    return [_run(x, parsed(text).planar_shape(x.shape), text, adjoint=False)]


def synthesise(outputs: Sequence[Tensor], size: Shape, text: str) -> Tensor:
    return _run(outputs[0], (*outputs[0].shape[: -len(size) - 1], *size), text, adjoint=True)


def _run(given: Tensor, shape: Shape, text: str, adjoint: bool) -> Tensor:
    axes = parsed(text).axes
    if channels_last.wants_channels_last(given, axes, has_bands=adjoint):
        result = channels_last.empty(shape, axes, given)
        buffers = channels_last.buffers(given, result)
    else:
        result = empty(shape, given)
        buffers = [buffer(given) if adjoint else signal_buffer(given, axes), to_dlpack(result)]
    compiled_plan(text, result.dtype).run_planar(*buffers, adjoint, native.threads())
    return result
