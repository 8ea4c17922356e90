"""The forward and backward passes of learnable filters, which the C++ and Triton kernels share."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from torch import Tensor

from ...._torch import Shape
from ....plans.plan import parsed, pruned
from ...common.autograd import Gradients


class Directions(NamedTuple):
    """One backend's three kernels. Each takes the plan's text and the taps as its last arguments.

    Attributes:
        tap_gradient: Gives the gradient, by the taps, of the inner product of some outputs with the
            analysis of a signal.
    """

    analyse: Callable[[Tensor, str, Tensor], list[Tensor]]
    synthesise: Callable[[Sequence[Tensor], Shape, str, Tensor], Tensor]
    tap_gradient: Callable[[Tensor, Sequence[Tensor], str, Tensor], Tensor]

    def forward(
        self, inputs: Sequence[Tensor], text: str, size: Shape | None = None
    ) -> list[Tensor]:
        """Analyse the input, or synthesise a signal if its `size` is given."""
        *given, taps = inputs
        if size is None:
            return self.analyse(given[0], text, taps)
        return [self.synthesise(given, size, text, taps)]

    def backward(
        self,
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
                found = [self.synthesise(outputs, signal.shape[-plan.axes :], text, taps)]
        else:
            signal, outputs = given[0], saved
            if any(needed[:-1]):
                found = self.analyse(signal, text, taps)
        return [*found, self.tap_gradient(signal, outputs, text, taps) if needed[-1] else None]
