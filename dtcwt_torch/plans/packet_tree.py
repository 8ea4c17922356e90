"""The nodes of a wavelet packet tree, and the order in which they are split.

A node is known by its path from the root, with PyWavelets' letters. All the nodes of one depth lie
along one axis of one tensor, and those that take the same filters are split together.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._cache import cached_for_compiler
from .subbands import HIGH, LOW, frequency_rank

# For 1 and 2 axes, the branch that each letter takes along each axis, in the real DWT's order.
BRANCHES: dict[int, dict[str, tuple[int, ...]]] = {
    1: {"a": (LOW,), "d": (HIGH,)},
    2: {"a": (LOW, LOW), "h": (HIGH, LOW), "v": (LOW, HIGH), "d": (HIGH, HIGH)},
}
# The banks of a dual tree: level 1's, the Hilbert pair, and one filter for both trees.
FIRST, HILBERT, SAME = range(3)

# The paths of some leaves, or a depth, which stands for all its nodes in order of frequency.
Leaves = tuple[str, ...] | int
Places = tuple[int, ...]
# The nodes of one depth that are split together: their bank along each axis, and their places.
Group = tuple[tuple[int, ...], Places]


class Step(NamedTuple):
    """The splits and leaves at one depth. A node's place is its index in that depth's tensor.

    Attributes:
        groups: The groups of nodes that are split.
        pieces: The outputs of those splits, as (group, output number), in the next depth's order.
        leaf_places: The places of the leaves at this depth.
        leaf_numbers: The index of each of those leaves among all the leaves.
        sources: For each node, its index in a list of the groups' nodes and then the leaves. A node
            that is neither split nor a leaf has the index just past that list's end.
    """

    groups: tuple[Group, ...]
    pieces: tuple[tuple[int, int], ...]
    leaf_places: Places
    leaf_numbers: Places
    sources: Places


def bank_after(path: Sequence[int], is_first: bool = True) -> int:
    """Choose the bank that splits the node at `path`, by the rule of Bayram and Selesnick.

    `path` lists the branches taken from the signal if `is_first`, and else from a level's lowpass.
    """
    if is_first and not path:
        return FIRST
    # Once a highpass has made the trees a Hilbert pair, only equal filters keep them so.
    # The first level's highpass does not count: it leaves them one sample apart.
    return SAME if HIGH in path[is_first:] else HILBERT


def along_each_axis(path: str, axes: int) -> list[tuple[int, ...]]:
    """Convert a path's letters to the sequence of branches that it takes along each axis."""
    return [tuple([BRANCHES[axes][letter][axis] for letter in path]) for axis in range(axes)]


def lowest_frequencies(path: str, axes: int) -> tuple[float, ...]:
    """Where a node's band begins along each axis, as a share of Nyquist."""
    return tuple([frequency_rank(each) / 2 ** len(path) for each in along_each_axis(path, axes)])


@cached_for_compiler
def paths_at(axes: int, depth: int) -> tuple[str, ...]:
    """Return all the paths of one depth in rising frequency, the last axis fastest."""
    paths = map("".join, itertools.product(BRANCHES[axes], repeat=depth))
    return tuple(sorted(paths, key=lambda path: lowest_frequencies(path, axes)))


@cached_for_compiler
def checked_leaves(paths: tuple[str, ...], axes: int, least: int, most: int) -> tuple[str, ...]:
    """Return the paths, checking that each has `least` to `most` letters and none overlap."""
    letters = ", ".join(map(repr, BRANCHES[axes]))
    if not paths:
        raise ValueError("a basis needs at least one path")
    for path in paths:
        is_known = isinstance(path, str) and set(path) <= BRANCHES[axes].keys()
        if not (is_known and least <= len(path) <= most):
            raise ValueError(f"a path is {least} to {most} of the letters {letters}; got {path!r}")
    for path, following in itertools.pairwise(sorted(paths)):
        if following.startswith(path):
            raise ValueError(f"leaves cannot overlap, as {path!r} and {following!r} do")
    return paths


def steps(axes: int, is_dual_tree: bool, leaves: Leaves) -> list[Step]:
    """Return the `Step` at each depth from 0 that leads to these leaves."""
    return [Step(*step) for step in _plain_steps(axes, is_dual_tree, leaves)]


@cached_for_compiler
def _plain_steps(axes: int, is_dual_tree: bool, leaves: Leaves) -> tuple[Any, ...]:
    """Return the steps as plain tuples, which torch.compile can take as constants."""
    return tuple([tuple(step) for _, step in _walk(axes, is_dual_tree, leaves)])


@cached_for_compiler
def nodes(axes: int, is_dual_tree: bool, leaves: Leaves) -> tuple[tuple[str, ...], ...]:
    """For each depth from 0, the paths of its nodes in the order of its tensor."""
    return tuple([tuple(paths) for paths, _ in _walk(axes, is_dual_tree, leaves)])


def _walk(axes: int, is_dual_tree: bool, leaves: Leaves) -> list[tuple[list[str], Step]]:
    wanted = paths_at(axes, leaves) if isinstance(leaves, int) else leaves
    numbers = {path: number for number, path in enumerate(wanted)}
    inner = {path[:depth] for path in wanted for depth in range(len(path))}
    # The letters of each output of a split. A dual tree's are in the order of its plan's branches.
    by_branches = sorted(BRANCHES[axes], key=BRANCHES[axes].__getitem__)
    outputs = by_branches if is_dual_tree else ["".join(BRANCHES[axes])]

    def banks(path: str) -> tuple[int, ...]:
        return tuple(map(bank_after, along_each_axis(path, axes))) if is_dual_tree else ()

    found, paths = [], [""]
    while paths:
        by_banks: dict[tuple[int, ...], list[int]] = {}
        for place, path in enumerate(paths):
            if path in inner:
                by_banks.setdefault(banks(path), []).append(place)
        groups = tuple([(own, tuple(places)) for own, places in by_banks.items()])
        children = {
            (g, k): [paths[place] + letter for place in places for letter in letters]
            for g, (_, places) in enumerate(groups)
            for k, letters in enumerate(outputs)
        }
        # In this order each group of a full tree is one slice.
        pieces = tuple(sorted(children, key=lambda piece: banks(children[piece][0])))
        own = sorted([(numbers[path], k) for k, path in enumerate(paths) if path in numbers])
        leaf_places = tuple([place for _, place in own])
        used = [*[place for _, places in groups for place in places], *leaf_places]
        order = {place: k for k, place in enumerate(used)}
        sources = tuple([order.get(place, len(used)) for place in range(len(paths))])
        found.append(
            (paths, Step(groups, pieces, leaf_places, tuple([n for n, _ in own]), sources))
        )
        paths = [path for piece in pieces for path in children[piece]]
    return found
