"""Lets DataParallel and torchinfo find the tensors in a Pyramid, and rebuild it whole.

They know tuples, lists and dicts, and offer no way to register another container. A Pyramid cannot
simply be a tuple: it unpacks as a pair, so whatever rebuilt it from its items would silently drop
its size, origin and kept lowpasses. So to these callers alone it is a named tuple of two items that
hold everything: the lowpass, and a dict from the pytree context to the other tensors.
"""

import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import torch

from .._torch.private import pytree

Function = TypeVar("Function", bound=Callable[..., None])

# Askers are the modules that test whether an object is a tuple. Walkers are the packages that then
# iterate over it and rebuild it.
_ASKERS = ("torch.nn.parallel.scatter_gather", "torchinfo.layer_info")
_WALKERS = ("torch.nn.parallel.", "torch.distributed.", "torchinfo.")


class _Layout:
    """A pytree's structure, for use as a dict key. Walkers copy keys without looking inside."""

    def __init__(self, spec: Any) -> None:
        self.spec = spec

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Layout) and self.spec == other.spec

    def __hash__(self) -> int:
        return self.spec.num_leaves


class WalkablePair:
    """A base for a pytree that indexes as a pair, and that walkers see as a named tuple.

    A subclass must decorate its `__init__` with `accepts_walked_items`.
    """

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return tuple if _caller() in _ASKERS else type(self)

    @property
    def _fields(self) -> None:
        if _caller() not in _ASKERS:
            raise AttributeError(f"a {type(self).__name__} is not a named tuple")

    # torch treats a tuple that has both attributes as a named tuple.
    _asdict = _fields

    @classmethod
    def _make(cls, items: Iterable[Any]) -> Any:
        return cls(*items)

    def __getitem__(self, index: int) -> Any:
        raise NotImplementedError

    def __iter__(self) -> Iterator[Any]:
        if torch.compiler.is_dynamo_compiling() or not _caller().startswith(_WALKERS):
            return iter((self[0], self[1]))
        (first, *rest), spec = pytree.tree_flatten(self)
        return iter((first, {_Layout(spec): rest}))


def accepts_walked_items(initialise: Function) -> Function:
    """Let an `__init__` rebuild the object from a walker's two items, given apart or in a list."""

    @functools.wraps(initialise)
    def call(self: Any, /, *args: Any, **kwargs: Any) -> None:
        items = args[0] if len(args) == 1 and type(args[0]) is list else args
        if len(items) == 2 and type(items[1]) is dict:
            for layout, rest in items[1].items():
                if isinstance(layout, _Layout):
                    vars(self).update(vars(pytree.tree_unflatten([items[0], *rest], layout.spec)))
                    return
        initialise(self, *args, **kwargs)

    return call  # type: ignore[return-value]


def _caller() -> str:
    """The module of the code that called the caller of this function."""
    caller = sys._getframe(1).f_back
    return (caller and caller.f_globals.get("__name__")) or ""
