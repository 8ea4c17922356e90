"""`Pyramid`, the result of every transform, and its support for pytrees and DataLoaders."""

import numbers
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, fx

from .._torch.private import collate, default_collate_fn_map, parse_to, pytree
from ..backends.precision import with_precision
from ..plans.spec import spec_of
from .flattening import flattened, unflattened
from .tuple_shim import WalkablePair, accepts_walked_items

# A pyramid with no `dim` is saved in format 1, which every release reads.
_FORMAT = 2
_TENSOR_FIELDS = ("lowpass", "highpasses", "lowpasses")
_FIELDS = (*_TENSOR_FIELDS, "size", "origin", "dim")


def _operator_method(function: Callable[[Any, Any], Any], reflected: bool = False) -> Any:
    """Makes a Pyramid's method for an operator, whose other operand is a pyramid or a number."""

    def apply(self: "Pyramid", other: Any) -> "Pyramid":
        def ordered(own: Any, given: Any) -> Any:
            return function(given, own) if reflected else function(own, given)

        if isinstance(other, type(self)):
            return _combined(ordered, function, self, other)
        if isinstance(other, Tensor) and other.ndim > 0:
            raise ValueError(
                f"a Pyramid combines with another or with one number, got a tensor of shape "
                f"{tuple(other.shape)}; use its map method"
            )
        if not isinstance(other, (Tensor, numbers.Number)):
            return NotImplemented
        return self.map(lambda tensor: ordered(tensor, other))

    return apply


