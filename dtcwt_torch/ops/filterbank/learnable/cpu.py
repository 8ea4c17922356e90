"""Learnable filters on the CPU. It calls csrc/filterbank/transform.h with the current taps."""

from collections.abc import Sequence

from torch import Tensor

from ...._torch.private import untracked_view
from ....backends import native
from ....backends.native import buffer, empty, signal_buffer
from ....plans.plan import parsed
from ..cpu import analyse, compiled_plan, synthesise
from .directions import Directions


def _tap_gradient(signal: Tensor, outputs: Sequence[Tensor], text: str, taps: Tensor) -> Tensor:
    axes = parsed(text).axes
    each = empty((*signal.shape[:-axes], taps.numel()), signal)
    compiled_plan(text, signal.dtype, taps).tap_gradient(
        signal_buffer(signal, axes), list(map(buffer, outputs)), buffer(each), native.threads()
    )
    return untracked_view(each.view(-1, taps.numel()).sum(0, dtype=taps.dtype), taps.shape)


_DIRECTIONS = Directions(analyse, synthesise, _tap_gradient)
forward, backward = _DIRECTIONS.forward, _DIRECTIONS.backward
