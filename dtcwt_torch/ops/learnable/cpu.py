"""Calls csrc/filterbank/transform.h, with the taps given at run time."""

from collections.abc import Sequence

from torch import Tensor

from ..._torch import Shape
from ..._torch.private import untracked_view
from ...backends import native
from ...backends.native import buffer, empty, signal_buffer
from ..autograd import Gradients
from ..filterbank.cpu import analyse, compiled_plan, synthesise
from ..filterbank.plan import parsed, pruned


def forward(inputs: Sequence[Tensor], text: str, size: Shape | None = None) -> list[Tensor]:
    *given, taps = inputs
    return analyse(given[0], text, taps) if size is None else [synthesise(given, size, text, taps)]


def backward(
    inputs: Sequence[Tensor],
    gradients: Gradients,
    needed: Sequence[bool],
    text: str,
    size: Shape | None = None,
) -> Gradients:
    *saved, taps = inputs
    given = [gradient for gradient in gradients if gradient is not None]
    found: Gradients = [None] * len(saved)
    if size is None:
        plan = pruned(parsed(text), tuple([gradient is not None for gradient in gradients]))
        text, signal, outputs = plan.text, saved[0], given
        if needed[0]:
            found = [synthesise(outputs, signal.shape[-plan.axes :], text, taps)]
    else:
        signal, outputs = given[0], saved
        if any(needed[:-1]):
            found = analyse(signal, text, taps)
    return [*found, _tap_gradient(text, signal, outputs, taps) if needed[-1] else None]


def _tap_gradient(text: str, signal: Tensor, outputs: Sequence[Tensor], taps: Tensor) -> Tensor:
    """Of the inner product of `outputs` with the analysis of `signal`."""
    axes = parsed(text).axes
    each = empty((*signal.shape[:-axes], taps.numel()), signal)
    compiled_plan(text, signal.dtype, taps).tap_gradient(
        signal_buffer(signal, axes), list(map(buffer, outputs)), buffer(each), native.threads()
    )
    return untracked_view(each.view(-1, taps.numel()).sum(0, dtype=taps.dtype), taps.shape)
