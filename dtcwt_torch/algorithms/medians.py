"""The median of each plane, and gathering the coefficient that it came from."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.compiler import is_compiling

from .._torch.modes import is_portable
from ..backends.memory import are_plain


def place_of(values: Tensor, counted: Tensor | None, leading: int) -> Tensor:
    """Return the flat index of each plane's lower median, on the CPU.

    The first `leading` axes number the planes. Only values where `counted` is true take part, or
    all if it is None.
    """
    rows = (values if counted is None else values.where(counted, math.nan)).flatten(leading)
    if (
        counted is not None
        or rows.sum().isnan()
        or rows.dtype not in (torch.float32, torch.float64)
    ):
        return rows.nanmedian(-1).indices
    # NumPy selects several times faster than torch.
    array, middle = rows.numpy(), (rows.shape[-1] - 1) // 2
    medians = np.partition(array, middle, -1)[..., middle, None]
    return torch.as_tensor((array == medians).argmax(-1), device=rows.device)


def median(values: Tensor, counted: Tensor | None, leading: int) -> Tensor:
    """Return each plane's lower median. The arguments are those of `place_of`."""
    must_repeat = not values.is_cpu and torch.are_deterministic_algorithms_enabled()
    if is_portable() or must_repeat:
        # ONNX has no median, and a GPU's is refused where results must be repeatable.
        counted = torch.ones_like(values, dtype=torch.bool) if counted is None else counted
        count = counted.expand_as(values).flatten(leading).sum(-1, keepdim=True)
        ordered = values.where(counted, math.inf).flatten(leading).sort().values
        return ordered.gather(-1, (count - 1) // 2).squeeze(-1)
    values = values if counted is None else values.where(counted, math.nan)
    return values.flatten(leading).nanmedian(-1).values


def picked(parts: Tensor, places: Tensor) -> Tensor:
    """Gather the parts of one coefficient from each plane, at its flat index in `places`."""
    flat = parts.flatten(places.ndim, -2)
    return flat.gather(-2, _gather_index(places, flat)).squeeze(-2)


def _gather_index(places: Tensor, flat: Tensor) -> Tensor:
    return places[..., None, None].expand(*places.shape, 1, flat.shape[-1])


class GatherWithPassthrough(torch.autograd.Function):
    """Returns an alias of `parts`, and `picked(parts, places)`.

    The backward pass adds the picked coefficients' gradient to the alias's, in place if it can, so
    that no second gradient of the full size is made.
    """

    @staticmethod
    def forward(ctx: Any, parts: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
        ctx.places, ctx.count = places, parts.shape[places.ndim : -1].numel()
        return parts.view_as(parts), picked(parts, places).clone()

    @staticmethod
    def backward(ctx: Any, parts_gradient: Tensor, picked_gradient: Tensor) -> tuple[Tensor, None]:
        flat = parts_gradient.reshape(*ctx.places.shape, ctx.count, parts_gradient.shape[-1])
        # A compiler decides for itself what it may overwrite.
        may_overwrite = (
            not is_compiling() and flat.is_contiguous() and are_plain([flat, picked_gradient])
        )
        add = (
            flat.scatter_add_ if may_overwrite and not torch.is_grad_enabled() else flat.scatter_add
        )
        total = add(-2, _gather_index(ctx.places, flat), picked_gradient.unsqueeze(-2))
        return total.reshape(parts_gradient.shape), None
