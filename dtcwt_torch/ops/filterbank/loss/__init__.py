"""For each plane, the sum over a plan's outputs of weight * mean(mask * |a - b|^p).

a and b are the magnitudes, or the real output, of two signals (..., *size). With one signal, b is
0. After the signals there may be a mask (..., *its size) for each output. The result is (...). The
settings are the plan's text, each output's weight, p, whether only the real part of each band
counts, times sqrt(2), and the number of signals.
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
