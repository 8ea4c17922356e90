"""A stage as the constants that the Triton kernels are compiled with."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..conv import tree_mixing
from ..plan import Bank, Border, Plan, Stage
from ..tracing import static

# For each output, the (input, weight) of its terms. Zero taps cost nothing.
Matrix = tuple[tuple[tuple[int, float], ...], ...]


class Recipe(NamedTuple):
    """Each thread marches down one column of positions, and a step of its march is three matrices.

    Analysis runs `across`, `down` and `mixing`, and synthesis `mixing`, `across` and `down`. A 1D
    stage is one row with nothing to do down it. Pairs are (vertical, horizontal).

    Attributes:
        first: The first position read: a sample in analysis, a coefficient in synthesis.
        reach: The steps that `down` remembers, and the positions that `across` reads.
        places: For each pair of numbers stored together, (slots, slot, whether its array is real).
    """

    strides: tuple[int, int]
    first: tuple[int, int]
    reach: tuple[int, int]
    across: Matrix
    down: Matrix
    mixing: Matrix
    places: tuple[tuple[int, int, bool], ...]
    border: Border
    repeat_padding: bool


_ONE_ROW = Bank(1, 0, (((1.0,),),))


@static
def recipe(plan: Plan, index: int, adjoint: bool) -> Recipe:
    stage = plan.stages[index]
    vertical, horizontal = (_ONE_ROW, *stage.banks)[-2:]
    trees = len(vertical.taps[0])
    paths = [(0, *subband.branches)[-2:] for subband in stage.subbands]
    # Each subband has a value for each vertical and horizontal tree.
    values = [(v, s, h, t) for v, h in paths for s in range(trees) for t in range(2)]
    mixing = np.eye(len(values))
    places = []
    for k, subband in enumerate(stage.subbands):
        if subband.slots:
            block = slice(2 * trees * k, 2 * trees * (k + 1))
            mixing[block, block] = tree_mixing(plan.axes - 1)
            slots = plan.slots[plan.outputs.index(subband.target)]
            places += [(slots, slot, False) for slot in subband.slots]
        else:
            places += [(trees, tree, True) for tree in range(trees)]
    first, reach, across, down = (_synthesis if adjoint else _analysis)(
        vertical, horizontal, values
    )
    mixed = _matrix(enumerate(row) for row in (mixing.T if adjoint else mixing))
    strides = (vertical.stride, horizontal.stride)
    return Recipe(
        strides, first, reach, across, down, mixed, tuple(places), stage.border, plan.repeat_padding
    )


def targets(stage: Stage) -> list[int]:
    """The array of each of `Recipe.places`."""
    return [s.target for s in stage.subbands for _ in range(2 ** (len(stage.banks) - 1))]


_Values = list[tuple[int, int, int, int]]
_Parts = tuple[tuple[int, int], tuple[int, int], Matrix, Matrix]


def _analysis(vertical: Bank, horizontal: Bank, values: _Values) -> _Parts:
    channels = sorted({(h, t) for _, _, h, t in values})
    across = _matrix(enumerate(horizontal.taps[h][t]) for h, t in channels)
    down = _matrix(
        [
            (k * len(channels) + channels.index((h, t)), tap)
            for k, tap in enumerate(vertical.taps[v][s])
        ]
        for v, s, h, t in values
    )
    reach = (vertical.count(vertical.width), horizontal.width)
    return (vertical.start, horizontal.start), reach, across, down


def _synthesis(vertical: Bank, horizontal: Bank, values: _Values) -> _Parts:
    def latest(bank: Bank) -> int:
        return (bank.start + bank.width - 1) // bank.stride

    def phase(bank: Bank, branch: int, tree: int, p: int) -> list[tuple[int, float]]:
        """The taps that make phase p, by the position of their coefficient among those read."""
        taps = enumerate(bank.taps[branch][tree], start=bank.start)
        return [(latest(bank) - i // bank.stride, tap) for i, tap in taps if i % bank.stride == p]

    channels, width = sorted({(v, s) for v, s, _, _ in values}), horizontal.stride
    across = _matrix(
        [
            (j * len(values) + k, tap)
            for k, (v, s, h, t) in enumerate(values)
            if (v, s) == channel
            for j, tap in phase(horizontal, h, t, p)
        ]
        for channel in channels
        for p in range(width)
    )
    down = _matrix(
        [
            ((j * len(channels) + k) * width + p, tap)
            for k, (v, s) in enumerate(channels)
            for j, tap in phase(vertical, v, s, row)
        ]
        for row in range(vertical.stride)
        for p in range(width)
    )
    reach = [latest(bank) - bank.start // bank.stride + 1 for bank in (vertical, horizontal)]
    return (-latest(vertical), -latest(horizontal)), (reach[0], reach[1]), across, down


def _matrix(rows: Iterable[Iterable[tuple[int, float]]]) -> Matrix:
    return tuple(tuple((k, float(w)) for k, w in row if w) or ((0, 0.0),) for row in rows)
