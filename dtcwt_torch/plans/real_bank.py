"""The filters and the border of a real DWT, and the sizes that they give."""

import itertools
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .._cache import cached
from .._torch import Shape
from ..filters._taps import Taps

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
# A level's channels count highpasses in binary, the last axis fastest. These are its bands.
BAND_CHANNELS = {1: (1,), 2: (2, 1, 3), 3: (1, 2, 3, 4, 5, 6, 7)}


class AxisFilters(NamedTuple):
    """Along one axis, in the order of the samples: tap k multiplies x[2 i + start + k]."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    start: int

    @property
    def taps(self) -> list[tuple[float, ...]]:
        """Both, padded to an even length."""
        return [(*taps, *[0.0] * (len(taps) % 2)) for taps in (self.low, self.high)]


@dataclass(frozen=True, eq=False)
class RealBank:
    """With `is_stacked` there is one level, whose one output has the lowpass ahead of the bands."""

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
        """The signal's, and then each level's."""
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
        bands = [(*leading, *[count - 1] * (self.axes > 1), *size) for size in sizes]
        return list(itertools.compress([(*leading, *sizes[-1]), *bands], wanted))

    def leading_shape(self, first_output: Sequence[int], wanted: Wanted) -> Shape:
        has_channels = self.is_stacked or (self.axes > 1 and not wanted[0])
        return tuple(first_output[: -self.axes - has_channels])


def band_length(length: int, taps: int, mode: str) -> int:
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
    """From PyWavelets' lowpass and highpass along each axis: for analysis, or for the `inverse`."""
    values = tuple([(low.tobytes(), high.tobytes()) for low, high in filters])
    return _text(values, mode, inverse, is_stacked)


@cached  # Some programs make their layer on every call.
def _text(values: tuple[tuple[bytes, bytes], ...], mode: str, inverse: bool, stacked: bool) -> str:
    axes = []
    for pair in values:
        low, high = [memoryview(taps).cast("d").tolist()[:: 1 if inverse else -1] for taps in pair]
        # Each sample is made twice over by an undecimated inverse, once for each shift.
        gain = 0.5 if inverse and mode == UNDECIMATED else 1.0
        axes.append(
            [[gain * t for t in low], [gain * t for t in high], start_of(len(low), mode, inverse)]
        )
    return json.dumps([axes, border_of(mode, inverse), stacked], separators=(",", ":"))


def start_of(taps: int, mode: str, inverse: bool) -> int:
    """`Filters.start`, as PyWavelets aligns its coefficients."""
    origin = (taps + inverse) // 2 if mode in ("periodization", UNDECIMATED) else 1
    return origin + 1 - taps


def border_of(mode: str, inverse: bool) -> str:
    """An inverse drops what lies beyond the signal, so it is the adjoint of a border of zeros."""
    if not inverse or mode == UNDECIMATED:
        return mode
    return ZERO_PERIODIZATION if mode == "periodization" else "zero"


@cached
def parsed_bank(text: str) -> RealBank:
    axes, mode, is_stacked = json.loads(text)
    filters = [AxisFilters(tuple(low), tuple(high), start) for low, high, start in axes]
    return RealBank(tuple(filters), mode, is_stacked)
