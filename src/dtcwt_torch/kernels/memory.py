"""Makes a tensor safe to hand to code that reads its memory."""

import torch
from torch import Tensor


def dense(x: Tensor) -> Tensor:
    """x with its values in memory, in order. torch negates lazily, and has zeros with no memory."""
    if x.is_neg() or x._is_zerotensor():
        return x.clone(memory_format=torch.contiguous_format)
    x = x.contiguous()
    # Sharded training frees storage under live tensors, and DLPack does not say how much there is.
    if x.nbytes and x.untyped_storage().nbytes() < x.nbytes + x.storage_offset() * x.itemsize:
        raise ValueError(f"a tensor of shape {tuple(x.shape)} is larger than its storage")
    return x
