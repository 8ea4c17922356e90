"""The magnitude of coefficients, whose last axis has their one or two parts."""

from torch import Tensor

from ..ops.fused import fused
from ..ops.shrinkage import reference as spellings
from ..ops.table import fused_kernels


def magnitude(parts: Tensor, bias: float = 0.0) -> Tensor:
    """`spellings.magnitude`, by a fused kernel where there is one."""
    kernels = None if bias or parts.shape[-1] == 1 else fused_kernels(parts)
    if kernels is None:
        return spellings.magnitude(parts, bias)
    return fused(kernels.magnitude(), lambda z: [spellings.magnitude(z)], parts)[0]
