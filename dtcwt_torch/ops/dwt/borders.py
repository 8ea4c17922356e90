"""How each of PyWavelets' modes extends a signal beyond its ends."""

from typing import Any

from ...plans.real_bank import ZERO_PERIODIZATION

# An integer array, from NumPy or from torch. Only methods that both have are used.
Array = Any


def border_terms(position: Array, size: Array, mode: str) -> list[tuple[Array, Array | None]]:
    """Return (index, weight) terms: the value at each position is the sum of x[index] * weight.

    `size` is a 0-dimensional array. A weight of None is 1.
    """
    first, last = 0 * size, size - 1
    nearest = position.clip(first, last)
    if mode == "zero":
        return [(nearest, position == nearest)]
    if mode == "constant":
        return [(nearest, None)]
    if mode == "smooth":
        distance = abs(position - nearest)
        neighbour = (nearest - (position - nearest).clip(-1, 1)).clip(first, last)
        return [(nearest, 1 + distance), (neighbour, -distance)]
    if mode == "periodic":
        return [(position % size, None)]
    if mode in ("periodization", ZERO_PERIODIZATION):
        index = position % (size + size % 2)
        return [(index.clip(first, last), None if mode == "periodization" else index < size)]
    repeats_edge = mode in ("symmetric", "antisymmetric")
    period = 2 * size if repeats_edge else (2 * size - 2).clip(1)
    place = position % period
    mirrored = (place - last).clip(0, 1)
    index = place + mirrored * (period - int(repeats_edge) - 2 * place)
    if mode in ("symmetric", "reflect"):
        return [(index, None)]
    if mode == "antisymmetric":
        return [(index, 1 - 2 * mirrored)]
    # Each reflection is through an end sample, so each period rises by twice their difference.
    turns = (position - place) // period
    ends = [(last, 2 * (mirrored + turns)), (first, -2 * turns)]
    # Where an end's weight is 0, read the sample instead, or a NaN at the end would spread.
    ends = [(index + abs(weight).clip(0, 1) * (end - index), weight) for end, weight in ends]
    return [(index, 1 - 2 * mirrored), *ends]
