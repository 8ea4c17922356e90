"""`FusedOp`: the one place that chooses between an operation's kernel and its reference.

| Caller                                    | What runs                                          |
| ----------------------------------------- | -------------------------------------------------- |
| Eager code                                | The kernel, with no dispatcher on the way          |
| torch.compile, a profiler, dispatch modes | A custom operator forward, and one backward        |
| Export under `keep_kernels`               | The custom operator                                |
| vmap                                      | The kernel, with the batch as one more leading axis |
| Export, trace, torch.func's derivatives,  | The reference                                      |
| forward mode, a second derivative         |                                                    |
| A call that no kernel can take            | The reference. `log.py` says why.                  |
"""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.compiler import is_dynamo_compiling

from ..._cache import cached_for_ever
from ..._torch import Shape, private
from ..._torch.compiling import never_compiled
from ..._torch.modes import Mode, current_mode, is_transformed
from ...backends import Declined, choice
from ...backends.channels_last import wants_dense_results
from ...backends.memory import are_plain
from ...backends.precision import precision_of
from ...backends.triton.program import target_of
from . import log
from .autograd import Gradients, needs_gradient, safe_from_changes, vjp_by_autograd
from .registration import LISTS, OperationSettings, Operator, flop_formulas, is_kept

Tensors = Sequence[Tensor]


class Call(NamedTuple):
    """One call of an operation, and what was chosen for it.

    Attributes:
        request: The name of the backend that was asked for. The backward pass asks for the same.
        refusal: Why no kernel can take the call, or "" if the backend's kernel can.
        in_operator: Whether the call is made inside the custom operator's autograd kernel.
    """

    op: "FusedOp"
    settings: OperationSettings
    size: Shape
    request: str
    backend: choice.Backend
    refusal: str
    in_operator: bool


