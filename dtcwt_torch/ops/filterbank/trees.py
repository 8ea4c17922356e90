"""Converts between a real array of interleaved trees and the complex bands that they make."""

from torch import Tensor

from ..._cache import cached_for_compiler
from ...backends.memory import size_of, unflattened
from ...plans.plan import TREES, Plan, Stage, Subband
from . import analyse, synthesise


def as_complex_bands(x: Tensor, axes: int) -> Tensor:
    """Map (..., *(2 * size)) to (..., 2^(axes - 1), *size, 2), in the order of `Subband.slots`."""
    if axes == 1:
        return unflattened(x, -1, (1, x.shape[-1] // 2, 2))
    return analyse(_plan(axes), x)[0]


def as_interleaved_trees(bands: Tensor, axes: int) -> Tensor:
    """The inverse of `as_complex_bands`, which is also its adjoint."""
    if axes == 1:
        return bands.flatten(bands.ndim - 3)
    size = tuple([2 * n for n in size_of(bands, axes + 1)[:-1]])
    return synthesise(_plan(axes), [bands], size)


@cached_for_compiler
def _plan(axes: int) -> str:
    slots = tuple(range(2 ** (axes - 1)))
    stage = Stage(0, (TREES,) * axes, (Subband((0,) * axes, 1, slots),), "periodic")
    return Plan((stage,), (1,), (len(slots),), True).text
