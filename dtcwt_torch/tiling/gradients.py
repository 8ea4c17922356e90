"""Reading and writing tiles, with a backward pass that costs only a tile's size for each.

Plain indexing would make a gradient of the whole signal's size for every tile.
"""

from typing import Any

import torch
from torch import Tensor

from .._torch.modes import Mode, current_mode

Index = tuple[Any, ...]


def read(x: Tensor, where: Index) -> tuple[Tensor, Tensor]:
    """Return an alias of x, from which the next tile must be read, and `x[where]`."""
    return _Read.apply(x, where) if _is_recorded(x) else (x, x[where])


def write(whole: Tensor, where: Index, part: Tensor) -> None:
    """Do `whole[where] = part`. Each place may be written only once."""
    if _is_recorded(part):
        _Write.apply(whole, part, where)
    else:
        whole[where] = part


def _is_recorded(x: Tensor) -> bool:
    return x.requires_grad and torch.is_grad_enabled() and current_mode() is Mode.EAGER


class _Read(torch.autograd.Function):
    """Reads a tile. The last tile makes the input's gradient, and each earlier one adds to it."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, where: Index) -> tuple[Tensor, Tensor]:
        ctx.set_materialize_grads(False)
        ctx.where, ctx.shape = where, x.shape
        return x.view_as(x), x[where]

    @staticmethod
    def backward(ctx: Any, total: Tensor | None, own: Tensor | None) -> tuple[Tensor | None, None]:
        if own is not None:
            total = own.new_zeros(ctx.shape) if total is None else total
            total[ctx.where] += own
        return total, None


class _Write(torch.autograd.Function):
    """Writes a tile. No place is written twice, so the gradient passes on without being zeroed."""

    @staticmethod
    def forward(ctx: Any, whole: Tensor, part: Tensor, where: Index) -> Tensor:
        ctx.where, whole[where] = where, part
        ctx.mark_dirty(whole)
        return whole

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        return gradient, gradient[ctx.where], None
