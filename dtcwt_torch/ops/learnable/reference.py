"""A plan whose taps are a tensor, which gradients reach.

The plan's own taps say only which are in use: one that is 0 there stays 0.
"""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor

from ..._torch import Shape
from ..._torch.modes import Mode, current_mode
from ..filterbank import reference as conv
from ..filterbank.plan import parsed
from ..fused import fused
from ..table import fused_kernels

# These operators decompose into what they call. They only hide the plan from dynamo.
_library = torch.library.Library("dtcwt_torch", "FRAGMENT")
_library.define("analyse_with_taps(str plan, Tensor x, Tensor taps) -> Tensor[]")
_library.define(
    "synthesise_with_taps(str plan, Tensor[] outputs, SymInt[] size, Tensor taps) -> Tensor"
)


def analyse(text: str, x: Tensor, taps: Tensor) -> Sequence[Tensor]:
    """For a plan of one stage."""
    if torch.compiler.is_dynamo_compiling():
        return torch.ops.dtcwt_torch.analyse_with_taps(text, x, taps)
    plan = parsed(text)

    def by_convolution(x: Tensor, taps: Tensor) -> list[Tensor]:
        return [y.to(x.dtype) for y in conv.analysis(plan, _beyond_tf32(x), taps)]

    kernels = fused_kernels(x, taps)
    if kernels is None or kernels.learned is None:
        return by_convolution(x, taps)
    return fused(kernels.learned(plan, x.shape[-plan.axes :], False), by_convolution, x, taps)


def synthesise(text: str, outputs: Sequence[Tensor], size: Shape, taps: Tensor) -> Tensor:
    if torch.compiler.is_dynamo_compiling():
        return torch.ops.dtcwt_torch.synthesise_with_taps(text, outputs, size, taps)
    plan = parsed(text)

    def by_convolution(*inputs: Tensor) -> list[Tensor]:
        exact = [_beyond_tf32(output) for output in inputs[:-1]]
        return [conv.synthesis(plan, exact, tuple(size), inputs[-1]).to(inputs[0].dtype)]

    kernels = fused_kernels(*outputs, taps)
    if kernels is None or kernels.learned is None:
        return by_convolution(*outputs, taps)[0]
    return fused(kernels.learned(plan, size, True), by_convolution, *outputs, taps)[0]


def _beyond_tf32(x: Tensor) -> Tensor:
    """Autograd's own convolution backward obeys the global TF32 flag, which float64 escapes."""
    return x.double() if x.is_cuda and current_mode() is not Mode.EXPORT else x


for key in ("CompositeImplicitAutograd", "FuncTorchBatchedDecomposition"):
    _library.impl("analyse_with_taps", analyse, key)
    _library.impl("synthesise_with_taps", synthesise, key)
