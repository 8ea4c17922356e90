"""A stage as the sparse matrices that its kernel applies."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..plan import Bank, Stage
from ..reference import tree_mixing

# For each output, the (input, weight) of its terms. Zero taps cost nothing.
Matrix = tuple[tuple[tuple[int, float], ...], ...]


class Recipe(NamedTuple):
    """Each thread slides its window down one column of positions, and a step is three matrices.

    Analysis runs `across`, `down` and `mixing`, and synthesis `mixing`, `across` and `down`. A 1D
    stage is one row with nothing to do down it. A 3D stage has nothing to do across: its samples
    are the four trees of a slice that has been filtered already. Pairs are (down, across).

    Attributes:
        first: The first position read: a sample in analysis, a coefficient in synthesis.
        reach: The steps that `down` remembers, and the positions that `across` reads.
    """

    strides: tuple[int, int]
    first: tuple[int, int]
    reach: tuple[int, int]
    across: Matrix
    down: Matrix
    mixing: Matrix


_ONE_ROW = Bank(1, 0, (((1.0,),),))
_FOUR_TREES = Bank(4, 0, (tuple(map(tuple, np.eye(4).tolist())),))


class _Value(NamedTuple):
    """One tree of a subband: its (branch, tree) along each axis, and its scale."""

    down: tuple[int, int]
    across: tuple[int, int]
    scale: float


_Parts = tuple[tuple[int, int], tuple[int, int], Matrix, Matrix]


def recipe(stage: Stage, adjoint: bool) -> Recipe:
    axes = len(stage.banks)
    vertical = stage.banks[0] if axes > 1 else _ONE_ROW
    horizontal = stage.banks[-1] if axes < 3 else _FOUR_TREES
    values: list[_Value] = []
    mixing = np.eye(len(stage.subbands) * 2**axes)
    for branches, _, slots in stage.subbands:
        # The filters take the scale of the mixing, which then only adds and subtracts.
        scale = 0.5 ** ((axes - 1) / 2) if slots else 1.0
        if slots:
            block = slice(len(values), len(values) + 2**axes)
            mixing[block, block] = np.rint(tree_mixing(axes - 1) / scale)
        values += [
            _Value((branches[0] if axes > 1 else 0, s), (branches[-1], t), scale)
            for s in range(len(vertical.taps[0]))
            for t in range(len(horizontal.taps[0]))
        ]
    parts = (_synthesis if adjoint else _analysis)(vertical, horizontal, values)
    mixed = _matrix(enumerate(row) for row in (mixing.T if adjoint else mixing))
    return Recipe((vertical.stride, horizontal.stride), *parts, mixed)


def _analysis(vertical: Bank, horizontal: Bank, values: list[_Value]) -> _Parts:
    channels = sorted({value.across for value in values})
    across = _matrix(enumerate(horizontal.taps[branch][tree]) for branch, tree in channels)
    down = _matrix(
        [
            (k * len(channels) + channels.index(channel), scale * tap)
            for k, tap in enumerate(vertical.taps[branch][tree])
        ]
        for (branch, tree), channel, scale in values
    )
    reach = (vertical.count(vertical.width), horizontal.width)
    return (vertical.start, horizontal.start), reach, across, down


def _synthesis(vertical: Bank, horizontal: Bank, values: list[_Value]) -> _Parts:
    def latest(bank: Bank) -> int:
        return (bank.start + bank.width - 1) // bank.stride

    def phase(bank: Bank, branch: int, tree: int, p: int) -> list[tuple[int, float]]:
        """The taps that make phase p, by the position of their coefficient among those read."""
        taps = enumerate(bank.taps[branch][tree], start=bank.start)
        return [(latest(bank) - i // bank.stride, tap) for i, tap in taps if i % bank.stride == p]

    channels, width = sorted({value.down for value in values}), horizontal.stride
    across = _matrix(
        [
            (j * len(values) + k, value.scale * tap)
            for k, value in enumerate(values)
            if value.down == channel
            for j, tap in phase(horizontal, *value.across, p)
        ]
        for channel in channels
        for p in range(width)
    )
    down = _matrix(
        [
            ((j * len(channels) + k) * width + p, tap)
            for k, channel in enumerate(channels)
            for j, tap in phase(vertical, *channel, row)
        ]
        for row in range(vertical.stride)
        for p in range(width)
    )
    reach = [latest(bank) - bank.start // bank.stride + 1 for bank in (vertical, horizontal)]
    return (-latest(vertical), -latest(horizontal)), (reach[0], reach[1]), across, down


def _matrix(rows: Iterable[Iterable[tuple[int, float]]]) -> Matrix:
    return tuple(tuple((k, float(w)) for k, w in row if w) or ((0, 0.0),) for row in rows)
