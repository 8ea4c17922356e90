"""Takes a call that is like an earlier one straight to its kernel.

Most calls of a layer run one operation on the input, and return its results reshaped or viewed as
complex. The first call with given shapes and settings takes the ordinary path, with all its checks,
and is watched. If it did no more than that, later calls skip everything but the operation.

So a function that has shortcuts must not look at its tensors' values, or change any in place.
"""

import weakref
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from .._cache import cleared_with_the_cache
from .._torch import Shape, private
from .._torch.compiling import never_compiled
from .._torch.modes import Mode, current_mode
from .._torch.private import pytree
from ..backends import choice
from ..backends.memory import are_plain
from ..ops.common import base
from ..ops.common.autograd import Gradients, needs_gradient
from ..ops.common.base import Call, Tensors
from ..ops.common.direct import Direct
from .pyramid import Pyramid, filled_like

# The limit for each layer or function. Signals of many lengths would otherwise add without end.
_MOST_SHORTCUTS = 64
_SETTINGS = frozenset([int, str, bool, type(None)])
_TENSORS = frozenset([Tensor, nn.Parameter])
_EAGER, _UNSEEN = Mode.EAGER, object()

# Maps a tensor to another on the same memory.
View = Callable[[Tensor], Tensor]
# A view and its inverse. None stands for no change.
Views = tuple[View | None, View | None]
# By layer or function, and then by what `_key` gives. None is for a call that has no shortcut.
_shortcuts: weakref.WeakKeyDictionary[Any, dict[Any, "Shortcut | None"]]
_shortcuts = cleared_with_the_cache(weakref.WeakKeyDictionary())


