"""The magnitude of coefficients, whose last axis has their one or two parts."""

from torch import Tensor

from ..backends.choice import fused_kernels
from ..ops.base import fused
from ..ops.shrinkage import reference as spellings


def magnitude(parts: Tensor, bias: float = 0.0) -> Tensor:
    """`spellings.magnitude`, by a fused kernel where there is one."""
    kernels = None if bias or parts.shape[-1] == 1 else fused_kernels(parts)
    if kernels is None:
        return spellings.magnitude(parts, bias)
    return fused(kernels.magnitude(), lambda z: [spellings.magnitude(z)], parts)[0]
