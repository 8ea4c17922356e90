"""Makes a tensor safe to hand to code that reads its memory."""

import torch
from torch import Tensor

from .._torch import private
from .._torch.modes import tracing

PLAIN_TYPES = frozenset([Tensor, torch.nn.Parameter])


def is_plain(*tensors: Tensor) -> bool:
    """Whether a kernel may read their memory: they have some, and no tracer is recording."""
    if tracing() or private.functorch_active() or private.under_tracing_mode():
        return False
    # The batched tensors of is_grads_batched and vectorize=True have no memory to read.
    return all(type(x) in PLAIN_TYPES and private.has_storage(x) for x in tensors)


def is_readable(x: Tensor) -> bool:
    """Whether looking at its values neither waits for a device nor upsets a tracer."""
    return is_plain(x) and x.is_cpu and not private.under_dispatch_mode()


def dense(x: Tensor) -> Tensor:
    """x with its values in memory, in order."""
    return in_memory(x.contiguous())


def in_memory(x: Tensor) -> Tensor:
    """x with its values in memory. torch negates lazily, and has zeros with no memory."""
    if x.is_neg() or private.is_lazy_zero(x):
        return x.clone(memory_format=torch.contiguous_format)
    if x.is_contiguous():
        span = x.numel()
    else:
        span = 1 + sum([(n - 1) * stride for n, stride in zip(x.shape, x.stride(), strict=True)])
    # Sharded training frees storage under live tensors, and DLPack does not say how much there is.
    if span and x.untyped_storage().nbytes() < (x.storage_offset() + span) * x.itemsize:
        raise ValueError(f"a tensor of shape {tuple(x.shape)} is larger than its storage")
    return x
