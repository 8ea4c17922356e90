"""The tensors in a model's result, and the stride of each relative to the input."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from torch import Tensor

from .._torch.private import pytree
from ..families.origins import transform_from_origin
from ..plans.spec import known_spec
from ..transforms.pyramid import Pyramid

# The stride of each tensor of a result, in samples of the input. A pyramid has one more entry, for
# its `size`.
Strides = list[Fraction]


def tensors_of(result: Any) -> list[Tensor]:
    if not isinstance(result, Tensor | Pyramid):
        for part in pytree.tree_leaves(result, is_leaf=lambda node: isinstance(node, Pyramid)):
            if not isinstance(part, Tensor):
                raise TypeError(
                    "the model must return a tensor, a Pyramid, or a tuple, list or dict of "
                    f"tensors; got {type(part).__name__} in {type(result).__name__}"
                )
    return [result] if isinstance(result, Tensor) else pytree.tree_leaves(result)


def with_tensors(result: Any, tensors: Sequence[Tensor]) -> Any:
    """Return a result of the same structure that holds these tensors."""
    if isinstance(result, Tensor):
        return tensors[0]
    return pytree.tree_unflatten(tensors, pytree.tree_structure(result))


def lengths_of(result: Any, axis: int) -> list[int]:
    """Return the lengths along an axis, in the order of `Strides`, with 0 where it is missing."""
    lengths = [y.shape[axis] if y.ndim >= -axis else 0 for y in tensors_of(result)]
    if not isinstance(result, Pyramid):
        return lengths
    sizes = dict(zip(axes_of(result), result.size or (), strict=False))
    return [*lengths, sizes.get(axis, 0)]


def axes_of(pyramid: Pyramid) -> Sequence[int]:
    return pyramid.dim or range(-len(pyramid.size or ()), 0)


def strides_of_our_layers(result: Any, stride: Fraction) -> Strides:
    """Return the strides of a result of this package's layers, from their settings.

    `stride` is that of the result if it is a tensor, or of the transformed signal if a pyramid.
    """
    if not isinstance(result, Pyramid):
        return [stride]
    spec, sizes = known_spec(result.origin or ""), transform_from_origin(result.origin or "").sizes
    levels = [
        stride * sizes.stride(j + 1) if sizes.decimates else stride for j in range(result.levels)
    ]
    trees = 2 if spec.is_dual_tree and not spec.has_tree_axis else 1
    bands = [own for own, h in zip(levels, result.highpasses, strict=True) if h is not None]
    lowpasses = [own / trees for own in levels]
    return [
        lowpasses[-1] if levels else stride,
        *bands,
        *lowpasses[: len(result.lowpasses)],
        stride,
    ]


def measured_strides(result: Any, axis: int, length: int) -> Strides:
    """Return the strides implied by the result's lengths, for an input of `length` samples."""
    lengths = lengths_of(result, axis)
    for own in lengths:
        if not own or (length % own and own % length) or (own == 1 and length > 1):
            raise ValueError(
                f"the model gave a length of {own} along axis {axis} for {length} samples. It must "
                "keep the length, or multiply or divide it by a whole number. If it has a stride, "
                "give that as alignment=; if that is the wrong axis, give dim=."
            )
    return [Fraction(length, own) for own in lengths]
