"""Tests a user's margin and alignment for their own model, by looking for seams on noise."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .._torch.modes import Mode, current_mode
from . import results
from .footprints import Footprint
from .results import Strides

# The error allowed, as a share of the largest result or in units of the dtype's epsilon. TF32 and
# half precision round convolutions by nearly this much.
_TOLERANCE, _ROUNDINGS = 3e-3, 8
# Taking a multiple of this off a length is assumed to keep a model's grid.
_PERIOD = 64


def trial_cut(tile: int, length: int, footprint: Footprint) -> tuple[int, int]:
    """Return a short trial's cut and length: `tile` and `length`, modulo the grid's period."""
    period = math.lcm(_PERIOD, footprint.alignment)
    least = 2 * (footprint.margin or 0) + footprint.alignment
    cut = least + (tile - least) % period
    return cut, cut + least + (length - cut - least) % period


@torch.no_grad()
def warn_of_seams(
    model: Any,
    like: Tensor,
    cuts: dict[int, tuple[int, int]],
    strides: dict[int, Strides],
    footprint: Footprint,
) -> None:
    """Run the model on noise, whole and in two parts along each axis, and compare near the cut."""
    if current_mode() is not Mode.EAGER:
        return
    shape = [cuts[a][1] if a in cuts else n for a, n in enumerate(like.shape, -like.ndim)]
    x = torch.rand(shape, generator=torch.Generator().manual_seed(0), device="cpu")
    x = (x if like.is_floating_point() or like.is_complex() else 2 * x).to(like)
    whole, margin = results.tensors_of(model(x.clone())), footprint.margin or 0
    near = margin + footprint.alignment
    for axis, (cut, length) in cuts.items():
        sides = (0, cut + margin, cut - near), (cut - margin, length, cut)
        for first, end, compared in sides:
            part = results.tensors_of(model(x.narrow(axis, first, end - first).clone()))
            found = _results_for(part, axis, strides[axis], compared - first, near)
            if not all(
                map(_agree, found, _results_for(whole, axis, strides[axis], compared, near))
            ):
                warnings.warn(
                    f"on a trial input, this model's parts differ from the whole near a cut along "
                    f"axis {axis}, with margin={margin} and alignment={footprint.alignment}. Give "
                    "a larger margin, the product of its strides as alignment, or the axes to cut "
                    "as dim. A model that looks at all of its input can never agree.",
                    stacklevel=4,
                )
                return


def _results_for(
    tensors: Sequence[Tensor], axis: int, strides: Strides, start: int, count: int
) -> list[Tensor]:
    """Slice each result to the part that belongs to `count` input samples from `start`."""
    pairs = zip(tensors, strides, strict=False)
    return [y.movedim(axis, 0)[start // s : (start + count) // s] for y, s in pairs]


def _agree(found: Tensor, expected: Tensor) -> bool:
    if found.shape != expected.shape or not (found.is_floating_point() or found.is_complex()):
        return torch.equal(found, expected)
    tolerance = max(_TOLERANCE, _ROUNDINGS * torch.finfo(found.dtype).eps)
    return not (found.numel() and (found - expected).abs().max() > tolerance * expected.abs().max())