@never_compiled
def call_with_shortcut(
    function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Any:
    """Return `function(*args, **kwargs)`, by a shortcut if one is known. It may be a method."""
    is_method = len(args) > 0 and isinstance(args[0], nn.Module)
    tensors: list[Tensor] = []
    values = args[is_method:]
    seen = _key((*values, *kwargs, *kwargs.values()) if kwargs else values, tensors)
    if seen is None or not tensors or not _is_unobserved():
        return function(*args, **kwargs)
    owner: Any = args[0] if is_method else function
    key = (function, len(kwargs), choice.request(tensors[0]), *seen)
    known = _shortcuts.get(owner)
    shortcut: Any = _UNSEEN if known is None else known.get(key, _UNSEEN)
    if shortcut is None or base.watched.get() is not None:
        return function(*args, **kwargs)
    if shortcut is not _UNSEEN:
        return shortcut(tensors)

    runs: list[tuple[Call, Tensors, Tensors]] = []
    token = base.watched.set(runs)
    try:
        result = function(*args, **kwargs)
    finally:
        base.watched.reset(token)
    modules = list(owner.modules()) if is_method else [owner]
    for module in modules:
        _shortcuts.setdefault(module, {})
    if len(known := _shortcuts.setdefault(owner, {})) >= _MOST_SHORTCUTS:
        known.clear()
    is_simple = len(runs) == 1 and not (is_method and any(map(_may_change_unseen, modules)))
    known[key] = _shortcut_from(tensors, *runs[0], result) if is_simple else None
    return result


def _may_change_unseen(layer: nn.Module) -> bool:
    """Whether a layer's settings could change without `forget` being called.

    A user's subclass may compute its settings, and a list may be changed in place.
    """
    is_ours = type(layer).__module__.startswith("dtcwt_torch.")
    return not is_ours or any(type(v) is list for k, v in vars(layer).items() if k[0] != "_")


def forget(layer: nn.Module) -> None:
    """Drop the shortcuts after a layer's settings change: all, as other layers may hold it."""
    if layer in _shortcuts:
        _shortcuts.clear()


def _key(values: Sequence[Any], tensors: list[Tensor]) -> list[Any] | None:
    """Return all that the ordinary path can depend on, or None for unusual arguments.

    The tensors found among `values` are appended to `tensors`.
    """
    key: list[Any] = []
    for value in values:
        kind = type(value)
        if kind in _TENSORS:
            if not private.has_storage(value) or value.is_nested:
                return None
            tensors.append(value)
            key += value.shape, value.stride(), value.dtype, value.device, value.is_conj()
        elif kind in _SETTINGS:
            key += kind, value
        elif kind is Pyramid or kind is tuple or kind is torch.Size:
            if kind is Pyramid:
                key += value.size, value.origin, value.dim, len(value.lowpasses)
                value = (value.lowpass, *value.highpasses, *value.lowpasses)
            if (inner := _key(value, tensors)) is None:
                return None
            key += kind, len(value), *inner
        else:
            return None
    return key


class Shortcut:
    """One call of an operation, with the views that convert its inputs and its results.

    Args:
        inputs: For each of the caller's tensors, the view that the operation takes, and back.
        results: For each of the operation's results, the view that the caller gets, and back.
        packed: Builds the function's return value from those views.
        shape: The shape of the operation's first input.
    """

    def __init__(
        self,
        call: Call,
        inputs: Sequence[Views],
        results: Sequence[Views],
        packed: Callable[[Tensors], Any],
        shape: Shape,
    ) -> None:
        self.call, self.packed, self.shape = call, packed, shape
        self.to_inputs, self.from_inputs = map(_list_viewer, zip(*inputs, strict=True))
        self.from_results, self.to_results = map(_list_viewer, zip(*results, strict=True))
        self.forward, self.backward = Direct(call, _views), Direct(call, _views)
        self._apply = call.op.named(_Linear if call.op.is_linear else _Nonlinear).apply

    def __call__(self, tensors: Tensors) -> Any:
        if needs_gradient(tensors):
            return self.packed(self._apply(self, *self.call.op.safe_to_save(tensors)))
        return self.packed(self.forward.run(self.computed, tensors))

    def computed(self, tensors: Tensors) -> Tensors:
        return self.from_results(self.call.op.computed(self.call, self.to_inputs(tensors)))

    def gradients(self, ctx: Any, given: Gradients) -> Gradients:
        ctx.call = self.call
        return self.from_inputs(base.backward_pass(ctx, *self.to_results(given))[1:])


class _Nonlinear(private.OperatorFunction):  # type: ignore[misc]
    """A shortcut as one autograd node. The ordinary path also has a node for each view."""

    @staticmethod
    def forward(ctx: Any, shortcut: Shortcut, *tensors: Tensor) -> tuple[Tensor, ...]:
        ctx.shortcut, call = shortcut, shortcut.call
        ctx.set_materialize_grads(False)
        return tuple(shortcut.from_results(call.op.forward(ctx, call, tensors)))

    @staticmethod
    @never_compiled
    def backward(ctx: Any, *gradients: Tensor | None) -> tuple[Tensor | None, ...]:
        return None, *ctx.shortcut.gradients(ctx, gradients)


class _Linear(private.OperatorFunction):  # type: ignore[misc]
    """A shortcut as one autograd node, for a linear operation, which saves no tensors."""

    @staticmethod
    def forward(ctx: Any, shortcut: Shortcut, *tensors: Tensor) -> tuple[Tensor, ...]:
        ctx.shortcut = shortcut
        ctx.set_materialize_grads(False)
        return tuple(shortcut.forward.run(shortcut.computed, tensors))

    @staticmethod
    @never_compiled
    def backward(ctx: Any, *gradients: Any) -> tuple[Tensor | None, ...]:
        shortcut = ctx.shortcut

        def ordinary(given: Gradients) -> Gradients:
            ctx.shape, ctx.parameters = shortcut.shape, ()
            return shortcut.gradients(ctx, given)

        is_usual = are_plain(gradients) and all(ctx.needs_input_grad[1:])
        if not is_usual or torch.is_grad_enabled() or not _is_unobserved():
            return None, *ordinary(gradients)
        return None, *shortcut.backward.run(ordinary, gradients)


def _is_unobserved() -> bool:
    """Whether the call is eager, with no tracer, dispatch mode or profiler watching it."""
    return current_mode() is _EAGER and not private.is_profiling()


def _shortcut_from(
    given: Tensors, call: Call, inputs: Tensors, results: Tensors, returned: Any
) -> Shortcut | None:
    """Build the shortcut for a watched call, or return None if it cannot have one.

    The operation's `inputs` must be views of the tensors that the function was `given`, and what
    the function `returned` must be views of the operation's `results`.
    """
    leaves, structure = pytree.tree_flatten(returned)
    tensors = [leaf for leaf in leaves if leaf is not None]
    if (
        call.refusal
        or call.op.parameters
        or len(given) != len(inputs)
        or len(tensors) != len(results)
    ):
        return None
    # An operation that saves its inputs must get the very tensors that autograd tracks, not views.
    if not call.op.is_linear and any(a is not b for a, b in zip(given, inputs, strict=True)):
        return None
    before, after = (
        [*filter(None, map(_views, *pair))] for pair in ((given, inputs), (results, tensors))
    )
    if len(before) < len(inputs) or len(after) < len(results):
        return None
    is_tensor = [leaf is not None for leaf in leaves]

    def unflattened(each: Tensors) -> Any:
        return pytree.tree_unflatten(base.spread(each, is_tensor), structure)

    packed: Callable[[Tensors], Any]
    packed = filled_like(returned) if type(returned) is Pyramid else unflattened
    packed = _first if returned is tensors[0] else packed
    return Shortcut(call, before, after, packed, inputs[0].shape)


def _first(tensors: Tensors) -> Tensor:
    return tensors[0]


def _views(a: Tensor, b: Tensor) -> Views | None:
    """Return the views from a to b and back, or None unless they share memory, in one order."""
    if a is b:
        return None, None
    if (
        a is None
        or not isinstance(b, Tensor)
        or (a.data_ptr(), a.nbytes) != (b.data_ptr(), b.nbytes)
    ):
        return None
    if a.dtype.to_real() != b.dtype.to_real() or a.is_conj() or b.is_conj() or a.is_neg():
        return None
    if (a.shape, a.stride(), a.dtype) == (b.shape, b.stride(), b.dtype):
        return None, None
    if not (a.is_contiguous() and b.is_contiguous()):
        return None
    return _view(a, b), _view(b, a)


def _view(source: Tensor, target: Tensor) -> View:
    """Return a function that views a tensor like `source` as one like `target`.

    A gradient may have any strides, so the function copies where it must.
    """
    shape: Shape = (*target.shape, 2) if target.is_complex() else tuple(target.shape)
    if source.is_complex():
        if shape == (*source.shape, 2) and not target.is_complex():
            return _as_parts
        if target.is_complex():
            return lambda z: z.reshape(shape[:-1])
        return lambda z: _as_parts(z).reshape(shape)
    if not target.is_complex():
        return lambda x: x.reshape(shape)
    # Only an operation's fresh results become complex, so their strides allow this view.
    return _as_complex if shape == source.shape else lambda x: _as_complex(x.reshape(shape))


_as_complex = torch.view_as_complex


def _as_parts(z: Tensor) -> Tensor:
    return torch.view_as_real(z.resolve_conj())


def _list_viewer(views: Sequence[View | None]) -> Callable[[Any], Any]:
    """Return a function that applies each view to the matching tensor of a list.

    Autograd does not track these views, so users may change the results in place.
    """
    used = [(k, view) for k, view in enumerate(views) if view is not None]

    def viewed(tensors: Sequence[Tensor | None]) -> Any:
        found = [*tensors]
        with private.untracked_views():
            for k, view in used:
                if (x := found[k]) is not None:
                    found[k] = view(x)
        return found

    return viewed if used else lambda tensors: tensors
