"""How a signal is extended before its stage, and how many of the outputs are kept."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..._torch import Shape
from ...backends.constants import constant
from ..indexing import mirrored

# Which of the stage's planes each band is. Planes count highpasses, the last axis fastest.
BAND_PLANES = {1: (1,), 2: (2, 1, 3)}
# The modes whose border the stage itself makes.
_STAGE_MODES = ("zero", "periodization")


class Axis(NamedTuple):
    """`size` samples, from position `before` of `total`, give `kept` coefficients.

    `mode` is PyWavelets' name for what stands around them.
    """

    dim: int
    size: int
    before: int
    total: int
    kept: int
    mode: str

    def samples(self, device: torch.device) -> Tensor:
        """The sample at each position, in any mode but "zero"."""
        return _samples(self.size, self.before, self.total, self.mode, device)


Extension = tuple[Axis, ...]


def totals(extension: Extension) -> Shape:
    return tuple([axis.total for axis in extension])


def inside(x: Tensor, extension: Extension) -> Tensor:
    """The signal within an extended one."""
    for axis in extension:
        x = x.narrow(axis.dim, axis.before, axis.size)
    return x


@constant
def _samples(size: int, before: int, total: int, mode: str, device: torch.device) -> Tensor:
    position = torch.arange(-before, total - before, device=device)
    if mode == "periodization":
        return position.clamp(max=size - 1)
    if mode == "periodic":
        return position % size
    return mirrored(position, size, repeats_edge=mode == "symmetric")


def extension_of(mode: str, lengths: Shape, size: Sequence[int]) -> Extension:
    """For filters of these lengths, and a signal of this size."""
    axes = []
    for dim, (n, taps) in enumerate(zip(size, lengths, strict=True), start=-len(size)):
        kept = (n + 1 if mode == "periodization" else n + taps - 1) // 2
        before = 0 if mode in _STAGE_MODES else taps - 2
        axes.append(Axis(dim, n, before, 2 * kept + before + before % 2, kept, mode))
    return tuple(axes)


def band_size(mode: str, lengths: Shape, size: Sequence[int]) -> Shape:
    return tuple([axis.kept for axis in extension_of(mode, lengths, size)])


def both(
    outputs: Sequence[Tensor], wanted: tuple[bool, bool]
) -> tuple[Tensor | None, Tensor | None]:
    """The lowpass and the bands, with None for one that is not among the outputs."""
    return outputs[0] if wanted[0] else None, outputs[-1] if wanted[1] else None


def leading_shape(outputs: Sequence[Tensor], axes: int, wanted: tuple[bool, bool]) -> Shape:
    return tuple(outputs[0].shape[: -axes - (not wanted[0])])
