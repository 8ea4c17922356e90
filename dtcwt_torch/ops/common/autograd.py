"""Autograd helpers for code that runs outside autograd, and runs again to be differentiated."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ..._torch import private
from ..._torch.compiling import never_compiled
from ..._torch.modes import Mode, current_mode
from ...backends import choice
from ...backends.memory import are_plain, reshaped

Gradients = Sequence[Tensor | None]


def needs_gradient(tensors: Sequence[Tensor]) -> bool:
    if torch.is_grad_enabled():
        for tensor in tensors:
            if tensor.requires_grad:
                return True
    return False


def safe_from_changes(inputs: Sequence[Tensor]) -> Sequence[Tensor]:
    """Copy the inputs that require a gradient, so that the caller may change them once saved.

    Inductor drops the copies that are not needed.
    """
    return [x.clone() if x.requires_grad else x for x in inputs]


def vjp_by_autograd(
    function: Callable[..., Sequence[Tensor]],
    inputs: Sequence[Tensor],
    gradients: Gradients,
    needed: Sequence[bool],
) -> Gradients:
    """Run the function under autograd, and return the gradient of each input that needs one.

    `gradients` are those of the function's results, where None means zero.
    """
    create_graph = torch.is_grad_enabled()
    with private.with_autograd():
        # If one input was computed from another, autograd must not go back along that path here.
        aliases = [
            x.detach().requires_grad_() if is_needed and not x.requires_grad else x.view_as(x)
            for x, is_needed in zip(inputs, needed, strict=True)
        ]
        pairs = zip(function(*aliases), gradients, strict=True)
        used = [(y, gradient) for y, gradient in pairs if gradient is not None and y.requires_grad]
        if not used:
            return [None] * len(inputs)
        outputs, given = zip(*used, strict=True)
        wanted = [x for x, is_needed in zip(aliases, needed, strict=True) if is_needed]
        found = iter(
            torch.autograd.grad(
                outputs, wanted, given, create_graph=create_graph, allow_unused=True
            )
        )
    return [next(found) if is_needed else None for is_needed in needed]


def recomputed(function: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
    """Return `function(*inputs)`. In eager code, save only the inputs, and rerun it for backward.

    Recomputing is worth its time only on a backend with kernels. Within a checkpoint it is always
    done, since what is saved there must not depend on the backend.
    """
    if (
        current_mode() in (Mode.EAGER, Mode.WATCHED)
        and needs_gradient(inputs)
        and are_plain(inputs)
    ):
        request = choice.request(inputs[0])
        if (
            choice.choose(inputs[0], request) is not choice.TORCH
            or private.saved_tensors_are_hooked()
        ):
            return _Recomputed.apply(function, request, *safe_from_changes(inputs))
    return function(*inputs)


class _Recomputed(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, function: Callable[..., Tensor], request: str, *inputs: Tensor) -> Tensor:
        ctx.function, ctx.request = function, request
        ctx.save_for_backward(*inputs)
        y = function(*inputs)
        return reshaped(y, y.shape)

    @staticmethod
    @never_compiled
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        inputs, needed = ctx.saved_tensors, ctx.needs_input_grad[2:]
        with choice.backend(ctx.request):
            found = vjp_by_autograd(lambda *x: [ctx.function(*x)], inputs, [gradient], needed)
        return None, None, *found
