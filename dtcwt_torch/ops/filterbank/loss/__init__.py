"""The wavelet loss: for each plane, the sum over outputs of weight * mean(mask * |a - b|^p).

a and b are one output of a plan for each of two signals (..., *size): the magnitudes of a complex
output, or the values of a real one. With one signal, b is 0. The signals may be followed by a mask
(..., *output size) for each output. The result is (...).

The settings are the plan's text, each output's weight, p, whether each band is replaced by sqrt(2)
times its real part, and the number of signals.
"""

from ....plans.plan import parsed
from ...common.reduction import ReductionOp
from . import cpu, reference, triton

LOSS = ReductionOp(
    "wavelet_loss",
    shapes=lambda shapes, text, *_: [shapes[0][: -parsed(text).axes]],
    flops=lambda shapes, text, *rest: rest[-1] * parsed(text).flops(shapes[0]),
    reference=reference.forward,
    native=cpu,
    triton=triton,
)
