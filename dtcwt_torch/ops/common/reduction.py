"""`ReductionOp`: an operation that gives one number for each plane, such as a loss.

Its forward kernel finds the gradient of that number in the same pass, and the backward pass only
scales it.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ..._torch import Shape
from ..._torch.modes import Mode, current_mode
from ...backends import Declined
from ...backends.memory import is_plain
from .autograd import Gradients, vjp_by_autograd
from .base import Call, FusedOp, Tensors, spread


class ReductionOp(FusedOp):
    """A `FusedOp` whose kernels' modules have only `forward`, which also gives the gradients.

    `forward` takes one more setting: which inputs need a gradient. It returns the result, and then
    the gradient of the result's sum for each of those inputs.
    """

    def __init__(
        self,
        name: str,
        *,
        shapes: Callable[..., Sequence[Shape]],
        reference: Callable[..., Tensors],
        flops: Callable[..., int],
        **options: Any,
    ) -> None:
        def all_shapes(given: Sequence[Shape], *settings: Any) -> list[Shape]:
            *op_settings, needed = settings
            return [
                *shapes(given, *op_settings),
                *[given[k] for k, is_needed in enumerate(needed) if is_needed],
            ]

        def with_gradients(inputs: Tensors, *settings: Any) -> Tensors:
            *op_settings, needed = settings
            (result,) = reference(inputs, *op_settings)
            if not any(needed):
                return [result]
            # These hooks hide what is saved here from any enclosing checkpoint.
            with torch.autograd.graph.saved_tensors_hooks(Tensor.detach, Tensor.detach):
                ones = [torch.ones_like(result)]
                found = vjp_by_autograd(lambda *x: reference(x, *op_settings), inputs, ones, needed)
            return [result, *[gradient for gradient in found if gradient is not None]]

        def all_flops(given: Sequence[Shape], *settings: Any) -> int:
            return flops(given, *settings[:-1]) * (1 + sum(settings[-1]))

        super().__init__(
            name, shapes=all_shapes, reference=with_gradients, flops=all_flops, **options
        )

    def __call__(self, inputs: Tensors, *settings: Any, size: Sequence[int] = ()) -> Tensors:
        return super().__call__(inputs, *settings, (False,) * len(inputs))

    def _is_differentiable(self) -> bool:
        return True

    def forward(self, ctx: Any, call: Call, inputs: Tensors) -> Tensors:
        settings = (*call.settings[:-1], ctx.needs_input_grad[1:])
        result, *ctx.gradients = self.computed(call._replace(settings=settings), inputs)
        ctx.save_for_backward(*inputs)
        return [result]

    def backward(
        self, ctx: Any, call: Call, gradients: Gradients, needed: tuple[bool, ...]
    ) -> Gradients:
        (given,) = gradients
        assert given is not None
        if torch.is_grad_enabled():

            def reference(*x: Tensor) -> Tensors:
                return self._by_reference(x, call.settings, (), "it is differentiated twice")

            return vjp_by_autograd(reference, ctx.saved_tensors, gradients, needed)
        # Only a second backward pass reads the inputs, so users may change them before the first.
        found = ctx.gradients or self.run(ctx.saved_tensors, (*call.settings[:-1], needed), ())[1:]
        pairs = [(g, given.reshape(*given.shape, *[1] * (g.ndim - given.ndim))) for g in found]
        if call.in_operator or current_mode() is not Mode.EAGER or not is_plain(given):
            return spread([gradient * scale for gradient, scale in pairs], needed)
        ctx.gradients = []
        return spread([gradient.mul_(scale) for gradient, scale in pairs], needed)


def without_masks(needed: Sequence[bool], count: int) -> tuple[bool, ...]:
    """Return the first `count` flags of `needed`. Decline if a mask after them needs a gradient."""
    if any(needed[count:]):
        raise Declined("its mask needs a gradient")
    return tuple(needed[:count])
