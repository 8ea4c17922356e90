"""Forward and inverse for any transform that repeats FIR stages on its lowpass."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from ..kernels.linear import analyse, synthesise
from ..kernels.plan import Plan, pruned
from ..kernels.tracing import static
from .arguments import checked_levels, checked_signal, checked_skips
from .coefficients import Coefficients, Size, check_shapes, checked_pyramid, implied_size
from .pyramid import Pyramid


@dataclass(frozen=True, eq=False)
class Cascade:
    """A transform with its filters chosen.

    Attributes:
        origin: What its pyramids say made them. Saved pyramids hold this text, so it cannot change.
        analysis: The plans of the first level and of each later one, with outputs (lowpass, bands).
        synthesis: Likewise, the plans whose adjoints undo them.
    """

    origin: str
    axes: int
    analysis: tuple[Plan, Plan]
    synthesis: tuple[Plan, Plan]

    def forward(
        self, x: Tensor, levels: int, skip_levels: int | Iterable[int], keep_lowpasses: bool
    ) -> Pyramid:
        levels = checked_levels(levels)
        skips = checked_skips(skip_levels, levels)
        lowpass = checked_signal(x, self.axes)
        wanted = tuple([level not in skips for level in range(1, levels + 1)])
        highpasses: list[Tensor | None] = []
        lowpasses = []
        # Levels that run in one call keep their lowpasses in scratch memory.
        step = 1 if keep_lowpasses else max(levels, 1)
        for first in range(0, levels, step):
            group = wanted[first : first + step]
            lowpass, *bands = analyse(_plan(self, False, first, group), lowpass)
            highpasses += [torch.view_as_complex(bands.pop(0)) if w else None for w in group]
            lowpasses += [lowpass] if keep_lowpasses else []
        size = x.shape[-self.axes :]
        return Pyramid(lowpass, highpasses, lowpasses=lowpasses, size=size, origin=self.origin)

    def inverse(self, coefficients: Coefficients, size: Size) -> Tensor:
        pyramid = checked_pyramid(coefficients, size, self.axes, self.origin)
        lowpass, highpasses = pyramid.lowpass, pyramid.highpasses
        if not highpasses:
            size = pyramid.size or lowpass.shape[-self.axes :]
            check_shapes(pyramid, [(*lowpass.shape[: -self.axes], *size)], size)
            return lowpass
        size = pyramid.size or implied_size(pyramid, self.axes, 2)
        whole = _plan(self, True, 0, (True,) * pyramid.levels)
        low, *highs = whole.output_shapes((*lowpass.shape[: -self.axes], *size))
        check_shapes(pyramid, [low, *[shape[:-1] for shape in highs]], size)
        plan = _plan(self, True, 0, tuple([band is not None for band in highpasses]))
        bands = [torch.view_as_real(band.resolve_conj()) for band in highpasses if band is not None]
        return synthesise(plan, [lowpass, *bands], size)


@static
def _plan(cascade: Cascade, inverse: bool, first: int, wanted: tuple[bool, ...]) -> Plan:
    """Consecutive levels, counted from 0, and whether each one's bands are wanted."""
    plans = cascade.synthesis if inverse else cascade.analysis
    levels = [plans[min(level, 1)] for level in range(first, first + len(wanted))]
    return pruned(functools.reduce(Plan.then, levels), (True, *wanted))
