"""Merges the launches of one kernel that do not wait for each other, such as a packet's siblings.

A launch costs a few microseconds however little it does, and a small one leaves most of the GPU
idle. Merged launches share their pointers, so the temporaries that one pointer reaches are laid end
to end in one allocation.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from .arrays import Array, Buffer
from .binaries import Writer
from .self_check import Trial
from .source import Source
from .switches import switches

# Counted in values. Each temporary then starts at the start of a cache line.
_ALIGNMENT = 32


class Launch(NamedTuple):
    """One recorded launch of a kernel. Launches of different phases are never merged."""

    writer: Writer
    trial: Trial
    arguments: dict[str, Any]
    phase: int

    def array(self, name: str) -> Array:
        given = self.arguments[name]
        return given if isinstance(given, Array) else given.planes(1)


class Place(NamedTuple):
    """The allocation that holds a buffer, and the buffer's offset in it, in values."""

    allocation: Buffer
    offset: int


def merged(
    launches: Sequence[Launch], source_of: Callable[[Writer], Source], fixed: Collection[int]
) -> list[list[Launch]]:
    """Group the launches that can run as one, and return the groups in an order that can run.

    The launch with the longest chain of dependants goes first, so those that can wait pile up and
    merge. Buffers whose numbers are in `fixed` share no allocation.
    """
    if switches().unmerged:
        return [[launch] for launch in launches]
    sources = [source_of(launch.writer) for launch in launches]
    earlier = _dependencies(launches, sources)
    chains = [0] * len(launches)
    for j in reversed(range(len(launches))):
        for i in earlier[j]:
            chains[i] = max(chains[i], chains[j] + 1)

    def kind(j: int) -> tuple[Any, ...]:
        numbers = [launches[j].array(name).buffer.number for name in sources[j].pointers]
        return id(sources[j]), launches[j].phase, *[n if n in fixed else None for n in numbers]

    kinds = [kind(j) for j in range(len(launches))]
    waiting = sorted(range(len(launches)), key=lambda j: (launches[j].phase, -chains[j]))
    done: set[int] = set()
    groups = []
    while waiting:
        group = sorted(j for j in waiting if kinds[j] == kinds[waiting[0]] and earlier[j] <= done)
        groups.append([launches[j] for j in group])
        done.update(group)
        waiting = [j for j in waiting if j not in done]
    return groups


def _dependencies(launches: Sequence[Launch], sources: Sequence[Source]) -> list[set[int]]:
    """Return, for each launch, the earlier ones that it must follow.

    Two launches that only write a buffer are independent, since they write different parts of it.
    """
    readers: dict[int, set[int]] = defaultdict(set)
    writers: dict[int, set[int]] = defaultdict(set)
    found = []
    for j, (launch, source) in enumerate(zip(launches, sources, strict=True)):
        read, written = [
            [launch.array(name).buffer.number for name in names]
            for names in (source.read, source.written)
        ]
        found.append(set().union(*[writers[n] for n in read], *[readers[n] for n in written]))
        for number in read:
            readers[number].add(j)
        for number in written:
            writers[number].add(j)
    return found


def places(
    groups: Sequence[Sequence[Launch]],
    source_of: Callable[[Writer], Source],
    buffers: Sequence[Buffer],
) -> dict[int, Place]:
    """Return the `Place` of each buffer that is used, by the buffer's number.

    An allocation takes the number of the first buffer in it.
    """
    sharing: dict[int, set[int]] = {}  # In the order of their first use.
    for group in groups:
        for name in source_of(group[0].writer).pointers:
            numbers = [launch.array(name).buffer.number for launch in group]
            together = set().union(*[sharing.setdefault(n, {n}) for n in numbers])
            sharing |= dict.fromkeys(together, together)
    found = {}
    for number, together in sharing.items():
        if len(together) == 1:
            found[number] = Place(buffers[number], 0)
        elif number not in found:
            offsets, end = {}, 0
            for member in filter(together.__contains__, sharing):
                offsets[member] = end
                end += -(-math.prod(buffers[member].shape) // _ALIGNMENT) * _ALIGNMENT
            allocation = buffers[number]._replace(shape=(end,))
            found |= {member: Place(allocation, offset) for member, offset in offsets.items()}
    return found
