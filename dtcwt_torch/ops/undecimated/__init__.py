"""Levels of a dual tree that never decimate, in 1D and 2D.

Each tree is an array of the signal's size. Along each axis, a level's filter for branch b and tree
t gives y[b, t, n] = sum over k of weights[k] * x[source, n + offsets[k]]. The first level has the
signal as its one source, and a later one has the two trees of the last lowpass. Trees combine into
bands as in the filter bank. Synthesis runs the same sums from y to x.

A symmetric border mirrors the signal about its first and last samples. Position n of a tree stands
for n + 1/2, so it mirrors to position -1 - n of the other tree, and the last position is a copy of
the other tree's last but one. Synthesis does not read that copy.

So at such a border, synthesis is not quite the adjoint of analysis. The `transposed` form of each
is the exact adjoint of the other: it treats the copy as an output or input of its own, and allows
for the signal's end samples, which have no mirror image.

The signal is (..., *size), or a lowpass. A lowpass is (..., trees, *size), and each level's bands
are as in the filter bank, at the signal's size. The settings are:

    plans: The plans of the decimated transform's first level and of its later ones.
    first: How many levels have run before these.
    inverts: Whether synthesis is the inverse transform, and analysis its transposed form. Otherwise
        analysis is the forward transform, and synthesis its transposed form.
    wanted: Whether the lowpass, and then each level, is an output.
"""

import math
from typing import Any

from ..._torch import Shape
from ...plans.undecimated import slot_count
from ..common.linear import LinearOp
from . import cpu, reference, triton
from .runs import run_of


def _axes(*settings: Any) -> int:
    run = run_of(*settings)
    return run.axes + (not run.starts_at_the_signal)


def _shapes(shape: Shape, *settings: Any) -> list[Shape]:
    levels, axes, _, _, has_lowpass = run_of(*settings)
    leading, size = shape[: -_axes(*settings)], shape[-axes:]
    counts = [slot_count(level) for level in levels if slot_count(level)]
    bands = [(*leading, *([count] if count > 1 else []), *size, 2) for count in counts]
    return [(*leading, 2 * axes, *size), *bands] if has_lowpass else bands


def _flops(shape: Shape, *settings: Any) -> int:
    """Count two operations for each tap along each axis, for each value that is made."""
    run = run_of(*settings)
    taps = max(len(offsets) for level in run.levels for pair in level[0] for _, offsets, _ in pair)
    return 2 * taps * run.axes * sum(map(math.prod, _shapes(shape, *settings)))


UNDECIMATED = LinearOp(
    ("undecimated_analyse", "undecimated_synthesise"),
    axes=_axes,
    shapes=_shapes,
    flops=_flops,
    reference=reference,
    native=cpu,
    triton=triton,
)