class FusedOp:
    """A function of tensors with a reference in plain torch, and kernels that agree with it.

    Each function below is given the call's settings after its own arguments, and then the call's
    `size` if it has one. Settings are strings, numbers and plain tuples of them.

    Args:
        name: The operator is `dtcwt_torch::<name>`, and its backward pass `<name>_backward`.
        shapes: Maps the shapes of the inputs, which may be symbolic, to those of the results.
        reference: Maps a list of inputs to a list of results. It defines the operation.
        flops: Maps the shapes of the inputs to the FLOP count of the forward pass.
        native, triton: Modules with `forward(inputs)` and `backward(inputs, gradients, needed)`.
            Both return new tensors, in float32 or float64. In `gradients` None means zero, and
            `needed` says which inputs want one. Triton's functions take a `Target` first.
        refusal: Given a backend's name and the inputs, says why its kernel cannot run, or None.
        parameters: How many of the last inputs broadcast against the others' leading axes.
        kept_results: Picks the results to save, which `backward` gets after the inputs.
        copies_inputs: Whether to save copies, so that the caller may change the inputs in place.
    """

    # The name of the function to call in each kernel module.
    entry = "forward"
    # Whether even the reference stays a single node for autograd and the compiler.
    is_linear = False

    def __init__(
        self,
        name: str,
        *,
        shapes: Callable[..., Sequence[Shape]],
        reference: Callable[..., Tensors],
        flops: Callable[..., int],
        native: Any = None,
        triton: Any = None,
        refusal: Callable[..., str | None] | None = None,
        parameters: int = 0,
        kept_results: Callable[..., Tensors] | None = None,
        copies_inputs: bool = False,
        schema: str = LISTS,
    ) -> None:
        self.name, self.shapes, self.reference, self.flops = name, shapes, reference, flops
        self.kernels = {"native": native, "triton": triton, "torch": None}
        self.refusal, self.parameters = refusal, parameters
        self.kept_results, self.copies_inputs = kept_results, copies_inputs
        self.operator = Operator(name, schema)
        self.operator.register(self._real, self._fake, self._autograd, self._vmap, self._flops)
        self._function = self.named(_Differentiable)
        self.gradient = _Gradient(self) if self._has_backward_kernels() else None

    def named(self, function: type) -> Any:
        """Subclass an autograd function under the operation's name, for profilers and `grad_fn`."""
        return _subclass(function, "Dtcwt" + self.name.title().replace("_", ""))

    def __call__(self, inputs: Tensors, *settings: Any, size: Sequence[int] = ()) -> Tensors:
        if is_dynamo_compiling():
            return self.operator(inputs, settings, size)
        return self.run(inputs, settings, tuple(size))

    @never_compiled
    def run(self, inputs: Tensors, settings: OperationSettings, size: Shape) -> Tensors:
        """Route a call made outside Dynamo to a kernel, the custom operator or the reference."""
        mode = current_mode()
        if mode in _DIRECT and are_plain(inputs):
            call = self._choose(inputs, settings, size, False)
            if call.refusal or (mode is _EAGER and not private.is_profiling()):
                results = self._with_derivatives(call, inputs)
                if (runs := watched.get()) is not None and len(runs) < 2:
                    runs.append((call, inputs, results))
                return results
        elif mode in (Mode.EXPORT, Mode.TRACE) and not is_kept(settings):
            return self._by_reference(inputs, settings, size, mode.value)
        elif any(map(private.is_legacy_batched, inputs)):
            return self._run_on_batched_gradients(inputs, settings, size)
        private.add_flop_formulas(flop_formulas)
        return self.operator(inputs, settings, size)

    def _choose(
        self, inputs: Tensors, settings: OperationSettings, size: Shape, in_operator: bool
    ) -> Call:
        """Choose the backend for a call, and find out whether its kernel can take it."""
        x = inputs[0]
        request = choice.request(x)
        backend, refusal = choice.choose(x, request), None
        if self.kernels[backend.name] is None:
            refusal = f"it has no kernel on the {backend.name} backend"
        elif x.numel() == 0:
            refusal = "its input is empty"
        elif self.parameters and inputs[-1].device != x.device:
            refusal = "its inputs are on several devices"
        elif self.refusal is not None:
            refusal = self.refusal(backend.name, inputs, *_joined(settings, size))
        # This takes a quarter of the time of `Call(...)`.
        return _new(Call, (self, settings, size, request, backend, refusal or "", in_operator))

    def _with_derivatives(self, call: Call, inputs: Tensors) -> Tensors:
        """Run a call, through this operation's autograd function if derivatives are needed."""
        is_recorded = needs_gradient(inputs)
        if not self.is_linear and (reason := self._why_plain_autograd(call, is_recorded)):
            return self._by_reference(inputs, call.settings, call.size, reason)
        if not (is_recorded or (call.in_operator and is_transformed())):
            return self.computed(call, inputs)
        inputs = self.safe_to_save(inputs)
        if call.in_operator:
            return private.apply_in_operator(self._function, call, *inputs)
        return self._function.apply(call, *inputs)

    def safe_to_save(self, inputs: Tensors) -> Tensors:
        return safe_from_changes(inputs) if self.copies_inputs else inputs

    def _why_plain_autograd(self, call: Call, is_recorded: bool) -> str:
        """Return why the reference should run as ordinary torch code under autograd, or ""."""
        if call.in_operator and is_transformed():
            return Mode.TRANSFORMED.value
        if is_recorded and not self._is_differentiable():
            return "its kernels have no derivative"
        # A checkpoint runs twice, perhaps on two backends, and must save the same tensors in both.
        if call.refusal and is_recorded and not call.in_operator:
            return "" if private.saved_tensors_are_hooked() else call.refusal
        return call.refusal

    def _by_reference(
        self, inputs: Tensors, settings: OperationSettings, size: Shape, why: str
    ) -> Tensors:
        log.report(self.name, inputs[0], log.REFERENCE, why)
        return self.reference(inputs, *_joined(settings, size))

    def computed(self, call: Call, inputs: Tensors) -> Tensors:
        """Compute the results as new tensors, outside autograd: by the kernel, or the reference."""
        _, settings, size, _, backend, refusal, in_operator = call
        if in_operator:
            with private.below_autograd():
                return self.operator(inputs, settings, size)
        if not refusal:
            kernel = getattr(self.kernels[backend.name], self.entry)
            arguments = self._kernel_arguments(inputs, settings, size)
            try:
                if backend.name == "triton":
                    x = inputs[0]
                    results = kernel(target_of(x.device, x.dtype, backend.self_checks), *arguments)
                else:
                    results = kernel(*arguments)
            except Declined as declined:
                refusal = str(declined)
            else:
                log.report(self.name, inputs[0], backend.name)
                return self._kernel_results(results, inputs, settings)
        with torch.no_grad():
            return [
                _like_kernel_result(y, inputs)
                for y in self._by_reference(inputs, settings, size, refusal)
            ]

    # Hooks that differ between kinds of operation: `linear.py` and `reduction.py` override some.

    def _run_on_batched_gradients(
        self, inputs: Tensors, settings: OperationSettings, size: Shape
    ) -> Tensors:
        """Run on the tensors of `is_grads_batched` or `vectorize=True`, which no operator takes."""
        return self._by_reference(inputs, settings, size, "its gradients are batched")

    def _has_backward_kernels(self) -> bool:
        return any(hasattr(module, "backward") for module in self.kernels.values())

    def _is_differentiable(self) -> bool:
        return self.gradient is not None

    def _kernel_arguments(
        self, inputs: Tensors, settings: OperationSettings, size: Shape
    ) -> OperationSettings:
        return inputs, *_joined(settings, size)

    def _kernel_results(
        self, results: Any, inputs: Tensors, settings: OperationSettings
    ) -> Tensors:
        return results

    def _dtypes(
        self, inputs: Tensors, settings: OperationSettings, count: int
    ) -> list[torch.dtype]:
        return [precision_of(inputs[0].dtype)] * count

    def forward(self, ctx: Any, call: Call, inputs: Tensors) -> Tensors:
        results = self.computed(call, inputs)
        also = self.kept_results(results, *call.settings) if self.kept_results else ()
        ctx.save_for_backward(*inputs, *also)
        return results

    def backward(
        self, ctx: Any, call: Call, gradients: Gradients, needed: tuple[bool, ...]
    ) -> Gradients:
        assert self.gradient is not None
        present = tuple([gradient is not None for gradient in gradients])
        inputs = [*ctx.saved_tensors, *[g for g in gradients if g is not None]]
        settings = (present, needed, *call.settings)
        if current_mode() is Mode.TRANSFORMED:
            found = self.gradient._by_reference(inputs, settings, call.size, current_mode().value)
        else:
            found = self.gradient.run(inputs, settings, call.size)
        return spread(found, needed)

    def jvp(self, ctx: Any, call: Call, tangents: Gradients) -> Gradients:
        raise NotImplementedError("forward mode goes through the reference")

    # The operator's kernels.

    def _real(self, inputs: Tensors, settings: OperationSettings, size: Shape) -> Tensors:
        call = self._choose(inputs, settings, size, False)
        token = wants_dense_results.set(True)
        try:
            return [result.contiguous() for result in self.computed(call, inputs)]
        finally:
            wants_dense_results.reset(token)

    def _fake(self, inputs: Tensors, settings: OperationSettings, size: Shape) -> Tensors:
        shapes = self.shapes([x.shape for x in inputs], *_joined(settings, size))
        forms = zip(shapes, self._dtypes(inputs, settings, len(shapes)), strict=True)
        return [inputs[0].new_empty(shape, dtype=dtype) for shape, dtype in forms]

    def _autograd(self, inputs: Tensors, settings: OperationSettings, size: Shape) -> Tensors:
        if current_mode() is Mode.EXPORT and not is_kept(settings):
            return self._by_reference(inputs, settings, size, Mode.EXPORT.value)
        with private.forward_mode_if_tangents(inputs):
            return self._with_derivatives(self._choose(inputs, settings, size, True), inputs)

    def _vmap(self, inputs: Tensors, settings: OperationSettings, size: Shape) -> Tensors:
        pairs, signals = [private.out_of_vmap(x) for x in inputs], len(inputs) - self.parameters
        if any(axis is not None for _, axis in pairs[signals:]):
            return self._by_reference(inputs, settings, size, "vmap varies its parameters")
        batch = [x.shape[axis] for x, axis in pairs if axis is not None][:1]

        def whole_batch() -> Tensors:
            first = [
                x.expand(*batch, *x.shape) if axis is None else x.movedim(axis, 0)
                for x, axis in pairs[:signals]
            ]
            return self.operator([*first, *inputs[signals:]], settings, size)

        return private.into_vmap(whole_batch, bool(batch))

    def _flops(self, inputs: Tensors, settings: OperationSettings, size: Shape) -> int:
        return self.flops([x.shape for x in inputs], *_joined(settings, size))


