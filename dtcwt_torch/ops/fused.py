"""Runs a fused kernel in place of the torch operations that spell the same function.

A kernel gives values and first derivatives in eager code. The spelling serves everything else:
the conv backend, tracers, torch.func, forward mode, and derivatives of the backward pass.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from .._torch import private
from .._torch.compiling import never_compiled
from .._torch.modes import Mode, current_mode
from ..backends import Declined
from ..backends.memory import is_plain

Reference = Callable[..., Sequence[Tensor]]
Gradients = Sequence[Tensor | None]


class Kernel:
    """One call of a fused function. `needed` says which inputs want a gradient."""

    # A linear function's backward pass needs no inputs, so none are saved.
    linear = False

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        """The results. They must be new tensors, not views, so that users may edit them."""
        raise NotImplementedError

    def needs_inputs(self) -> bool:
        """Whether the next backward pass reads them. Otherwise it is given none."""
        return not self.linear

    def backward(
        self, inputs: Sequence[Tensor], gradients: Gradients, needed: Sequence[bool]
    ) -> Gradients:
        """The gradients of the inputs. In `gradients`, None means zero, and not all are None."""
        raise NotImplementedError


def fused(kernel: Kernel | None, spelling: Reference, *inputs: Tensor) -> Sequence[Tensor]:
    """`spelling(*inputs)`, by a kernel from `backends.fused_kernels`.

    With no kernel the spelling runs, and again in the backward pass, so only the inputs are kept.
    """
    try:
        if needs_gradient(*inputs):
            return _Fused.apply(kernel, spelling, *inputs)
        if kernel is not None:
            return _forward(kernel, inputs, [False] * len(inputs))
    except Declined:
        pass
    return spelling(*inputs)


def needs_gradient(*tensors: Tensor) -> bool:
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def kept_safe(x: Tensor) -> Tensor:
    """A copy if the backward pass will need x, so that the caller may still change x in place."""
    return x.clone() if needs_gradient(x) else x


def suits_kernels(tensors: Sequence[Tensor]) -> bool:
    return current_mode() in (Mode.EAGER, Mode.WATCHED) and all(map(is_plain, tensors))


@never_compiled
def _forward(kernel: Kernel, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Any:
    return _as_one_step(inputs, lambda: kernel.forward(inputs, needed))


class _Fused(torch.autograd.Function):
    @staticmethod
    @never_compiled
    def forward(
        ctx: Any, kernel: Kernel | None, spelling: Reference, *inputs: Tensor
    ) -> tuple[Tensor, ...]:
        ctx.kernel, ctx.spelling = kernel, spelling
        ctx.set_materialize_grads(False)
        if kernel is not None and kernel.linear:
            ctx.forms = [(x.shape, x.dtype, x.device) for x in inputs]
        else:
            ctx.save_for_backward(*inputs)
        if kernel is None:
            return tuple(
                [private.untracked_view(y.contiguous(), y.shape) for y in spelling(*inputs)]
            )
        return tuple(_forward(kernel, inputs, ctx.needs_input_grad[2:]))

    @staticmethod
    @never_compiled
    def backward(ctx: Any, *gradients: Tensor | None) -> tuple[Tensor | None, ...]:
        kernel, needed = ctx.kernel, ctx.needs_input_grad[2:]
        given = [gradient for gradient in gradients if gradient is not None]
        if not given:
            return (None,) * len(ctx.needs_input_grad)
        inputs: Sequence[Tensor] = ()
        if kernel is not None and not torch.is_grad_enabled() and suits_kernels(given):
            inputs = ctx.saved_tensors if kernel.needs_inputs() else ()
            with contextlib.suppress(Declined):
                found = _as_one_step(
                    [*inputs, *given], lambda: kernel.backward(inputs, gradients, needed)
                )
                return None, None, *found
        if kernel is not None and kernel.linear:
            inputs = [
                torch.zeros(shape, dtype=dtype, device=device, requires_grad=True)
                for shape, dtype, device in ctx.forms
            ]
        # Under activation checkpointing they can be unpacked only once.
        inputs = inputs or ctx.saved_tensors
        return None, None, *_spelled_backward(ctx.spelling, inputs, gradients, needed)


def _spelled_backward(
    spelling: Reference, inputs: Sequence[Tensor], gradients: Gradients, needed: Sequence[bool]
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


# A dispatch mode, such as a profiler or selective checkpointing, would otherwise see empty tensors
# being made and nothing that fills them. It sees this operator, which runs a waiting function.
_waiting: dict[int, Callable[[], Gradients]] = {}
_library = torch.library.Library("dtcwt_torch", "FRAGMENT")
_library.define("fused(Tensor[] inputs, int handle) -> Tensor?[]")
_library.impl("fused", lambda _, handle: list(_waiting[handle]()), "CompositeExplicitAutograd")


def _as_one_step(inputs: Sequence[Tensor], run: Callable[[], Gradients]) -> Gradients:
    if current_mode() is not Mode.WATCHED:
        return run()
    _waiting[id(run)] = run
    try:
        return torch.ops.dtcwt_torch.fused(inputs, id(run))
    finally:
        del _waiting[id(run)]
