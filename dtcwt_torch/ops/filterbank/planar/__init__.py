"""One level of the filter bank, with every output as real planes of one tensor.

The signal is (..., *size), and the one output is (..., planes, *(size / 2)): each tree of the
lowpass, and then the real and the imaginary part of each band. The one setting is the plan's text.
"""

from ....plans.plan import parsed
from ...common.linear import LinearOp
from .. import FILTERBANK
from . import cpu, reference, triton

PLANAR = LinearOp(
    ("planar_analyse", "planar_synthesise"),
    axes=FILTERBANK.axes,
    shapes=lambda shape, text: [parsed(text).planar_shape(shape)],
    flops=FILTERBANK.flops,
    reference=reference,
    native=cpu,
    triton=triton,
)
