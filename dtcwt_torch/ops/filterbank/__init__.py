"""The operation behind every FIR transform: a tree of filter banks, given as a `Plan`.

Along each axis, a stage gives y[branch, tree, n] = sum over k of taps[branch][tree][k] times
x[stride * n + start + k], and then combines the trees into complex bands.

The one setting is the plan's text. The signal is (..., *size), in any floating-point dtype.
"""

from collections.abc import Sequence

from torch import Tensor

from ..._torch import Shape
from ...plans.plan import parsed, pruned
from ..common.linear import LinearOp
from . import cpu, reference, triton

FILTERBANK = LinearOp(
    ("analyse", "synthesise"),
    axes=lambda text: parsed(text).axes,
    shapes=lambda shape, text: parsed(text).output_shapes(shape),
    flops=lambda shape, text: parsed(text).flops(shape),
    pruned=lambda keep, text: (pruned(parsed(text), keep).text,),
    reference=reference,
    native=cpu,
    triton=triton,
)


def analyse(text: str, x: Tensor) -> Sequence[Tensor]:
    """Return the outputs of the plan with this text, in float32 or float64."""
    return FILTERBANK.analysis((x,), text)


def synthesise(text: str, outputs: Sequence[Tensor], size: Shape) -> Tensor:
    """Apply the adjoint of `analyse`, and return a signal of this size."""
    return FILTERBANK.synthesise(outputs, size, text)
