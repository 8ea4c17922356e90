"""Picking samples along an axis, where one may be picked twice, and the adjoint, which adds.

One release of torch's compiler gets those sums wrong. It sees custom operators in their place, and
so leaves them to torch's eager kernels.
"""

from typing import Any

from torch import Tensor

from .._torch import private
from .._torch.modes import jit_tracing
from .registration import define, register

pick = define("pick(Tensor x, int axis, Tensor index) -> Tensor")
place = define("place(Tensor values, int axis, Tensor index, SymInt size) -> Tensor")


def selected(x: Tensor, axis: int, index: Tensor) -> Tensor:
    """`x.index_select(axis, index)`. Use this wherever an index may repeat."""
    axis %= x.ndim
    if private.compiler_loses_repeated_indices(x):
        return pick(x, axis, index)
    return x.index_select(axis, index)


def added_at(x: Tensor, axis: int, index: Tensor, values: Tensor) -> Tensor:
    """`x.index_add(axis, index, values)`, which may overwrite x."""
    axis %= x.ndim
    if private.compiler_loses_repeated_indices(x):
        return x + place(values, axis, index, x.shape[axis])
    if not jit_tracing():
        return x.index_add_(axis, index, values)
    # The older ONNX exporter's index_add keeps only one of the values for a repeated index.
    spread = index.view(-1, *[1] * (x.ndim - 1 - axis)).expand_as(values)
    return x.scatter_add(axis, spread, values)


@private.never_compiled
def _pick(x: Tensor, axis: int, index: Tensor) -> Tensor:
    return x.index_select(axis, index).contiguous()


@private.never_compiled
def _place(values: Tensor, axis: int, index: Tensor, size: int) -> Tensor:
    return values.new_zeros(_resized(values, axis, size)).index_add_(axis, index, values)


def _pick_fake(x: Tensor, axis: int, index: Tensor) -> Tensor:
    return x.new_empty(_resized(x, axis, index.shape[0]))


def _place_fake(values: Tensor, axis: int, index: Tensor, size: int) -> Tensor:
    return values.new_empty(_resized(values, axis, size))


def _resized(x: Tensor, axis: int, size: int) -> tuple[int, ...]:
    return (*x.shape[:axis], size, *x.shape[axis + 1 :])


class _Pick(private.OperatorFunction):  # type: ignore[misc]
    @staticmethod
    def forward(ctx: Any, x: Tensor, axis: int, index: Tensor) -> Tensor:
        ctx.axis, ctx.index, ctx.size = axis, index, x.shape[axis]
        with private.below_autograd():
            return pick(x, axis, index)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return place(gradient, ctx.axis, ctx.index, ctx.size), None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: None) -> Tensor:
        return pick(tangent, ctx.axis, ctx.index)


class _Place(private.OperatorFunction):  # type: ignore[misc]
    @staticmethod
    def forward(ctx: Any, values: Tensor, axis: int, index: Tensor, size: int) -> Tensor:
        ctx.axis, ctx.index, ctx.size = axis, index, size
        with private.below_autograd():
            return place(values, axis, index, size)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
        return pick(gradient, ctx.axis, ctx.index), None, None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: None) -> Tensor:
        return place(tangent, ctx.axis, ctx.index, ctx.size)


@private.never_compiled
def _pick_autograd(*arguments: Any) -> Tensor:
    return private.apply_in_operator(_Pick, *arguments)


@private.never_compiled
def _place_autograd(*arguments: Any) -> Tensor:
    return private.apply_in_operator(_Place, *arguments)


# An index comes from sizes alone, so it has no batch.
def _pick_vmap(info: Any, dims: Any, x: Tensor, axis: int, index: Tensor) -> tuple[Tensor, int]:
    return pick(x.movedim(dims[0], 0), axis + 1, index), 0


def _place_vmap(
    info: Any, dims: Any, values: Tensor, axis: int, index: Tensor, size: int
) -> tuple[Tensor, int]:
    return place(values.movedim(dims[0], 0), axis + 1, index, size), 0


register(pick, _pick, _pick_fake, _pick_autograd, _pick_vmap)
register(place, _place, _place_fake, _place_autograd, _place_vmap)
