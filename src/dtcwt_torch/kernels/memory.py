"""Makes a tensor safe to hand to code that reads its memory."""

import torch
from torch import Tensor

from .._torch_private import functorch_active, is_lazy_zero, under_dispatch_mode
from .tracing import tracing


def is_readable(x: Tensor) -> bool:
    """Whether looking at the values of x neither waits for a device nor upsets a tracer."""
    if tracing() or functorch_active() or under_dispatch_mode():
        return False
    return x.is_cpu and type(x) in (Tensor, torch.nn.Parameter)


def dense(x: Tensor) -> Tensor:
    """x with its values in memory, in order. torch negates lazily, and has zeros with no memory."""
    if x.is_neg() or is_lazy_zero(x):
        return x.clone(memory_format=torch.contiguous_format)
    x = x.contiguous()
    # Sharded training frees storage under live tensors, and DLPack does not say how much there is.
    if x.nbytes and x.untyped_storage().nbytes() < x.nbytes + x.storage_offset() * x.itemsize:
        raise ValueError(f"a tensor of shape {tuple(x.shape)} is larger than its storage")
    return x
