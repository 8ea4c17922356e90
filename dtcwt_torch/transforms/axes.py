"""Handles `dim`: moves the transformed axes to the end, where transforms want them, and back."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from torch import Tensor

from .._torch.modes import RECORDING, current_mode
from .arguments import checked_integer
from .recording import permuted

Dim = int | Sequence[int] | None
Dims = tuple[int, ...] | None
# By number of axes: a last axis this short, after axes this long, almost surely holds channels.
_MOST_CHANNELS, _LEAST_SIZE = {1: 3, 2: 4, 3: 4}, {1: 32, 2: 16, 3: 16}


def checked_dim(dim: Dim, axes: int) -> Dims:
    if dim is None:
        return None
    given = dim if isinstance(dim, Iterable) else (dim,)
    dims = tuple([checked_integer(d, "each of dim") for d in given])
    if len(dims) != axes or len(set(dims)) != axes:
        example = 1 if axes == 1 else tuple(range(1, axes + 1))
        raise ValueError(f"dim must name {axes} different axes, such as {example}; got {dim!r}")
    return dims


def resolved(dim: Dim, axes: int, rank: int) -> Dims:
    """Return `dim` counted from the end, so that adding a batch axis cannot change it.

    None means that the axes are already the last ones, in order.
    """
    dims = checked_dim(dim, axes)
    if dims is None:
        return None
    found = tuple([d - rank if d >= 0 else d for d in dims])
    if len(set(found)) != axes or min(found) < -rank or max(found) >= 0:
        raise ValueError(
            f"dim is {dim!r}, which are not {axes} different axes of a signal with {rank}"
        )
    return None if found == tuple(range(-axes, 0)) else found


def from_the_end(dim: Any, rank: int, name: str) -> tuple[int, ...]:
    """Check an argument that names one or more axes, and return them as negative indices."""
    given = [checked_integer(d, f"each of {name}") for d in (dim if np.ndim(dim) else [dim])]
    axes = tuple([d - rank if d >= 0 else d for d in given])
    if not axes or len(set(axes)) < len(axes) or min(axes) < -rank or max(axes) >= 0:
        raise ValueError(f"{name} is {dim!r}, which are not different axes of an input with {rank}")
    return axes


def to_last(x: Tensor, dims: Dims, rank: int) -> Tensor:
    """Moves `dims` to the end. `x` is a signal with `rank` axes, or its coefficients.

    The axes that coefficients add, such as that of the bands, end up just ahead of `dims`.
    """
    return x if dims is None else permuted(x, _order(dims, rank, x.ndim))


def from_last(x: Tensor, dims: Dims, rank: int) -> Tensor:
    if dims is None:
        return x
    order = _order(dims, rank, x.ndim)
    return permuted(x, [order.index(axis) for axis in range(x.ndim)])


def _order(dims: tuple[int, ...], rank: int, ndim: int) -> list[int]:
    """The permutation for `to_last`: leading axes, any that coefficients add, then `dims`."""
    if ndim < rank:
        raise ValueError(f"with dim, coefficients need {rank} axes or more, and some have {ndim}")
    first, transformed = rank + min(dims), [ndim + d for d in dims]
    further = list(range(first, first + ndim - rank))
    others = [axis for axis in range(ndim) if axis not in further + transformed]
    return others + further + transformed


def signal_to_last(x: Tensor, dim: Dim, axes: int) -> tuple[Tensor, Dims]:
    """Move a user's signal's transformed axes last, and also return where they were.

    An input that is not a plain tensor passes through, for later checks to refuse.
    """
    if not isinstance(x, Tensor) or x.is_nested:
        return x, None
    if dim is not None:
        dims = resolved(dim, axes, x.ndim)
        return to_last(x, dims, x.ndim), dims
    if (
        current_mode() not in RECORDING
        and x.ndim > axes
        and 0 < x.shape[-1] <= _MOST_CHANNELS[axes]
    ):
        _warn_of_channels(x, axes)
    return x, None


def _warn_of_channels(x: Tensor, axes: int) -> None:
    if min(x.shape[-axes - 1 : -1]) >= _LEAST_SIZE[axes]:
        meant, last = (tuple(range(-axes - k, -k)) for k in (1, 0))
        warnings.warn(
            f"an input of shape {tuple(x.shape)} seems to have its channels last, and is being "
            f"transformed along them. Give the transform dim={meant if axes > 1 else -2} if so, or "
            f"dim={last if axes > 1 else -1} if not.",
            stacklevel=2,
        )
