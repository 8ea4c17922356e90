"""The custom operators, through which torch.compile and other tracers see a plan as one step."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from ..._torch import private
from ...backends.choice import choose
from ..registration import define, register
from .plan import parsed

analyse = define("analyse(Tensor x, str plan) -> Tensor[]")
synthesise = define("synthesise(Tensor[] outputs, str plan, SymInt[] size) -> Tensor")


@private.never_compiled
def _analyse(x: Tensor, text: str) -> list[Tensor]:
    return choose(x).analyse(parsed(text), x)


@private.never_compiled
def _synthesise(outputs: list[Tensor], text: str, size: list[int]) -> Tensor:
    return choose(outputs[0]).synthesise(parsed(text), outputs, tuple(size))


def _analyse_fake(x: Tensor, text: str) -> list[Tensor]:
    return [x.new_empty(shape) for shape in parsed(text).output_shapes(x.shape)]


def _synthesise_fake(outputs: list[Tensor], text: str, size: list[int]) -> Tensor:
    return outputs[0].new_empty((*parsed(text).leading_shape(outputs[0].shape), *size))


class _Analyse(private.OperatorFunction):  # type: ignore[misc]
    @staticmethod
    def forward(ctx: Any, x: Tensor, text: str) -> tuple[Tensor, ...]:
        ctx.text, ctx.size = text, x.shape[-parsed(text).axes :]
        with private.below_autograd():
            return tuple(analyse(x, text))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        return synthesise(gradients, ctx.text, ctx.size), None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, _: None) -> tuple[Tensor, ...]:
        return tuple(analyse(tangent, ctx.text))


class _Synthesise(private.OperatorFunction):  # type: ignore[misc]
    @staticmethod
    def forward(ctx: Any, text: str, size: list[int], *outputs: Tensor) -> Tensor:
        ctx.text, ctx.size = text, size
        with private.below_autograd():
            return synthesise(outputs, text, size)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *analyse(gradient, ctx.text)

    @staticmethod
    def jvp(ctx: Any, _text: None, _size: None, *tangents: Tensor) -> Tensor:
        return synthesise(tangents, ctx.text, ctx.size)


@private.never_compiled
def _analyse_autograd(x: Tensor, text: str) -> list[Tensor]:
    return list(private.apply_in_operator(_Analyse, x, text))


@private.never_compiled
def _synthesise_autograd(outputs: list[Tensor], text: str, size: list[int]) -> Tensor:
    return private.apply_in_operator(_Synthesise, text, size, *outputs)


def batch_first(tensors: Sequence[Tensor], dims: Sequence[int | None], size: int) -> list[Tensor]:
    """Under vmap, the batch is one more leading axis."""
    return [
        tensor.expand(size, *tensor.shape) if dim is None else tensor.movedim(dim, 0)
        for tensor, dim in zip(tensors, dims, strict=True)
    ]


def _analyse_vmap(info: Any, dims: Any, x: Tensor, text: str) -> tuple[list[Tensor], list[int]]:
    outputs = analyse(x.movedim(dims[0], 0), text)
    return outputs, [0] * len(outputs)


def _synthesise_vmap(
    info: Any, dims: Any, outputs: list[Tensor], text: str, size: list[int]
) -> tuple[Tensor, int]:
    return synthesise(batch_first(outputs, dims[0], info.batch_size), text, size), 0


register(analyse, _analyse, _analyse_fake, _analyse_autograd, _analyse_vmap)
register(synthesise, _synthesise, _synthesise_fake, _synthesise_autograd, _synthesise_vmap)
