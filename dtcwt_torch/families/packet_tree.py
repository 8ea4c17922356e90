"""Full wavelet packet trees, real or dual, in which any node may be split again."""

import itertools
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from .._cache import cached_for_compiler
from .._torch import Shape
from ..backends.constants import cached_tensors
from ..backends.memory import size_of, unflattened
from ..filters._banks import BankLike
from ..filters._named import QShiftLike, WaveletLike
from ..ops.common.indexing import selected
from ..ops.dwt import DWT
from ..ops.filterbank import analyse, synthesise
from ..ops.filterbank.correction import corrected
from ..ops.filterbank.trees import as_complex_bands, as_interleaved_trees
from ..plans.packet_tree import Leaves, Places, steps
from ..plans.sizes import Sizes, rounded_up
from ..transforms.arguments import checked_mode
from ..transforms.padding import padded_once, unpadded_once
from .dwt import Dwt
from .packet import packet_banks, stage_plan


class PacketTree:
    """Runs a packet tree a depth at a time. A depth's nodes are real, as (..., nodes, *size).

    Attributes:
        sizes: Its `lowpass` gives the size of the nodes at a depth, and its `band` that of bands.
        band_axes: The shape that each leaf's band has ahead of its size.
    """

    axes: int
    depth: int
    is_dual_tree: bool
    sizes: Sizes
    band_axes: Shape = ()

    def levels(self, x: Tensor, leaves: Leaves) -> Iterator[Tensor]:
        """Yield the nodes of each depth, from the root to the deepest leaves."""
        axis = x.ndim - self.axes
        level = self._padded(x).unsqueeze(axis)
        for groups, pieces, *_ in steps(self.axes, self.is_dual_tree, leaves):
            yield level
            outputs = [
                self._split(_nodes_at(level, axis, places), banks) for banks, places in groups
            ]
            level = _joined([outputs[group][k] for group, k in pieces] or [level], axis)

    def analyse(self, x: Tensor, leaves: Leaves) -> list[Tensor | None]:
        """For each depth, the bands of its leaves in their given order, as from `bands_of`."""
        each = zip(steps(self.axes, self.is_dual_tree, leaves), self.levels(x, leaves), strict=True)
        return [
            self.bands_of(_nodes_at(level, x.ndim - self.axes, step.leaf_places))
            if step.leaf_places
            else None
            for step, level in each
        ]

    def synthesise(self, bands: Sequence[Tensor | None], leaves: Leaves, size: Shape) -> Tensor:
        """The inverse of `analyse`. Nodes that are not among the leaves count as zeros."""
        walk, level = steps(self.axes, self.is_dual_tree, leaves), None
        for depth in reversed(range(len(walk))):
            step, own = walk[depth], bands[depth]
            groups, pieces, sources = step.groups, step.pieces, step.sources
            parts, node_size = [], self.sizes.lowpass(self.padded_size(size), depth)
            if level is not None:
                axis = level.ndim - self.axes - 1
                each = 1 if self.is_dual_tree else 2**self.axes
                counts = [each * len(groups[group][1]) for group, _ in pieces]
                outputs = dict(zip(pieces, level.split(counts, axis), strict=True))
                for number, (banks, _) in enumerate(groups):
                    given = [outputs[number, k] for k in range(2**self.axes // each)]
                    parts.append(self._merged(given, banks, node_size))
            parts += [] if own is None else [self._nodes_of(own)]
            axis = parts[0].ndim - self.axes - 1
            if sum([part.shape[axis] for part in parts]) < len(sources):
                parts.append(torch.zeros_like(parts[0].narrow(axis, 0, 1)))
            level = _nodes_at(_joined(parts, axis), axis, sources)
        assert level is not None
        return self._cropped(level.squeeze(level.ndim - self.axes - 1), size)

    def padded_size(self, size: Shape) -> Shape:
        return size

    def bands_of(self, nodes: Tensor) -> Tensor:
        """Convert nodes to bands. A dual tree's are (..., nodes, 2^(axes - 1), *size, 2)."""
        return nodes

    def _nodes_of(self, bands: Tensor) -> Tensor:
        return bands

    def _padded(self, x: Tensor) -> Tensor:
        return x

    def _cropped(self, x: Tensor, size: Shape) -> Tensor:
        return x

    def _split(self, nodes: Tensor, banks: tuple[int, ...]) -> Sequence[Tensor]:
        """Split nodes into their children, grouped as `plans/packet_tree.py` expects."""
        raise NotImplementedError

    def _merged(self, outputs: Sequence[Tensor], banks: tuple[int, ...], size: Shape) -> Tensor:
        """The inverse of `_split`."""
        raise NotImplementedError


class RealTree(PacketTree):
    is_dual_tree = False

    def __init__(self, axes: int, depth: int, wavelet: BankLike, mode: str) -> None:
        level = Dwt(axes, wavelet, mode, is_stacked=True)
        self.axes, self.depth, self.sizes, self._banks = axes, depth, level.sizes, level.banks

    def _split(self, nodes: Tensor, banks: tuple[int, ...]) -> Sequence[Tensor]:
        (children,) = DWT.analyse(nodes, self._banks[0], 0, (True,))
        axis = nodes.ndim - self.axes - 1
        return [children.flatten(axis, axis + 1)]

    def _merged(self, outputs: Sequence[Tensor], banks: tuple[int, ...], size: Shape) -> Tensor:
        (children,), axis, each = outputs, -self.axes - 1, 2**self.axes
        by_parent = unflattened(children, axis, (children.shape[axis] // each, each))
        return DWT.synthesise([by_parent], size, self._banks[1], 0, (True,))


class DualTree(PacketTree):
    """A dual packet tree, whose nodes interleave their trees. It pads once, by mirroring."""

    is_dual_tree = True
    sizes = Sizes()

    def __init__(
        self, axes: int, depth: int, qshift: QShiftLike, extension: WaveletLike | None, mode: str
    ) -> None:
        self.axes, self.depth, self.band_axes = axes, depth, (2,) * (axes - 1)
        self._mirrors = checked_mode(mode) == "symmetric"
        self._plans = dict(_stage_plans(axes, qshift, extension, mode))

    def padded_size(self, size: Shape) -> Shape:
        return rounded_up(size, 2**self.depth)

    def bands_of(self, nodes: Tensor) -> Tensor:
        return as_complex_bands(nodes, self.axes)

    def _nodes_of(self, bands: Tensor) -> Tensor:
        return as_interleaved_trees(bands, self.axes)

    def _padded(self, x: Tensor) -> Tensor:
        return padded_once(x, "symmetric", self.sizes, self.axes, self.depth)

    def _cropped(self, x: Tensor, size: Shape) -> Tensor:
        return unpadded_once(x, size, "zeros", 2**self.depth)

    def _split(self, nodes: Tensor, banks: tuple[int, ...]) -> Sequence[Tensor]:
        return analyse(self._plans[banks], nodes)

    def _merged(self, outputs: Sequence[Tensor], banks: tuple[int, ...], size: Shape) -> Tensor:
        x = synthesise(self._plans[banks], outputs, size)
        return corrected(x, tuple([self._plans[(bank,)] for bank in banks])) if self._mirrors else x


@cached_for_compiler
def _stage_plans(
    axes: int, qshift: QShiftLike, extension: WaveletLike | None, mode: str
) -> tuple[tuple[tuple[int, ...], str], ...]:
    """Return (banks, plan) for each choice of a bank along each axis, and along one axis alone."""
    border = checked_mode(mode)
    banks, _ = packet_banks(qshift, extension, border)
    choices = [c for count in {1, axes} for c in itertools.product(range(len(banks)), repeat=count)]
    return tuple([(c, stage_plan(tuple([banks[k] for k in c]), border)) for c in choices])


def _joined(parts: Sequence[Tensor], axis: int) -> Tensor:
    return parts[0] if len(parts) == 1 else torch.cat(list(parts), axis)


def _nodes_at(level: Tensor, axis: int, places: Places) -> Tensor:
    """Select the nodes at `places` along an axis, without a copy if they are consecutive."""
    if not _is_a_slice(places):
        return selected(level, axis, _index(places, level.device))
    is_all = len(places) == size_of(level, level.ndim - axis)[0]
    return level if is_all else level.narrow(axis, places[0], len(places))


@cached_for_compiler
def _is_a_slice(places: Places) -> bool:
    return places == tuple(range(places[0], places[0] + len(places)))


@cached_tensors
def _index(places: Places, device: torch.device) -> Tensor:
    return torch.tensor(places, device=device)
