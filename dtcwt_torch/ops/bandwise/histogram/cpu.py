"""The band histogram on the CPU. It calls csrc/ops/histogram.h."""

from collections.abc import Sequence

from torch import Tensor

from ....backends import native
from ....backends.native import buffer, empty, shaped
from . import morlet


def forward(inputs: Sequence[Tensor], per_octave: int) -> list[Tensor]:
    return [morlet.shares_by(_counted, inputs[0], inputs[1], per_octave)]


def _counted(parts: Tensor, directions: Tensor, thresholds: Tensor) -> Tensor:
    shares, own = empty(thresholds.shape, parts), thresholds.shape[-2:]
    native.kernels(parts.dtype).band_shares(
        shaped(parts, 1, -1, *parts.shape[-2:]),
        buffer(directions),
        shaped(thresholds, -1, *own),
        shaped(shares, 1, -1, *own),
        native.threads(),
    )
    return shares
