"""The package's one cache: plans, bound kernels and constant tensors, within a budget of bytes.

It takes no lock, so a forked process cannot inherit one that is held. Two threads may then compute
the same entry at once, and both get whichever was stored first.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from ._torch.compiling import mark_constant

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

BUDGET = 64 << 20
# One call may need a few very large constants, so the budget holds this many of the largest.
_LARGEST_ENTRIES = 4
# The bytes that an entry counts besides its arrays and text: about a plan's Python objects.
_OVERHEAD = 16 << 10


class _Entry:
    __slots__ = ("last_used", "nbytes", "value")

    def __init__(self, value: Any) -> None:
        self.value, self.nbytes, self.last_used = value, _OVERHEAD + _nbytes(value), _misses


_tables: list[dict[Any, _Entry]] = []
_other_tables: list[Any] = []
# The number of misses serves as a clock. Threads may lose a count, which does no harm.
_misses = _unchecked_bytes = 0


def cached(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Cache a pure function of positional arguments. The least recently used entries go first."""
    return _cached(function, typed=False)


def cached_for_compiler(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Cache a function of a user's settings, which torch.compile calls instead of tracing.

    Compiled code can use the result only if it is strings and numbers, in plain tuples.
    """
    return mark_constant(_cached(function, typed=True))


def cached_for_ever(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Cache results that must last as long as the process, such as loaded code. None is evicted."""
    return functools.cache(function)  # type: ignore[return-value]


def cleared_with_the_cache(table: Result) -> Result:
    """Have `clear` empty a mapping too, and return the mapping.

    This is for one that limits its own size, but holds on to entries of this cache.
    """
    _other_tables.append(table)
    return table


def clear() -> None:
    for table in (*_tables, *_other_tables):
        table.clear()


def held_bytes() -> int:
    return sum(entry.nbytes for table in _tables for entry in table.copy().values())


def _cached(function: Callable[..., Any], typed: bool) -> Any:
    table: dict[Any, _Entry] = {}
    _tables.append(table)

    def call(*args: Any) -> Any:
        # 4.0 and True equal integers, but may be refused where those are not.
        key: Any = (*args, *map(type, args)) if typed else args
        try:
            entry = table.get(key)
        except TypeError:  # It cannot be hashed. The function has a better message for that.
            key = entry = None
        if entry is not None:
            entry.last_used = _misses
            return entry.value
        return function(*args) if key is None else _stored(table, key, function(*args))

    call.__name__, call.__doc__ = getattr(function, "__name__", "call"), function.__doc__
    return call


def _stored(table: dict[Any, _Entry], key: Any, value: Any) -> Any:
    global _misses, _unchecked_bytes
    _misses += 1
    entry = table.setdefault(key, _Entry(value))
    _misses += 1
    _unchecked_bytes += entry.nbytes
    # Adding up every entry is slow, so it waits until a sixteenth of the budget has come in.
    if 16 * _unchecked_bytes > BUDGET:
        _unchecked_bytes = 0
        _evict(spared=entry)
    return entry.value


def _evict(spared: _Entry) -> None:
    """Drop the least recently used entries, other than `spared`, until the rest fit the budget."""
    entries = [(e, table, key) for table in _tables for key, e in table.copy().items()]
    sizes = [entry.nbytes for entry, _, _ in entries]
    excess = sum(sizes) - max(BUDGET - BUDGET // 16, _LARGEST_ENTRIES * max(sizes, default=0))
    for entry, table, key in sorted(entries, key=lambda each: each[0].last_used):
        if excess > 0 and entry is not spared:
            excess -= entry.nbytes
            table.pop(key, None)


def _nbytes(value: Any) -> int:
    if isinstance(value, tuple | list):
        return sum(map(_nbytes, value))
    return len(value) if isinstance(value, str) else getattr(value, "nbytes", 0)
