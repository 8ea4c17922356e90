"""The filters and the border of a real DWT, and the sizes that they give."""

import itertools
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .._cache import cached
from .._torch import Shape
from ..filters._taps import Taps

# Whether each output is wanted: the lowpass, and then each level's bands.
Wanted = tuple[bool, ...]

MODES = (
    *("zero", "constant", "symmetric", "reflect", "periodic"),
    *("smooth", "antisymmetric", "antireflect", "periodization"),
)
# Periodization repeats the last sample of an odd axis. Its inverse drops that sample, and so is the
# adjoint of a mode that puts a zero there.
ZERO_PERIODIZATION = "zero periodization"
UNDECIMATED = "undecimated"
_HALVING = ("periodization", ZERO_PERIODIZATION)
# A channel's number has a bit for each axis, the last lowest, which is 1 for the highpass. By
# number of axes, these are the channels of a level's bands, in order.
BAND_CHANNELS = {1: (1,), 2: (2, 1, 3), 3: (1, 2, 3, 4, 5, 6, 7)}


class AxisFilters(NamedTuple):
    """The filters along one axis, in sample order: tap k multiplies x[2 i + start + k]."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    start: int

    @property
    def taps(self) -> list[tuple[float, ...]]:
        """The lowpass and the highpass, padded to an even length."""
        return [(*taps, *[0.0] * (len(taps) % 2)) for taps in (self.low, self.high)]


@dataclass(frozen=True, eq=False)
class RealBank:
    """The filters of a real DWT along each axis, and its border mode.

    With `is_stacked` there is one level, whose one output has the lowpass ahead of the bands.
    """

    filters: tuple[AxisFilters, ...]
    mode: str
    is_stacked: bool

    @property
    def axes(self) -> int:
        return len(self.filters)

    def levels(self, wanted: Wanted) -> Wanted:
        """Whether each level's bands are an output."""
        return (True,) if self.is_stacked else wanted[1:]

    def sizes(self, size: Sequence[int], levels: int) -> list[Shape]:
        """The size of the signal, and then of each level."""
        sizes = [tuple(size)]
        for _ in range(levels):
            pairs = zip(sizes[-1], self.filters, strict=True)
            sizes.append(tuple([band_length(n, len(f.low), self.mode) for n, f in pairs]))
        return sizes

    def output_shapes(self, shape: Sequence[int], wanted: Wanted) -> list[Shape]:
        leading, count = tuple(shape[: -self.axes]), 2**self.axes
        _, *sizes = self.sizes(shape[-self.axes :], len(self.levels(wanted)))
        if self.is_stacked:
            return [(*leading, count, *sizes[0])]
        bands = [(*leading, *([count - 1] if self.axes > 1 else []), *size) for size in sizes]
        return list(itertools.compress([(*leading, *sizes[-1]), *bands], wanted))

    def leading_shape(self, first_output: Sequence[int], wanted: Wanted) -> Shape:
        """The signal's leading axes, from the shape of the first output."""
        has_channels = self.is_stacked or (self.axes > 1 and not wanted[0])
        return tuple(first_output[: -self.axes - has_channels])


def band_length(length: int, taps: int, mode: str) -> int:
    """The number of coefficients in each band of one level, for an input of this length."""
    if mode == UNDECIMATED:
        return length
    return (length + 1 if mode in _HALVING else length + taps - 1) // 2


def largest_signal(count: int, taps: int, mode: str) -> int:
    """The greatest length whose `band_length` is `count`."""
    if mode == UNDECIMATED:
        return count
    return 2 * count if mode in _HALVING else 2 * count - taps + 2


def bank_text(
    filters: Sequence[tuple[Taps, Taps]], mode: str, inverse: bool, is_stacked: bool = False
) -> str:
    """Write a `RealBank` as text, from PyWavelets' lowpass and highpass along each axis.

    The filters are those for analysis, or with `inverse` those for synthesis.
    """
    values = tuple([(low.tobytes(), high.tobytes()) for low, high in filters])
    return _text(values, mode, inverse, is_stacked)


@cached  # Some programs make their layer on every call.
def _text(values: tuple[tuple[bytes, bytes], ...], mode: str, inverse: bool, stacked: bool) -> str:
    axes = []
    for pair in values:
        low, high = [memoryview(taps).cast("d").tolist()[:: 1 if inverse else -1] for taps in pair]
        # An undecimated inverse reconstructs each sample twice, once for each shift.
        gain = 0.5 if inverse and mode == UNDECIMATED else 1.0
        axes.append(
            [[gain * t for t in low], [gain * t for t in high], start_of(len(low), mode, inverse)]
        )
    return json.dumps([axes, border_of(mode, inverse), stacked], separators=(",", ":"))


def start_of(taps: int, mode: str, inverse: bool) -> int:
    """Return the `AxisFilters.start` that aligns the coefficients as PyWavelets does."""
    origin = (taps + inverse) // 2 if mode in ("periodization", UNDECIMATED) else 1
    return origin + 1 - taps


def border_of(mode: str, inverse: bool) -> str:
    """Return the border mode of the forward bank, or of the bank whose adjoint is the inverse.

    An inverse drops what lies beyond the signal, so it is the adjoint of a border of zeros.
    """
    if not inverse or mode == UNDECIMATED:
        return mode
    return ZERO_PERIODIZATION if mode == "periodization" else "zero"


@cached
def parsed_bank(text: str) -> RealBank:
    axes, mode, is_stacked = json.loads(text)
    filters = [AxisFilters(tuple(low), tuple(high), start) for low, high, start in axes]
    return RealBank(tuple(filters), mode, is_stacked)
