"""A plan whose taps are a tensor, run as convolutions so that gradients reach the taps."""

from collections.abc import Sequence

import torch
from torch import Tensor

from . import conv
from .plan import Shape, parsed

# These operators decompose into what they call. They only hide the plan from dynamo.
_library = torch.library.Library("dtcwt_torch", "FRAGMENT")
_library.define("analyse_with_taps(str plan, Tensor x, Tensor taps) -> Tensor[]")
_library.define(
    "synthesise_with_taps(str plan, Tensor[] outputs, SymInt[] size, Tensor taps) -> Tensor"
)


def analyse(text: str, x: Tensor, taps: Tensor) -> Sequence[Tensor]:
    if torch.compiler.is_dynamo_compiling():
        return torch.ops.dtcwt_torch.analyse_with_taps(text, x, taps)
    return [y.to(x.dtype) for y in conv.analyse(parsed(text), _beyond_tf32(x), taps)]


def synthesise(text: str, outputs: Sequence[Tensor], size: Shape, taps: Tensor) -> Tensor:
    if torch.compiler.is_dynamo_compiling():
        return torch.ops.dtcwt_torch.synthesise_with_taps(text, outputs, size, taps)
    exact = [_beyond_tf32(output) for output in outputs]
    return conv.synthesise(parsed(text), exact, tuple(size), taps).to(outputs[0].dtype)


def _beyond_tf32(x: Tensor) -> Tensor:
    """Autograd's own convolution backward obeys the global TF32 flag, which float64 escapes."""
    return x.double() if x.is_cuda and not torch.compiler.is_exporting() else x


for key in ("CompositeImplicitAutograd", "FuncTorchBatchedDecomposition"):
    _library.impl("analyse_with_taps", analyse, key)
    _library.impl("synthesise_with_taps", synthesise, key)
