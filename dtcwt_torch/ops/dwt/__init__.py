"""One level of the real DWT, with PyWavelets' sizes and borders, as a stage of the filter bank.

The stage's two trees are the lowpass and the highpass. The signal is first extended until the stage
makes every coefficient, and any that it makes beyond those are dropped. The inverse is the adjoint
of such a level with the synthesis filters reversed.

The signal is (..., *size). The outputs are the lowpass, and bands (..., 2^axes - 1, *size / 2). The
settings are those of a `DwtLevel`, and then whether each of the two is an output.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from torch import Tensor

from ..._torch import Shape
from ...backends.cache import cached
from ...filters._taps import Taps
from ..filterbank.plan import Bank, Plan, Stage, Subband, Tree, parsed
from ..linear import LinearOp
from . import cpu, reference, triton
from .extension import band_size

# The plan's text, the mode, and the number of taps along each axis.
DwtLevel = tuple[str, str, Shape]


def _shapes(
    shape: Shape, text: str, mode: str, lengths: Shape, wanted: tuple[bool, bool]
) -> list[Shape]:
    leading, size = shape[: -len(lengths)], band_size(mode, lengths, shape[-len(lengths) :])
    shapes = (*leading, *size), (*leading, 2 ** len(lengths) - 1, *size)
    return list(itertools.compress(shapes, wanted))


DWT = LinearOp(
    ("dwt_analyse", "dwt_synthesise"),
    axes=lambda text, mode, lengths, wanted: len(lengths),
    shapes=_shapes,
    flops=lambda shape, text, *_: parsed(text).flops(shape),
    reference=reference,
    native=cpu,
    triton=triton,
)


def level_of(filters: Sequence[tuple[Taps, Taps]], mode: str, inverse: bool) -> DwtLevel:
    """From the lowpass and highpass along each axis. The synthesis filters come reversed."""
    return _level(tuple([(low.tobytes(), high.tobytes()) for low, high in filters]), mode, inverse)


@cached  # Some programs make their layer on every call.
def _level(values: tuple[tuple[bytes, bytes], ...], mode: str, inverse: bool) -> DwtLevel:
    filters = [(np.frombuffer(low), np.frombuffer(high)) for low, high in values]
    banks = []
    for low, high in filters:
        middle = (len(low) + inverse) // 2
        origin = {"zero": 1, "periodization": middle}.get(mode, len(low) - 1)
        banks.append(Bank.of(2, [(Tree(low, origin), Tree(high, origin))]))
    subband = Subband((0,) * len(banks), 1)
    stage = Stage(0, tuple(banks), (subband,), "periodic" if mode == "periodization" else "zero")
    return Plan((stage,), (1,), (0,), True).text, mode, tuple([len(low) for low, _ in filters])


def split(level: DwtLevel, x: Tensor) -> Sequence[Tensor]:
    return DWT.analyse(x, *level, (True, True))


def merge(level: DwtLevel, lowpass: Tensor, bands: Tensor, counts: Shape) -> Tensor:
    """The adjoint of `split`, for the largest signal that gives so many coefficients."""
    _, mode, lengths = level
    excess = [0 if mode == "periodization" else taps - 2 for taps in lengths]
    size = [2 * count - extra for count, extra in zip(counts, excess, strict=True)]
    if min(size) < 1:
        raise ValueError(
            f"coefficients of size {tuple(counts)} are too few for filters of {lengths} taps in "
            "this mode; give the inverse the wave and mode of the forward transform"
        )
    return DWT.synthesise([lowpass, bands], size, *level, (True, True))
