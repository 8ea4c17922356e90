"""The kernels that are not yet operations."""

import functools
from types import SimpleNamespace
from typing import Any

from torch import Tensor

from ..backends import choice
from ..backends.triton.program import target_of
from .fused import suits_kernels
from .scattering import cpu as native_plans
from .scattering.triton import programs as graphs


def fused_kernels(*inputs: Tensor) -> Any:
    x = inputs[0]
    if not suits_kernels(inputs) or not x.numel() or any(y.device != x.device for y in inputs):
        return None
    backend = choice.choose(x, choice.request(x))
    if backend is choice.TORCH:
        return None
    is_native, target = backend is choice.NATIVE, target_of(x.device, x.dtype, backend.self_checks)

    def either(native: Any, triton: Any) -> Any:
        return native if is_native else functools.partial(triton, target)

    return SimpleNamespace(
        graph=either(native_plans.GraphKernel, graphs.GraphKernel),
        pads_graphs=is_native,
    )
