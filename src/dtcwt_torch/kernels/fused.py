"""Runs a fused kernel in place of the torch operations that spell the same function.

A kernel gives values and first derivatives in eager code. The spelling serves everything else:
other backends, tracers, torch.func, forward mode, and derivatives of the backward pass.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from .. import _torch_private as private
from .backends import cpu_runs_native
from .memory import is_readable

Spelling = Callable[..., Sequence[Tensor]]
Gradients = Sequence[Tensor | None]


class Kernel:
    """One call of a fused function. `needed` says which inputs want a gradient."""

    # A linear function's backward pass needs no inputs, so none are saved.
    linear = False

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        """Fresh tensors, which are no views."""
        raise NotImplementedError

    def backward(
        self, inputs: Callable[[], Sequence[Tensor]], gradients: Gradients, needed: Sequence[bool]
    ) -> Gradients:
        """A gradient of None is zero, and one at least is given. `inputs()` unpacks them."""
        raise NotImplementedError


def can_fuse(*inputs: Tensor) -> bool:
    """Whether the native kernels can take these tensors, here and now."""
    return _can_read(inputs) and cpu_runs_native() and inputs[0].numel() > 0


def fused(kernel: Kernel | None, spelling: Spelling, *inputs: Tensor) -> Sequence[Tensor]:
    """`spelling(*inputs)`, by the kernel. Ask `can_fuse` first.

    With no kernel the spelling runs, and again in the backward pass, so only the inputs are kept.
    """
    if needs_gradient(*inputs):
        return _Fused.apply(kernel, spelling, *inputs)
    return spelling(*inputs) if kernel is None else _forward(kernel, inputs)


def needs_gradient(*tensors: Tensor) -> bool:
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def kept_safe(x: Tensor) -> Tensor:
    """A copy if the backward pass will need x, so that the caller may still change x in place."""
    return x.clone() if needs_gradient(x) else x


def _can_read(tensors: Sequence[Tensor]) -> bool:
    return is_readable(*tensors) and not private.forward_mode_active()


@private.never_compiled
def _forward(kernel: Kernel, inputs: Sequence[Tensor]) -> Sequence[Tensor]:
    return kernel.forward(inputs, [False] * len(inputs))


class _Fused(torch.autograd.Function):
    @staticmethod
    @private.never_compiled
    def forward(
        ctx: Any, kernel: Kernel | None, spelling: Spelling, *inputs: Tensor
    ) -> tuple[Tensor, ...]:
        ctx.kernel, ctx.spelling = kernel, spelling
        ctx.set_materialize_grads(False)
        if kernel is not None and kernel.linear:
            ctx.forms = [(x.shape, x.dtype) for x in inputs]
        else:
            ctx.save_for_backward(*inputs)
        if kernel is None:
            return tuple(
                [private.untracked_view(y.contiguous(), y.shape) for y in spelling(*inputs)]
            )
        return tuple(kernel.forward(inputs, ctx.needs_input_grad[2:]))

    @staticmethod
    @private.never_compiled
    def backward(ctx: Any, *gradients: Tensor | None) -> tuple[Tensor | None, ...]:
        kernel, needed = ctx.kernel, ctx.needs_input_grad[2:]
        given = [gradient for gradient in gradients if gradient is not None]
        if not given:
            return (None,) * len(ctx.needs_input_grad)
        if kernel is not None and not torch.is_grad_enabled() and _can_read(given):
            return None, None, *kernel.backward(lambda: ctx.saved_tensors, gradients, needed)
        if kernel is not None and kernel.linear:
            inputs = [torch.zeros(shape, dtype=dtype, device="cpu") for shape, dtype in ctx.forms]
            inputs = [x.requires_grad_() for x in inputs]
        else:
            inputs = ctx.saved_tensors
        return None, None, *_spelled_backward(ctx.spelling, inputs, gradients, needed)


def _spelled_backward(
    spelling: Spelling, inputs: Sequence[Tensor], gradients: Gradients, needed: Sequence[bool]
) -> Gradients:
    create_graph = torch.is_grad_enabled()
    with torch.enable_grad():
        # If one input was computed from another, autograd must not go back along that path here.
        aliases = [x.view_as(x) for x in inputs]
        pairs = zip(spelling(*aliases), gradients, strict=True)
        used = [(y, gradient) for y, gradient in pairs if gradient is not None and y.requires_grad]
    if not used:
        return [None] * len(inputs)
    outputs, given = zip(*used, strict=True)
    wanted = [x for x, is_needed in zip(aliases, needed, strict=True) if is_needed]
    found = iter(
        torch.autograd.grad(outputs, wanted, given, create_graph=create_graph, allow_unused=True)
    )
    return [next(found) if is_needed else None for is_needed in needed]
