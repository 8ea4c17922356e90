"""How large each level of a transform is, and the padding that keeps the strides whole.

Methods that describe a level's output count levels from 1, the finest. Those that describe its
input take `done`, the number of levels that have run before it.
"""

import math
from collections.abc import Sequence

from .._torch import Shape
from .real_bank import band_length, largest_signal

# For each axis, the samples before a signal and after it.
Margins = tuple[tuple[int, int], ...]


class Sizes:
    """The level sizes of a transform whose input to each level must be a multiple of its stride.

    Attributes:
        first_stride: The input samples for each coefficient of level 1, along an axis.
        ratio: The factor by which the stride grows from each level to the next. Along an axis, a
            level's lowpass has two samples for each coefficient.
    """

    decimates = True

    def __init__(self, first_stride: int = 2, ratio: int = 2) -> None:
        self.first_stride, self.ratio = first_stride, ratio

    def stride(self, level: int) -> int:
        """The input samples for each coefficient of a level."""
        return self.first_stride * self.ratio ** (level - 1)

    def band(self, size: Sequence[int], level: int) -> Shape:
        stride = self.stride(level)
        return tuple([(n + stride - 1) // stride for n in size])

    def lowpass(self, size: Sequence[int], level: int) -> Shape:
        """The size of the lowpass after a level. Level 0 is the signal itself."""
        return tuple([2 * n for n in self.band(size, level)] if level else size)

    def signal(self, lowpass: Shape, bands: Sequence[Shape | None]) -> Shape:
        """Infer a signal's size from its finest coefficients, assuming that it had no padding."""
        for level, band in enumerate(bands, start=1):
            if band is not None:
                return tuple([max(n, 1) * self.stride(level) for n in band])
        if not bands:
            return lowpass
        return tuple([max(n // 2, 1) * self.stride(len(bands)) for n in lowpass])

    def runs(self, size: Sequence[int], levels: int, keep_lowpasses: bool) -> list[tuple[int, int]]:
        """Group the levels into runs, (first, end) counted from 0, that can each be one call.

        A run pads only its input, and gives only its last lowpass.
        """
        starts = [
            done
            for done in range(levels)
            if done == 0 or keep_lowpasses or self._needs_padding(size, done)
        ]
        return list(zip(starts, [*starts, levels][1:], strict=True))

    def padded_size(self, size: Sequence[int], done: int) -> Shape:
        """The size that the next level's input is padded to, after `done` levels."""
        return rounded_up(size, 2 * self.ratio if done else self.first_stride)

    def offset(self, length: int, level: int) -> int:
        """How many samples a level's grid is shifted from where its filters alone put it."""
        return 0

    def _needs_padding(self, size: Sequence[int], done: int) -> bool:
        lowpass = self.lowpass(size, done)
        return self.padded_size(lowpass, done) != lowpass


class AnySizes(Sizes):
    """The level sizes of a transform whose kernels take any size, so that it needs no padding."""

    def padded_size(self, size: Sequence[int], done: int) -> Shape:
        return tuple(size)

    def _needs_padding(self, size: Sequence[int], done: int) -> bool:
        return False


class KingsburySizes(AnySizes):
    """The DT-CWT's sizes. A later level pads an odd count of coefficients, a sample at each end."""

    def offset(self, length: int, level: int) -> int:
        return -sum([2 ** (j - 1) for j in range(1, level) if self.band((length,), j)[0] % 2])


class UndecimatedSizes(AnySizes):
    """Sizes that all equal the signal's. `stride` still says how wide a level's wavelets are."""

    decimates = False

    def band(self, size: Sequence[int], level: int) -> Shape:
        return tuple(size)

    def lowpass(self, size: Sequence[int], level: int) -> Shape:
        return tuple(size)

    def signal(self, lowpass: Shape, bands: Sequence[Shape | None]) -> Shape:
        return lowpass


class UndecimatedTreeSizes(UndecimatedSizes):
    """The sizes of an undecimated dual tree, in which each level is centred on the one before."""

    def offset(self, length: int, level: int) -> int:
        return 1 - self.stride(level) // 2


class DwtSizes(AnySizes):
    """The real DWT's sizes.

    Most modes keep every coefficient that sees the signal, so a band is over half its input's size.
    """

    def __init__(self, taps: int, mode: str) -> None:
        super().__init__()
        self.taps, self.mode = taps, mode

    def band(self, size: Sequence[int], level: int) -> Shape:
        for _ in range(level):
            size = [band_length(n, self.taps, self.mode) for n in size]
        return tuple(size)

    def lowpass(self, size: Sequence[int], level: int) -> Shape:
        return self.band(size, level)

    def signal(self, lowpass: Shape, bands: Sequence[Shape | None]) -> Shape:
        known = [(j, band) for j, band in enumerate(bands, start=1) if band is not None]
        level, size = known[0] if known else (len(bands), lowpass)
        for _ in range(level):
            size = tuple([max(largest_signal(n, self.taps, self.mode), 1) for n in size])
        return size


def fft_flops(shape: Sequence[int], axes: int) -> int:
    """Estimate the FLOPs of complex FFTs over an array's last axes, by the usual 5 n log2(n)."""
    return 5 * math.prod(shape) * int(math.prod(shape[-axes:])).bit_length()


def rounded_up(size: Sequence[int], multiple: int) -> Shape:
    return tuple([(n + multiple - 1) // multiple * multiple for n in size])


def padded_shape(shape: Sequence[int], margins: Margins, multiple: int) -> Shape:
    """The shape with margins on its last axes, each then extended to a multiple of `multiple`.

    The margin before an axis does not count towards the multiple.
    """
    each = zip(shape[-len(margins) :], margins, strict=True)
    size = [
        before + (n + after + multiple - 1) // multiple * multiple for n, (before, after) in each
    ]
    return (*shape[: -len(margins)], *size)