class _Gradient(FusedOp):
    """The backward pass of an operation, as an operation itself.

    Its inputs are the saved tensors, and then the results' gradients that are not None. Its
    settings begin with two masks: which of those gradients are present, and which inputs need a
    gradient.
    """

    entry = "backward"

    def __init__(self, op: FusedOp) -> None:
        def reference(inputs: Tensors, present: Any, needed: Any, *settings: Any) -> Tensors:
            op_inputs, gradients = inputs[: len(needed)], spread(inputs[-sum(present) :], present)
            found = vjp_by_autograd(
                lambda *x: op.reference(x, *settings), op_inputs, gradients, needed
            )
            return self._kernel_results(found, inputs, (present, needed))

        def refusal(backend: str, inputs: Tensors, _: Any, needed: Any, *settings: Any) -> Any:
            return op.refusal and op.refusal(backend, inputs[: len(needed)], *settings)

        super().__init__(
            f"{op.name}_backward",
            shapes=lambda shapes, _, needed, *__: [
                s for s, n in zip(shapes, needed, strict=False) if n
            ],
            reference=reference,
            # The usual estimate: a backward pass costs two forward ones.
            flops=lambda shapes, _, needed, *rest: 2 * op.flops(shapes[: len(needed)], *rest),
            native=op.kernels["native"],
            triton=op.kernels["triton"],
            refusal=refusal,
        )

    def _has_backward_kernels(self) -> bool:
        return False

    def _kernel_arguments(
        self, inputs: Tensors, settings: OperationSettings, size: Shape
    ) -> OperationSettings:
        present, needed, *rest = _joined(settings, size)
        count = sum(present)
        return inputs[:-count], spread(inputs[-count:], present), needed, *rest

    def _kernel_results(
        self, results: Any, inputs: Tensors, settings: OperationSettings
    ) -> Tensors:
        found = [
            (x, y)
            for x, y, is_needed in zip(inputs, results, settings[1], strict=False)
            if is_needed
        ]
        return [torch.zeros_like(x) if y is None else y for x, y in found]

    def _dtypes(
        self, inputs: Tensors, settings: OperationSettings, count: int
    ) -> list[torch.dtype]:
        return [
            precision_of(x.dtype) for x, needed in zip(inputs, settings[1], strict=False) if needed
        ]

    def _vmap(self, inputs: Tensors, settings: OperationSettings, size: Shape) -> Tensors:
        """Run one item at a time, since a parameter's gradient is a sum over the leading axes."""
        pairs = [private.out_of_vmap(x) for x in inputs]
        batch = [x.shape[axis] for x, axis in pairs if axis is not None][:1]

        def item(k: int) -> Tensors:
            return self.operator(
                [x if a is None else x.select(a, k) for x, a in pairs], settings, size
            )

        def whole_batch() -> Tensors:
            return (
                [*map(torch.stack, zip(*map(item, range(*batch)), strict=True))]
                if batch
                else item(0)
            )

        return private.into_vmap(whole_batch, bool(batch))