# DistributedDataParallel and fully_shard find tensors in a dataclass's fields.
@dataclass(init=False, repr=False, eq=False)
class Pyramid(WalkablePair):
    """The coefficients of a transform. It unpacks as `lowpass, highpasses`.

    A pyramid is a pytree, collates in a DataLoader, and loads with `weights_only=True`. Pyramids of
    one kind add, subtract, multiply and divide, with each other and with a number.

    Attributes:
        lowpass: What is left after the last level.
        highpasses: The complex bands of each level, finest first. None counts as zeros.
        lowpasses: The lowpass after each level with `keep_lowpasses=True`, and otherwise empty.
            An inverse does not use them.
        size: The input's size along the transformed axes, if known.
        origin: The transform and filters that made it, if known. An inverse checks it.
        dim: The transformed axes, counted from the end, or None if they are the last.

    Example:
        >>> import torch, dtcwt_torch as dt
        >>> pyramid = dt.DTCWT1d(levels=2)(torch.zeros(5, 31))
        >>> lowpass, highpasses = pyramid
        >>> lowpass.shape, [h.shape for h in highpasses], pyramid.size
        (torch.Size([5, 16]), [torch.Size([5, 16]), torch.Size([5, 8])], (31,))
    """

    # Pickles name the class by this module, so they outlive any move of this file.
    __module__ = "dtcwt_torch"

    lowpass: Tensor
    highpasses: list[Tensor | None]
    lowpasses: list[Tensor]
    size: tuple[int, ...] | None
    origin: str | None
    dim: tuple[int, ...] | None

    @accepts_walked_items
    def __init__(
        self,
        lowpass: Tensor,
        highpasses: Iterable[Tensor | None],
        *,
        lowpasses: Iterable[Tensor] = (),
        size: Sequence[int] | None = None,
        origin: str | None = None,
        dim: Sequence[int] | None = None,
    ) -> None:
        if type(highpasses) is not list and (
            isinstance(highpasses, Tensor) or not isinstance(highpasses, Iterable)
        ):
            raise TypeError(
                "highpasses must be a list with one tensor for each level, "
                f"got {type(highpasses).__name__}"
            )
        self.lowpass = lowpass
        self.highpasses = list(highpasses)
        self.lowpasses = list(lowpasses)
        self.size = None if size is None else tuple(size)
        self.origin = origin
        self.dim = None if dim is None else tuple(dim)

    @property
    def levels(self) -> int:
        """The number of levels."""
        return len(self.highpasses)

    def replace(self, **changes: Any) -> "Pyramid":
        """A pyramid with some attributes changed. It shares the other tensors with this one."""
        for name in changes:
            if name not in _FIELDS:
                raise TypeError(f"a Pyramid has no {name!r}; replace one of {', '.join(_FIELDS)}")
        return Pyramid(**{name: changes.get(name, getattr(self, name)) for name in _FIELDS})

    def to(self, *args: Any, **kwargs: Any) -> "Pyramid":
        """Apply `Tensor.to` to every tensor.

        A dtype sets only the precision: real tensors stay real and complex ones stay complex.
        Below float32 the bands are complex64.
        """
        device, dtype, non_blocking, _ = parse_to(
            *args, **{name: value for name, value in kwargs.items() if name != "copy"}
        )
        if dtype is not None and not (dtype.is_floating_point or dtype.is_complex):
            raise TypeError(f"a Pyramid cannot hold {dtype}; use a floating-point dtype")

        def moved(tensor: Tensor) -> Tensor:
            kind = tensor.dtype if dtype is None else with_precision(tensor.dtype, dtype.to_real())
            return tensor.to(device, kind, non_blocking, copy=kwargs.get("copy", False))

        return self.map(moved)

    def detach(self) -> "Pyramid":
        """Return this pyramid, outside the autograd graph."""
        return self.map(Tensor.detach)

    def pin_memory(self) -> "Pyramid":
        """A copy in pinned memory. A DataLoader calls this when `pin_memory=True`."""
        return self.map(Tensor.pin_memory)

    def clone(self) -> "Pyramid":
        """A copy, which shares no memory with this one."""
        return self.map(Tensor.clone)

    def cpu(self) -> "Pyramid":
        """Return this pyramid on the CPU."""
        return self.map(Tensor.cpu)

    def cuda(self, device: int | str | torch.device | None = None) -> "Pyramid":
        """Return this pyramid on a GPU, by default the current one."""
        return self.map(lambda tensor: tensor.cuda(device))

    def map(self, function: Callable[..., Tensor], *others: "Pyramid") -> "Pyramid":
        """Apply `function` to the lowpass, to each level, and to any kept lowpasses.

        With `others`, pyramids of the same kind, it also receives the matching tensor of each.
        """
        for other in others:
            _check_alike(self, other)
        leaves, context = _flatten(self)
        each = zip(leaves, *[_flatten(other)[0] for other in others], strict=True)
        return _unflatten([function(*tensors) for tensors in each], context)

    def flatten(self) -> Tensor:
        """All the coefficients, as real `(..., numbers)` with the signal's leading axes.

        The lowpass comes first, and then each level, with real and imaginary parts alternating.
        """
        return flattened(_flatten(self)[0], self.dim, signal_rank(self), len(known_size(self)))

    def unflatten(self, vector: Tensor) -> "Pyramid":
        """Rebuild a pyramid like this one from `flatten`'s result. Leading axes may differ."""
        leaves, context = _flatten(self)
        rank, axes = signal_rank(self), len(known_size(self))
        return _unflatten(unflattened(vector, leaves, self.dim, rank, axes), context)

    __add__, __radd__ = _operator_method(operator.add), _operator_method(operator.add, True)
    __sub__, __rsub__ = _operator_method(operator.sub), _operator_method(operator.sub, True)
    __mul__, __rmul__ = _operator_method(operator.mul), _operator_method(operator.mul, True)
    __truediv__ = _operator_method(operator.truediv)
    __array_ufunc__ = None  # So that a NumPy number on the left defers to these.

    def __neg__(self) -> "Pyramid":
        return self.map(torch.neg)

    def __getitem__(self, index: int) -> Any:
        return (self.lowpass, self.highpasses)[index]

    def __repr__(self) -> str:
        def shown(value: Any) -> Any:
            return tuple(value.shape) if isinstance(value, Tensor) else value

        return (
            f"Pyramid(lowpass={shown(self.lowpass)}, "
            f"highpasses={list(map(shown, self.highpasses))}, "
            f"size={self.size}, origin={self.origin!r}"
            + (f", dim={self.dim})" if self.dim else ")")
        )

    def __fx_create_arg__(self, tracer: fx.Tracer) -> fx.Node:
        fields: Any = tracer.create_arg({name: getattr(self, name) for name in _FIELDS})
        return tracer.create_node("call_function", Pyramid, (), fields)

    def __getstate__(self) -> dict[str, Any]:
        names = _FIELDS if self.dim else _FIELDS[:-1]
        return {"format": _FORMAT if self.dim else 1} | {
            name: getattr(self, name) for name in names
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError(
                f"this Pyramid was saved in format {state['format']}, and this release reads up to "
                f"{_FORMAT}; upgrade dtcwt-torch"
            )
        for name in _FIELDS:
            setattr(self, name, state.get(name))


def known_size(pyramid: Pyramid) -> tuple[int, ...]:
    if pyramid.size is None:
        raise ValueError(
            "this Pyramid does not know which of its axes were transformed; give it a size, as in "
            "pyramid.replace(size=x.shape[-2:])"
        )
    return pyramid.size


def signal_rank(pyramid: Pyramid) -> int:
    """How many axes the signal had. The lowpass of some transforms has one more, for its trees."""
    spec = spec_of(pyramid.origin)
    return pyramid.lowpass.ndim - (spec is not None and spec.has_tree_axis and pyramid.levels > 0)


def _combined(apply: Any, function: Any, own: Pyramid, other: Pyramid) -> Pyramid:
    """Combine two pyramids. In a sum, difference or product, a missing level counts as zeros."""
    if own.levels == other.levels and function in (operator.add, operator.sub, operator.mul):
        own, other = _with_zero_levels(own, other), _with_zero_levels(other, own)
    return own.map(apply, other)


def _with_zero_levels(pyramid: Pyramid, like: Pyramid) -> Pyramid:
    """Return the pyramid with zeros for each level that it lacks and `like` has."""
    pairs = zip(pyramid.highpasses, like.highpasses, strict=True)
    bands = [torch.zeros_like(b) if a is None and b is not None else a for a, b in pairs]
    return pyramid.replace(highpasses=bands)


def _check_alike(own: Pyramid, other: Pyramid) -> None:
    known = [(a, b) for a, b in ((own.origin, other.origin), (own.size, other.size)) if a and b]
    if _structure(own) != _structure(other) or any(a != b for a, b in known):
        raise ValueError(f"these pyramids are not of one kind: {own} and {other}")
    is_mixed = own.lowpass.is_complex() != other.lowpass.is_complex()
    if is_mixed and _extra_axes(own) != _extra_axes(other):
        raise ValueError(
            f"only one of these pyramids is of a complex signal, whose bands have an axis for the "
            f"two sides of the spectrum: {own} and {other}. Make the real signal complex before "
            "transforming it."
        )


def _structure(pyramid: Pyramid) -> tuple[object, ...]:
    return [h is None for h in pyramid.highpasses], len(pyramid.lowpasses), pyramid.dim


def _extra_axes(pyramid: Pyramid) -> list[int]:
    """How many more axes each level has than the lowpass."""
    return [band.ndim - pyramid.lowpass.ndim for band in pyramid.highpasses if band is not None]


def _flatten(pyramid: Pyramid) -> tuple[list[Tensor], Any]:
    """Return the pytree's leaves and context. Absent levels are noted only in the context."""
    present = tuple([band is not None for band in pyramid.highpasses])
    bands = [band for band in pyramid.highpasses if band is not None]
    dim = [] if pyramid.dim is None else [pyramid.dim]
    context = (present, pyramid.size, pyramid.origin, *dim)
    return [pyramid.lowpass, *bands, *pyramid.lowpasses], context


def _flatten_with_keys(pyramid: Pyramid) -> tuple[list[tuple[Any, Tensor]], Any]:
    names = ["lowpass"]
    names += [f"highpasses[{k}]" for k, band in enumerate(pyramid.highpasses) if band is not None]
    names += [f"lowpasses[{k}]" for k in range(len(pyramid.lowpasses))]
    leaves, context = _flatten(pyramid)
    return list(zip(map(pytree.GetAttrKey, names), leaves, strict=True)), context


def _unflatten(leaves: Iterable[Tensor], context: Any) -> Pyramid:
    present, size, origin, *dim = context
    rest = list(leaves)
    lowpass = rest.pop(0)
    highpasses = [rest.pop(0) if is_present else None for is_present in present]
    return Pyramid(
        lowpass, highpasses, lowpasses=rest, size=size, origin=origin, dim=dim[0] if dim else None
    )


def filled_like(pyramid: Pyramid) -> Callable[[Sequence[Tensor]], Pyramid]:
    """Return a fast function that builds pyramids like this one from their pytree leaves.

    The function keeps no reference to this pyramid's tensors.
    """
    present, size, origin, *dim = context = _flatten(pyramid)[1]
    if pyramid.lowpasses or not all(present):
        return lambda leaves: _unflatten(leaves, context)
    dims = dim[0] if dim else None

    def filled(leaves: Sequence[Tensor]) -> Pyramid:
        new = object.__new__(Pyramid)
        new.lowpass, new.highpasses = leaves[0], [*leaves[1:]]
        new.lowpasses, new.size, new.origin, new.dim = [], size, origin, dims
        return new

    return filled


def _context_from_json(context: list[Any]) -> Any:
    return tuple(tuple(part) if isinstance(part, list) else part for part in context)


def _collate(batch: list[Pyramid], *, collate_fn_map: Any) -> Pyramid:
    leaves, contexts = zip(*map(_flatten, batch), strict=True)
    for pyramid, context in zip(batch, contexts, strict=True):
        if context != contexts[0]:
            raise ValueError(f"a batch needs pyramids of one kind, got {batch[0]} and {pyramid}")
    return _unflatten(collate(leaves, collate_fn_map=collate_fn_map), contexts[0])


pytree.register_pytree_node(
    Pyramid,
    _flatten,
    _unflatten,
    serialized_type_name="dtcwt_torch.Pyramid",
    to_dumpable_context=list,
    from_dumpable_context=_context_from_json,
    flatten_with_keys_fn=_flatten_with_keys,
)
torch.serialization.add_safe_globals([Pyramid])
default_collate_fn_map[Pyramid] = _collate
