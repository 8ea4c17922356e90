"""Undecimated levels in plain torch, on planes. Weights may be tensors, and then get gradients."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..._torch import Shape
from ...plans.undecimated import Filter, UndecimatedLevel
from ..common.dilated import ExtendedLines, weighted_sum
from ..common.indexing import with_zeros
from . import runs


def analyse(x: Tensor, *settings: Any) -> list[Tensor]:
    return runs.analyse(split, x, runs.run_of(*settings))


def synthesise(outputs: Sequence[Tensor], size: Shape, *settings: Any) -> Tensor:
    return runs.synthesise(merge, outputs, runs.run_of(*settings))


def split(
    levels: Sequence[UndecimatedLevel], x: Tensor, symmetric: bool, transposed: bool
) -> list[Tensor]:
    """Analyse (planes, trees, *size) into the last lowpass, and bands (planes, slots, *size, 2)."""
    axes = x.ndim - 2
    bands = []
    for filters, subbands, sources in levels:
        # Each branch down the plane is (planes, trees down, sources across, *size).
        lines = {0: x.unsqueeze(1)}
        if axes == 2:
            used = sorted({down for down, _, _ in subbands})
            trees = x.reshape(x.shape[0], sources, sources, *x.shape[2:]).unbind(1)
            filtered = _split(trees, [filters[b] for b in used], -2, symmetric, transposed)
            lines = {b: torch.stack(pair, 1) for b, pair in zip(used, filtered, strict=True)}
        by_slot: dict[int, Tensor] = {}
        for branch, line in lines.items():
            own = [subband for subband in subbands if subband[0] == branch]
            pairs = _split(
                line.unbind(2), [filters[b] for _, b, _ in own], -1, symmetric, transposed
            )
            for (_, _, slots), pair in zip(own, pairs, strict=True):
                if slots:
                    by_slot.update(zip(slots, combined_trees(pair), strict=True))
                else:
                    x = torch.stack(pair, 2).flatten(1, 2)
        if by_slot:
            bands.append(torch.stack([by_slot[slot] for slot in sorted(by_slot)], 1))
    return [x, *bands]


def merge(
    levels: Sequence[UndecimatedLevel], outputs: Sequence[Tensor], symmetric: bool, transposed: bool
) -> Tensor:
    """Synthesise the first level's source from outputs like those of `split`."""
    x, bands, axes = outputs[0], list(outputs[1:]), outputs[0].ndim - 2
    for filters, subbands, sources in levels[::-1]:
        pairs = [x.reshape(x.shape[0], axes, 2, *x.shape[2:]).unbind(2)]
        if len(subbands) > 1:
            level = bands.pop()
            pairs += [separated_trees([level[:, k] for k in slots]) for _, _, slots in subbands[1:]]
        used, lines = sorted({down for down, _, _ in subbands}), []
        for branch in used:
            own = [k for k, subband in enumerate(subbands) if subband[0] == branch]
            branches = [(filters[subbands[k][1]], pairs[k]) for k in own]
            lines.append(torch.stack(_merge(branches, sources, -1, symmetric, transposed), 2))
        x = lines[0]
        if axes == 2:
            branches = [(filters[b], line.unbind(1)) for b, line in zip(used, lines, strict=True)]
            x = torch.stack(_merge(branches, sources, -2, symmetric, transposed), 1)
        x = x.flatten(1, 2)
    return x


def combined_trees(pair: Sequence[Tensor]) -> list[Tensor]:
    """Combine a subband's real trees into complex bands.

    `pair` holds the two trees across the plane, and each has an axis for the trees down it.
    """
    if pair[0].shape[1] == 1:
        return [torch.stack(list(pair), -1).squeeze(1)]
    (a, c), (b, d) = pair[0].unbind(1), pair[1].unbind(1)
    return [0.5**0.5 * torch.stack(parts, -1) for parts in ([a - d, b + c], [a + d, b - c])]


def separated_trees(bands: Sequence[Tensor]) -> tuple[Tensor, ...]:
    """Return the pair of trees that `combined_trees` made these bands from."""
    if len(bands) == 1:
        return bands[0].unsqueeze(1).unbind(-1)
    (p_re, p_im), (q_re, q_im) = (0.5**0.5 * bands[0]).unbind(-1), (0.5**0.5 * bands[1]).unbind(-1)
    return torch.stack([p_re + q_re, p_im - q_im], 1), torch.stack([p_im + q_im, q_re - p_re], 1)


def _split(
    sources: Sequence[Tensor],
    branches: Sequence[Sequence[Filter]],
    axis: int,
    symmetric: bool,
    transposed: bool,
) -> list[list[Tensor]]:
    """Filter the sources along one axis, and return both trees of each branch."""
    line = ExtendedLines(sources, [f for pair in branches for f in pair], axis, symmetric)
    made = [[weighted_sum(line.terms(*each)) for each in pair] for pair in branches]
    if transposed and symmetric and line.length > 1:
        return [[_without_copy(tree, axis) for tree in pair] for pair in made]
    return made


def _merge(
    branches: Sequence[tuple[Sequence[Filter], Sequence[Tensor]]],
    sources: int,
    axis: int,
    symmetric: bool,
    transposed: bool,
) -> list[Tensor]:
    """Synthesise each source along one axis, from the filters and the trees of some branches."""
    terms: list[list[tuple[Tensor, Any]]] = [[] for _ in range(sources)]
    length = branches[0][1][0].shape[axis]
    has_copy = transposed and symmetric and length > 1
    for filters, trees in branches:
        if has_copy:
            copies = [with_zeros(t.narrow(axis, length - 1, 1), axis, length - 2, 1) for t in trees]
            trees = [trees[0] + copies[1], trees[1] + copies[0]]
        line = ExtendedLines(trees, filters, axis, symmetric)
        for tree, (source, offsets, weights) in enumerate(filters):
            terms[source] += line.terms(tree, tuple([-offset for offset in offsets]), weights)
    merged = [weighted_sum(each) for each in terms]
    if has_copy and sources == 2:
        return [_without_copy(tree, axis) for tree in merged]
    return merged


def _without_copy(tree: Tensor, axis: int) -> Tensor:
    """Zero a tree's last position, which at a symmetric border is a copy from the other tree."""
    return with_zeros(tree.narrow(axis, 0, tree.shape[axis] - 1), axis, 0, 1)
