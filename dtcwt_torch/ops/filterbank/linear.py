"""A plan and its adjoint as differentiable functions. Transforms call the kernels through here.

Both are linear, so the backward pass of each is the other and its forward derivative is itself.
No tensor is saved, and derivatives of every order follow.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ..._torch import private
from ..._torch.modes import tracing
from ...backends.choice import Backend, choose
from ...backends.memory import PLAIN_TYPES
from ...backends.precision import widened
from ..base import needs_gradient
from . import operators
from . import reference as conv
from .plan import Plan, Shape, parsed, pruned
from .triton.programs import Linear


def analyse(text: str, x: Tensor) -> Sequence[Tensor]:
    """The outputs of the plan with this text, in float32 or float64."""
    if tracing():
        x = widened(x)
        return operators.analyse(x, text) if _compiling() else conv.analyse(parsed(text), x)
    plan, backend = parsed(text), choose(x)
    if backend is conv or _needs_dispatcher((x,)):
        x = widened(x)
    return _Map(plan, x.shape[-plan.axes :], backend, adjoint=False)(x)


def synthesise(text: str, outputs: Sequence[Tensor], size: Shape) -> Tensor:
    """The adjoint of `analyse`. The outputs have the plan's shapes, one dtype and one device."""
    if _compiling():
        return operators.synthesise(outputs, text, size)
    if tracing():
        return conv.synthesise(parsed(text), outputs, size)
    return _Map(parsed(text), size, choose(outputs[0]), adjoint=True)(*outputs)[0]


def bound_analysis(text: str, x: Tensor) -> Callable[[Tensor], Sequence[Tensor]]:
    """`analyse`, prepared once for every `unwatched` tensor of x's shape, dtype and device."""
    plan, backend = parsed(text), choose(x)
    if backend is conv:
        return functools.partial(analyse, text)
    run: Callable[[Tensor], Sequence[Tensor]] = functools.partial(backend.analyse, plan)
    if isinstance(backend, Linear):
        run = backend.bound_analysis(plan, x)
    linear = _Map(plan, x.shape[-plan.axes :], backend, adjoint=False, bound=run)

    def call(x: Tensor) -> Sequence[Tensor]:
        is_recorded = x.requires_grad and torch.is_grad_enabled()
        return _Differentiable.apply(linear, x) if is_recorded else run(x)

    return call


def unwatched(x: Tensor) -> bool:
    """Whether x is a plain tensor, and no tool but autograd needs to see its use."""
    return not torch.compiler.is_compiling() and type(x) is Tensor and not private.is_watched(x)


def _needs_derivative(tensors: Sequence[Tensor]) -> bool:
    return needs_gradient(*tensors) or private.forward_mode_active()


def _needs_dispatcher(tensors: Sequence[Tensor]) -> bool:
    return private.under_dispatch_mode() or not PLAIN_TYPES.issuperset(map(type, tensors))


def _compiling() -> bool:
    """False for an export, which gets plain convolutions so that it runs without this package."""
    if torch.compiler.is_dynamo_compiling():
        return True
    return torch.compiler.is_compiling() and not private.exporting()


class _Map:
    """One direction of a plan, from tensors to tensors. Its derivatives keep to its backend."""

    __slots__ = ("adjoint", "backend", "bound", "plan", "size")

    def __init__(
        self,
        plan: Plan,
        size: Shape,
        backend: Backend,
        adjoint: bool,
        bound: Callable[[Tensor], Sequence[Tensor]] | None = None,
    ) -> None:
        self.plan, self.size, self.backend, self.adjoint = plan, size, backend, adjoint
        self.bound = bound

    @private.never_compiled
    def __call__(self, *tensors: Tensor) -> tuple[Tensor, ...]:
        if private.functorch_active():
            return _Transformable.apply(self, *tensors)
        if _needs_derivative(tensors):
            return _Differentiable.apply(self, *tensors)
        return self.compute(tensors)

    @private.never_compiled
    def compute(self, tensors: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
        if self.bound is not None:
            return tuple(self.bound(*tensors))
        backend, plan = self.backend, self.plan
        if backend is not conv:
            if _needs_dispatcher(tensors):
                if self.adjoint:
                    return (operators.synthesise(tensors, plan.text, self.size),)
                return tuple(operators.analyse(widened(tensors[0]), plan.text))
            # The batched tensors of is_grads_batched and vectorize=True have no memory to read.
            if not all(map(private.has_storage, tensors)):
                backend, tensors = conv, tuple(map(widened, tensors))
        if self.adjoint:
            return (backend.synthesise(plan, tensors, self.size),)
        return tuple(backend.analyse(plan, tensors[0]))

    @private.never_compiled
    def sparse(
        self, adjoint: bool, tensors: Sequence[Tensor | None], wanted: Sequence[bool]
    ) -> list[Tensor | None]:
        """Either direction, with None for inputs that are zero and for results not wanted."""
        given = [t for t in tensors if t is not None]
        if not given:
            return [None] * len(wanted)
        keep = tuple([t is not None for t in tensors] if adjoint else wanted)
        results = iter(_Map(pruned(self.plan, keep), self.size, self.backend, adjoint)(*given))
        return [next(results) if is_wanted else None for is_wanted in wanted]


class _Differentiable(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, linear: _Map, *tensors: Tensor) -> tuple[Tensor, ...]:
        _remember(ctx, linear)
        return linear.compute(tensors)

    @staticmethod
    @private.never_compiled
    def backward(ctx: Any, *gradients: Tensor | None) -> tuple[Tensor | None, ...]:
        linear = ctx.linear
        return None, *linear.sparse(not linear.adjoint, gradients, ctx.needs_input_grad[1:])

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor | None) -> tuple[Tensor | None, ...]:
        linear = ctx.linear
        results = 1 if linear.adjoint else len(linear.plan.outputs)
        return tuple(linear.sparse(linear.adjoint, tangents, [True] * results))


class _Transformable(_Differentiable):
    """The same in the form that torch.func needs, which costs tens of microseconds more a call."""

    @staticmethod
    def forward(linear: _Map, *tensors: Tensor) -> tuple[Tensor, ...]:  # type: ignore[override]
        return linear.compute(tensors)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _remember(ctx, inputs[0])

    @staticmethod
    def vmap(
        info: Any, in_dims: tuple[int | None, ...], linear: _Map, *tensors: Tensor
    ) -> tuple[tuple[Tensor, ...], int]:
        return linear(*operators.batch_first(tensors, in_dims[1:], info.batch_size)), 0


def _remember(ctx: Any, linear: _Map) -> None:
    ctx.linear = linear
    # A band that the loss does not use then costs nothing in the backward pass.
    ctx.set_materialize_grads(False)
