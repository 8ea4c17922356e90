"""The result of every transform."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, fx

from .._torch_private import collate, default_collate_fn_map, parse_to, pytree
from ..kernels.precision import with_precision
from .walkers import WalkablePair, accepts_walked_items

_FORMAT = 1
_TENSOR_FIELDS = ("lowpass", "highpasses", "lowpasses")
_FIELDS = (*_TENSOR_FIELDS, "size", "origin")


# DistributedDataParallel and fully_shard find tensors in a dataclass's fields.
@dataclass(init=False, repr=False, eq=False)
class Pyramid(WalkablePair):
    """The coefficients of a transform. It unpacks as `lowpass, highpasses`.

    A pyramid is a pytree, collates in a DataLoader, and loads with `weights_only=True`.

    Attributes:
        lowpass: What is left after the last level.
        highpasses: The complex bands of each level, finest first. None counts as zeros.
        lowpasses: The lowpass after each level with `keep_lowpasses=True`, and otherwise empty.
            An inverse does not use them.
        size: The input's size along the transformed axes, if known.
        origin: The transform and filters that made it, if known. An inverse checks it.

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

    @accepts_walked_items
    def __init__(
        self,
        lowpass: Tensor,
        highpasses: Iterable[Tensor | None],
        *,
        lowpasses: Iterable[Tensor] = (),
        size: Sequence[int] | None = None,
        origin: str | None = None,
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

    @property
    def levels(self) -> int:
        """The number of levels."""
        return len(self.highpasses)

    def replace(self, **changes: Any) -> "Pyramid":
        """A pyramid with some attributes changed. It shares the other tensors with this one."""
        for name in changes:
            if name not in _FIELDS:
                raise TypeError(f"a Pyramid has no {name!r}; replace one of {', '.join(_FIELDS)}")
        return Pyramid(**{name: getattr(self, name) for name in _FIELDS} | changes)

    def to(self, *args: Any, **kwargs: Any) -> "Pyramid":
        """`Tensor.to` on every tensor.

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

        return self._map(moved)

    def detach(self) -> "Pyramid":
        """The same values, outside the autograd graph."""
        return self._map(Tensor.detach)

    def pin_memory(self) -> "Pyramid":
        """A copy in pinned memory. A DataLoader calls this when `pin_memory=True`."""
        return self._map(Tensor.pin_memory)

    def _map(self, function: Callable[[Tensor], Tensor]) -> "Pyramid":
        return pytree.tree_map(function, self)

    def __getitem__(self, index: int) -> Any:
        return (self.lowpass, self.highpasses)[index]

    def __repr__(self) -> str:
        def shown(value: Any) -> Any:
            return tuple(value.shape) if isinstance(value, Tensor) else value

        return (
            f"Pyramid(lowpass={shown(self.lowpass)}, "
            f"highpasses={list(map(shown, self.highpasses))}, "
            f"size={self.size}, origin={self.origin!r})"
        )

    def __fx_create_arg__(self, tracer: fx.Tracer) -> fx.Node:
        fields: Any = tracer.create_arg({name: getattr(self, name) for name in _FIELDS})
        return tracer.create_node("call_function", Pyramid, (), fields)

    def __getstate__(self) -> dict[str, Any]:
        return {"format": _FORMAT} | {name: getattr(self, name) for name in _FIELDS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > _FORMAT:
            raise ValueError(
                f"this Pyramid was saved in format {state['format']}, and this release reads up to "
                f"{_FORMAT}; upgrade dtcwt-torch"
            )
        for name in _FIELDS:
            setattr(self, name, state[name])


def _flatten(pyramid: Pyramid) -> tuple[list[Tensor], Any]:
    """Absent bands go in the context, so that every leaf is a tensor."""
    present = tuple([band is not None for band in pyramid.highpasses])
    bands = [band for band in pyramid.highpasses if band is not None]
    return [pyramid.lowpass, *bands, *pyramid.lowpasses], (present, pyramid.size, pyramid.origin)


def _flatten_with_keys(pyramid: Pyramid) -> tuple[list[tuple[Any, Tensor]], Any]:
    names = ["lowpass"]
    names += [f"highpasses[{k}]" for k, band in enumerate(pyramid.highpasses) if band is not None]
    names += [f"lowpasses[{k}]" for k in range(len(pyramid.lowpasses))]
    leaves, context = _flatten(pyramid)
    return list(zip(map(pytree.GetAttrKey, names), leaves, strict=True)), context


def _unflatten(leaves: Iterable[Tensor], context: Any) -> Pyramid:
    present, size, origin = context
    lowpass, *rest = leaves
    highpasses = [rest.pop(0) if is_present else None for is_present in present]
    return Pyramid(lowpass, highpasses, lowpasses=rest, size=size, origin=origin)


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
