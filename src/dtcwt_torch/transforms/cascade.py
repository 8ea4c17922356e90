"""Forward and inverse for any transform that repeats FIR stages on its lowpass."""

import functools
from collections.abc import Iterable

import torch
from torch import Tensor

from ..kernels.linear import analyse, synthesise
from ..kernels.plan import Layout, Plan, output_shapes, parsed, pruned
from ..kernels.tracing import static
from .arguments import checked_levels, checked_signal, checked_skips
from .coefficients import Coefficients, Size, check_shapes, checked_pyramid, implied_size
from .pyramid import Pyramid

Plans = tuple[str, str]


class Cascade:
    """A transform with its filters chosen. It holds only strings, for torch.compile's sake.

    Attributes:
        origin: What its pyramids say made them. Saved pyramids hold this text, so it cannot change.
        analysis: The plans of the first level and of each later one, with outputs (lowpass, bands).
        synthesis: Likewise, the plans whose adjoints undo them.
    """

    def __init__(self, origin: str, axes: int, analysis: Plans, synthesis: Plans) -> None:
        self.origin, self.axes, self.analysis, self.synthesis = origin, axes, analysis, synthesis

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
            lowpass, *bands = analyse(_joined(self.analysis, first, group), lowpass)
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
        layout = _layout(self.synthesis, pyramid.levels)
        low, *highs = output_shapes(layout, (*lowpass.shape[: -self.axes], *size))
        check_shapes(pyramid, [low, *[shape[:-1] for shape in highs]], size)
        plan = _joined(self.synthesis, 0, tuple([band is not None for band in highpasses]))
        bands = [torch.view_as_real(band.resolve_conj()) for band in highpasses if band is not None]
        return synthesise(plan, [lowpass, *bands], size)


@static
def _joined(plans: Plans, first: int, wanted: tuple[bool, ...]) -> str:
    """The plan of consecutive levels, counted from 0, with the bands of those that are wanted."""
    levels = [parsed(plans[min(level, 1)]) for level in range(first, first + len(wanted))]
    return pruned(functools.reduce(Plan.then, levels), (True, *wanted)).text


@static
def _layout(plans: Plans, levels: int) -> Layout:
    return parsed(_joined(plans, 0, (True,) * levels)).layout
