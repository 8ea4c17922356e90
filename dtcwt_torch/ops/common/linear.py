"""`LinearOp`: a linear map and its adjoint, each the backward pass of the other.

No input is saved, the forward derivative is the map itself, and the kernels serve derivatives of
every order.
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ..._torch import Shape
from .autograd import Gradients, vjp_by_autograd
from .base import Call, FusedOp, Tensors, spread
from .registration import FROM_ONE, LISTS, TO_ONE, OperationSettings


class LinearOp:
    """A pair of operations: `analyse`, from a signal to outputs, and its adjoint `synthesise`.

    Each function below is given the call's settings after its own arguments.

    Args:
        names: The names of the two operators.
        axes: Gives the number of the signal's last axes that the map acts on.
        shapes: Maps the signal's shape, which may be symbolic, to those of the outputs.
        flops: Maps the signal's shape to the FLOP count of either direction.
        reference, native, triton: Modules with `analyse(x)` and `synthesise(outputs, size)`, which
            return new tensors. Triton's take a `Target` first.
        pruned: Maps a mask of the outputs to keep to the settings that give only those. By default
            the last setting is taken to be a mask of the outputs that are made.
        refusal: Given a backend's name, says why its kernels cannot take these settings, or None.
        parameters: How many tensors, such as an index, follow the signal or the outputs. They get
            no gradient, and `shapes` and the modules take them, or their shapes, as settings.
    """

    def __init__(
        self,
        names: tuple[str, str],
        *,
        axes: Callable[..., int],
        shapes: Callable[..., Sequence[Shape]],
        flops: Callable[..., int],
        reference: Any,
        native: Any = None,
        triton: Any = None,
        pruned: Callable[..., OperationSettings] | None = None,
        refusal: Callable[..., str | None] | None = None,
        parameters: int = 0,
    ) -> None:
        self.axes, self.shapes, self.flops, self.reference = axes, shapes, flops, reference
        self.pruned, self.parameters = pruned or _with_fewer_outputs, parameters
        self.refusal = refusal
        self.analysis = _Analysis(self, names[0], native, triton)
        self.synthesis = _Synthesis(self, names[1], native, triton)

    def analyse(self, x: Tensor, *settings: Any) -> Tensors:
        return self.analysis((x,), *settings)

    def synthesise(self, outputs: Tensors, size: Sequence[int], *settings: Any) -> Tensor:
        """Apply the adjoint. The outputs have the shapes for `size`, one dtype and one device."""
        return self.synthesis(outputs, *settings, size=size)[0]


def _with_fewer_outputs(keep: tuple[bool, ...], *settings: Any) -> OperationSettings:
    """Prune the last setting, a mask of the outputs made, to those that `keep` marks."""
    each = iter(keep)
    return *settings[:-1], tuple([is_made and next(each) for is_made in settings[-1]])


class _Direction(FusedOp):
    """What the analysis and the synthesis of a `LinearOp` share."""

    is_linear = True
    _schema: str

    def __init__(self, pair: LinearOp, name: str, native: Any, triton: Any) -> None:
        self.pair = pair
        super().__init__(
            name,
            shapes=self._shapes,
            reference=self._reference,
            flops=lambda shapes, *settings: pair.flops(
                *self._signal_and_settings(shapes, settings)
            ),
            native=native,
            triton=triton,
            refusal=pair.refusal and self._refusal,
            parameters=pair.parameters,
            schema=LISTS if pair.parameters else self._schema,
        )

    def _refusal(self, backend: str, inputs: Tensors, *settings: Any) -> str | None:
        assert self.pair.refusal is not None
        has_size = self is self.pair.synthesis
        return self.pair.refusal(backend, *(settings[:-1] if has_size else settings))

    def _split_parameters(self, inputs: Sequence[Any]) -> tuple[Sequence[Any], Sequence[Any]]:
        """Split the inputs into those that the map is linear in, and its parameters."""
        count = len(inputs) - self.parameters
        return inputs[:count], inputs[count:]

    def _shapes(self, shapes: Sequence[Shape], *settings: Any) -> Sequence[Shape]:
        raise NotImplementedError

    def _signal_and_settings(
        self, shapes: Sequence[Shape], settings: OperationSettings
    ) -> OperationSettings:
        raise NotImplementedError

    def _reference(self, inputs: Tensors, *settings: Any) -> Tensors:
        raise NotImplementedError

    def _run_on_batched_gradients(
        self, inputs: Tensors, settings: OperationSettings, size: Shape
    ) -> Tensors:
        """Run on batched gradients, as the backward pass of the other direction's reference.

        Few of torch's own functions take such tensors, but every backward pass does.
        """
        (given, parameters), pair = self._split_parameters(inputs), self.pair
        other = pair.analysis if size else pair.synthesis
        other_size = () if size else given[0].shape[-pair.axes(*settings) :]
        shapes = self._shapes([x.shape for x in inputs], *settings, *([size] if size else []))
        zeros = [
            torch.zeros(shape, dtype=given[0].dtype, device=given[0].device) for shape in shapes
        ]

        def adjoint(*x: Tensor) -> Tensors:
            return other._by_reference(
                [*x, *parameters], settings, other_size, "its gradients are batched"
            )

        return [
            y for y in vjp_by_autograd(adjoint, zeros, given, [True] * len(zeros)) if y is not None
        ]

    def forward(self, ctx: Any, call: Call, inputs: Tensors) -> Tensors:
        ctx.parameters, ctx.shape = inputs[len(inputs) - self.parameters :], inputs[0].shape
        return self.computed(call, inputs)

    def _synthesised(
        self, outputs: Gradients, parameters: Tensors, settings: OperationSettings, size: Shape
    ) -> Tensor:
        """Run the synthesis. Outputs that are None count as zeros, and cost nothing."""
        present = [y for y in outputs if y is not None]
        if len(present) < len(outputs):
            settings = self.pair.pruned(tuple([y is not None for y in outputs]), *settings)
        return self.pair.synthesis.run([*present, *parameters], settings, size)[0]


class _Analysis(_Direction):
    entry, _schema = "analyse", FROM_ONE

    def _signal_and_settings(
        self, shapes: Sequence[Shape], settings: OperationSettings
    ) -> OperationSettings:
        return *shapes, *settings

    def _shapes(self, shapes: Sequence[Shape], *settings: Any) -> Sequence[Shape]:
        return self.pair.shapes(*shapes, *settings)

    def _reference(self, inputs: Tensors, *settings: Any) -> Tensors:
        return self.pair.reference.analyse(*inputs, *settings)

    def _kernel_arguments(
        self, inputs: Tensors, settings: OperationSettings, size: Shape
    ) -> OperationSettings:
        return *inputs, *settings

    def backward(
        self, ctx: Any, call: Call, gradients: Gradients, needed: tuple[bool, ...]
    ) -> Gradients:
        size = tuple(ctx.shape[-self.pair.axes(*call.settings) :])
        x = self._synthesised(gradients, ctx.parameters, call.settings, size)
        return [x, *[None] * self.parameters]

    def jvp(self, ctx: Any, call: Call, tangents: Gradients) -> Gradients:
        assert tangents[0] is not None
        return self.run([tangents[0], *ctx.parameters], call.settings, ())


class _Synthesis(_Direction):
    entry, _schema = "synthesise", TO_ONE

    def _signal_and_settings(
        self, shapes: Sequence[Shape], settings: OperationSettings
    ) -> OperationSettings:
        (first, *_), parameters = self._split_parameters(shapes)
        *own, size = settings
        unbatched = self.pair.shapes(size, *parameters, *own)[0]
        return (*first[: -len(unbatched)], *size), *parameters, *own

    def _shapes(self, shapes: Sequence[Shape], *settings: Any) -> Sequence[Shape]:
        return self._signal_and_settings(shapes, settings)[:1]

    def _reference(self, inputs: Tensors, *settings: Any) -> Tensors:
        arguments = self._kernel_arguments(inputs, settings[:-1], settings[-1])
        return [self.pair.reference.synthesise(*arguments)]

    def _kernel_arguments(
        self, inputs: Tensors, settings: OperationSettings, size: Shape
    ) -> OperationSettings:
        outputs, parameters = self._split_parameters(inputs)
        return outputs, size, *parameters, *settings

    def _kernel_results(
        self, results: Any, inputs: Tensors, settings: OperationSettings
    ) -> Tensors:
        return [results]

    def backward(
        self, ctx: Any, call: Call, gradients: Gradients, needed: tuple[bool, ...]
    ) -> Gradients:
        (gradient,), (wanted, _) = gradients, self._split_parameters(needed)
        assert gradient is not None
        settings = call.settings if all(wanted) else self.pair.pruned(tuple(wanted), *call.settings)
        return spread(self.pair.analysis.run([gradient, *ctx.parameters], settings, ()), needed)

    def jvp(self, ctx: Any, call: Call, tangents: Gradients) -> Gradients:
        outputs, _ = self._split_parameters(tangents)
        return [self._synthesised(outputs, ctx.parameters, call.settings, call.size)]
