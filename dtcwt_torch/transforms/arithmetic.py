"""A pyramid as a vector: sums, multiples, and one flat real tensor."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from ..backends.cache import static
from .axes import from_last, to_last
from .origin import parsed_origin

if TYPE_CHECKING:
    from .pyramid import Pyramid


def arithmetic(function: Callable[[Any, Any], Any], reflected: bool = False) -> Any:
    """Makes a Pyramid's method for an operator, whose other operand is a pyramid or a number."""

    def apply(self: Pyramid, other: Any) -> Pyramid:
        def ordered(own: Any, given: Any) -> Any:
            return function(given, own) if reflected else function(own, given)

        if isinstance(other, type(self)):
            return _of_two(ordered, function, self, other)
        if isinstance(other, Tensor) and other.ndim > 0:
            raise ValueError(
                f"a Pyramid combines with another or with one number, got a tensor of shape "
                f"{tuple(other.shape)}; use its map method"
            )
        if not isinstance(other, (Tensor, numbers.Number)):
            return NotImplemented
        return self.map(lambda tensor: ordered(tensor, other))

    return apply


def _of_two(apply: Any, function: Any, own: Pyramid, other: Pyramid) -> Pyramid:
    """A level that one of them lacks counts as zeros."""
    if own.levels == other.levels and function in (operator.add, operator.sub, operator.mul):
        own, other = _filled(own, other), _filled(other, own)
    return own.map(apply, other)


def _filled(pyramid: Pyramid, like: Pyramid) -> Pyramid:
    pairs = zip(pyramid.highpasses, like.highpasses, strict=True)
    bands = [torch.zeros_like(b) if a is None and b is not None else a for a, b in pairs]
    return pyramid.replace(highpasses=bands)


def check_alike(own: Pyramid, other: Pyramid) -> None:
    def form(pyramid: Pyramid) -> tuple[object, ...]:
        return [h is None for h in pyramid.highpasses], len(pyramid.lowpasses), pyramid.dim

    known = [(a, b) for a, b in ((own.origin, other.origin), (own.size, other.size)) if a and b]
    if form(own) != form(other) or any(a != b for a, b in known):
        raise ValueError(f"these pyramids are not of one kind: {own} and {other}")
    is_mixed = own.lowpass.is_complex() != other.lowpass.is_complex()
    if is_mixed and _further_axes(own) != _further_axes(other):
        raise ValueError(
            f"only one of these pyramids is of a complex signal, whose bands have an axis for the "
            f"two sides of the spectrum: {own} and {other}. Make the real signal complex before "
            "transforming it."
        )


def _further_axes(pyramid: Pyramid) -> list[int]:
    """How many more axes each level has than the lowpass."""
    return [band.ndim - pyramid.lowpass.ndim for band in pyramid.highpasses if band is not None]


def signal_rank(pyramid: Pyramid) -> int:
    """How many axes the signal had. The lowpass of some transforms has one more, for its trees."""
    if pyramid.size is None:
        raise ValueError(
            "this Pyramid does not know which of its axes were transformed; give it a size, as in "
            "pyramid.replace(size=x.shape[-2:])"
        )
    return pyramid.lowpass.ndim - (_has_tree_axis(pyramid.origin or "") and pyramid.levels > 0)


@static
def _has_tree_axis(origin: str) -> bool:
    described = parsed_origin(origin)
    return described is not None and described.has_tree_axis


def flattened(pyramid: Pyramid, tensors: list[Tensor]) -> Tensor:
    rank, rows = signal_rank(pyramid), []
    for tensor in tensors:
        tensor = to_last(tensor, pyramid.dim, rank)
        parts = torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor
        rows.append(parts.flatten(rank - len(pyramid.size or ())))
    return torch.cat(rows, -1)


def unflattened(pyramid: Pyramid, tensors: list[Tensor], vector: Tensor) -> list[Tensor]:
    rank = signal_rank(pyramid)
    axes = len(pyramid.size or ())
    shapes = [to_last(tensor, pyramid.dim, rank).shape[rank - axes :] for tensor in tensors]
    counts = [math.prod(s) * (1 + t.is_complex()) for s, t in zip(shapes, tensors, strict=True)]
    if not isinstance(vector, Tensor) or vector.is_complex() or vector.shape[-1:] != (sum(counts),):
        found = f"{vector.dtype} {tuple(vector.shape)}" if isinstance(vector, Tensor) else vector
        raise ValueError(f"this Pyramid unflattens real tensors (..., {sum(counts)}), got {found}")
    leading, results = vector.shape[:-1], []
    for numbers_of_one, shape, like in zip(vector.split(counts, -1), shapes, tensors, strict=True):
        if like.is_complex():
            tensor = torch.complex(*numbers_of_one.reshape(*leading, *shape, 2).unbind(-1))
        else:
            tensor = numbers_of_one.reshape(*leading, *shape)
        results.append(from_last(tensor, pyramid.dim, len(leading) + axes))
    return results
