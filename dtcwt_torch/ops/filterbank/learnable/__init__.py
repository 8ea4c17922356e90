"""One stage of the filter bank whose taps are a tensor, which gradients reach.

The last input stands for `Bank.taps`. The plan's own taps say only which are in use: one that is 0
there stays 0, and tree 1 must be tree 0 reversed. The one setting is the plan's text, and
synthesis also takes the signal's size.
"""

from collections.abc import Sequence

from torch import Tensor

from ...._torch import Shape
from ...common.base import FusedOp
from .. import FILTERBANK
from . import cpu, reference, triton


def _counted_as(direction: FusedOp, name: str) -> FusedOp:
    """Make an operation with the shapes and FLOP count of one direction of the filter bank."""
    return FusedOp(
        name,
        shapes=lambda shapes, *settings: direction.shapes(shapes[:-1], *settings),
        flops=lambda shapes, *settings: direction.flops(shapes[:-1], *settings),
        reference=reference.forward,
        native=cpu,
        triton=triton,
        parameters=1,
    )


ANALYSIS = _counted_as(FILTERBANK.analysis, "learnable_analyse")
SYNTHESIS = _counted_as(FILTERBANK.synthesis, "learnable_synthesise")


def analyse(text: str, x: Tensor, taps: Tensor) -> Sequence[Tensor]:
    return ANALYSIS((x, taps), text)


def synthesise(text: str, outputs: Sequence[Tensor], size: Shape, taps: Tensor) -> Tensor:
    return SYNTHESIS((*outputs, taps), text, size=size)[0]