class _Differentiable(private.OperatorFunction):  # type: ignore[misc]
    """The autograd function, which hands `forward`, `backward` and `jvp` to the operation."""

    @staticmethod
    def forward(ctx: Any, call: Call, *inputs: Tensor) -> tuple[Tensor, ...]:
        ctx.call = call
        # A result that the loss does not use then costs nothing in the backward pass.
        ctx.set_materialize_grads(False)
        return tuple(call.op.forward(ctx, call, inputs))

    @staticmethod
    @never_compiled
    def backward(ctx: Any, *gradients: Tensor | None) -> tuple[Tensor | None, ...]:
        call, needed = ctx.call, ctx.needs_input_grad[1:]
        if gradients[0] is None and all(gradient is None for gradient in gradients):
            return (None,) * (1 + len(needed))
        token = choice.requested.set(call.request)
        try:
            return None, *call.op.backward(ctx, call, gradients, needed)
        finally:
            choice.requested.reset(token)

    @staticmethod
    def jvp(ctx: Any, _: None, *tangents: Tensor | None) -> tuple[Tensor | None, ...]:
        return tuple(ctx.call.op.jvp(ctx, ctx.call, tangents))


@cached_for_ever
def _subclass(function: type, name: str) -> type:
    return type(name, (function,), {})


backward_pass = _Differentiable.backward
# While `transforms/shortcuts.py` watches a call: its first two operations, with their tensors.
watched: ContextVar[list[tuple[Call, Tensors, Tensors]] | None] = ContextVar(
    "watched", default=None
)
_new = tuple.__new__
_EAGER, _DIRECT = Mode.EAGER, (Mode.EAGER, Mode.WATCHED)


def spread(values: Tensors, places: Sequence[bool]) -> Gradients:
    """Return a list with the values, in order, where `places` is true, and None elsewhere."""
    each = iter(values)
    return [next(each) if is_filled else None for is_filled in places]


def _joined(settings: OperationSettings, size: Shape) -> OperationSettings:
    return (*settings, size) if size else settings


def _like_kernel_result(y: Tensor, inputs: Tensors) -> Tensor:
    """Make a reference's result like a kernel's: contiguous, in its own memory, and not a view."""
    y = y.to(precision_of(y.dtype)).contiguous()
    is_shared = any(y.untyped_storage() is x.untyped_storage() for x in inputs)
    return y.clone() if is_shared or y.storage_offset() else private.untracked_view(y, y.shape)
