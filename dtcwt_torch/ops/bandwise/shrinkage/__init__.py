"""Rules that shrink magnitudes and keep phases: y = z * max(0, 1 - threshold / radius).

The inputs are some levels, each (..., bands, *size, parts), and then the rule's parameters. The
results are the shrunk levels. The settings are the number of axes in `size`, and the window.

The soft threshold has a window of 0. Its radius is |z|, and its parameters are the thresholds,
which broadcast to (..., levels, bands).

The bivariate rule takes levels that follow each other. Its parameters broadcast to (..., levels,
bands, 4), and are (floor, least, scale, parent_weight). With m the mean of |z|^2 in the window:

    threshold = scale / sqrt(max(m - floor, 0) + least)
    radius = sqrt(|z|^2 + parent_weight * |parent|^2)
"""

import itertools
import math
from collections.abc import Sequence

from torch import Tensor

from ...._cache import cached
from ...._torch import Shape
from ....backends.memory import broadcasts_to
from ...common.base import FusedOp
from . import cpu, reference, triton


def _refusal(backend: str, inputs: Sequence[Tensor], axes: int, window: int) -> str | None:
    return _refusal_of_shapes(axes, window, *[x.shape for x in inputs])


@cached
def _refusal_of_shapes(axes: int, window: int, *shapes: Shape) -> str | None:
    *levels, parameters = shapes
    items, each = levels[0][: -axes - 1], parameters[:-1] if window else parameters
    if any(shape[-1] != 2 for shape in levels):
        return "its bands are real"
    if any(shape[: -axes - 1] != items or 0 in shape for shape in levels):
        return "its levels differ in their leading axes, or some are empty"
    if not broadcasts_to((*each[:-2], each[-1]), items):
        return "its parameters enlarge the bands"
    sizes = [shape[-axes - 1 : -1] for shape in levels] if window else []
    for child, parent in itertools.pairwise(sizes):
        if any(n != (length + 1) // 2 for n, length in zip(parent, child, strict=True)):
            return "its levels are not decimated"
    return None


def _flops(shapes: Sequence[Shape], axes: int, window: int) -> int:
    return sum(map(math.prod, shapes[:-1])) * (4 + axes * window)


SOFT_THRESHOLD, BIVARIATE = [
    FusedOp(
        name,
        shapes=lambda shapes, axes, window: shapes[:-1],
        flops=_flops,
        reference=reference.forward,
        native=cpu,
        triton=triton,
        refusal=_refusal,
        parameters=1,
    )
    for name in ("soft_threshold", "bivariate_shrinkage")
]


def soft_threshold(levels: Sequence[Tensor], thresholds: Tensor, axes: int) -> Sequence[Tensor]:
    return SOFT_THRESHOLD((*levels, thresholds), axes, 0)


def bivariate(
    levels: Sequence[Tensor], parameters: Tensor, axes: int, window: int
) -> Sequence[Tensor]:
    return BIVARIATE((*levels, parameters), axes, window)
