"""The correction that turns the adjoint of a plan with a symmetric border into its inverse.

Along each axis it multiplies by inv(AᵀA), where A is that axis's plan in 1D. That changes only some
samples at each end; see `plans/gram.py`. The matrix is symmetric, so the map is its own adjoint.

The signal is (..., *size), and so is the one output. The one setting has the text of A for each
axis. There is only a reference, which costs little more than a copy.
"""

import math

from torch import Tensor

from ...common.linear import LinearOp
from . import reference

CORRECTION = LinearOp(
    ("correct_border", "correct_border_adjoint"),
    axes=len,
    shapes=lambda shape, plans: [shape],
    flops=lambda shape, plans: math.prod(shape),
    reference=reference,
)


def corrected(x: Tensor, plans: tuple[str, ...]) -> Tensor:
    return CORRECTION.analyse(x, plans)[0]
