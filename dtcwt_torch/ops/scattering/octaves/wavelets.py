"""Several wavelets to the octave, and the frequencies that each keeps.

The bands' centres rise geometrically. Each response falls from 1 at its centre to 0 at its
neighbours', as Meyer's wavelet does, so their squares add up to 1.
"""

import itertools
import math

import torch
from torch import Tensor

from ...._cache import cached_for_compiler

# A level's stride, and the centres of its bands with one neighbour at each end.
Octave = tuple[int, tuple[float, ...]]
# The longest wavelets have faded within this many pooling windows of their middle.
_BORDER_WINDOWS = 2
# Numbers with only small factors, for which FFTs are quick.
_FAST_SIZES = tuple(sorted(n << k for n in (1, 3, 5, 7, 9, 15, 21, 25, 27, 45) for k in range(32)))


@cached_for_compiler
def octaves(levels: int, per_octave: int) -> tuple[Octave, ...]:
    """Return each level's stride and centre frequencies, finest first.

    An octave has fewer bands where more would make their wavelets longer than a pooling window.
    """
    counts = [min(per_octave, 2 ** (levels - level)) for level in range(1, levels + 1)]
    centres = [
        [2 ** ((k + 0.5) / count - level - 1) for k in range(count)]
        for level, count in enumerate(counts, start=1)
    ]
    # Above the highest band is its own mirror image, beyond Nyquist.
    above, found = 1 - centres[0][-1], []
    for level, own in enumerate(centres, start=1):
        below = centres[level][-1] if level < levels else 2 ** (-levels - 1.5)
        points = (below, *own, above)
        widest = max([high - low for low, high in zip(points, points[2:], strict=False)])
        found.append((min(2 ** math.floor(-math.log2(widest)), 2**levels), points))
        above = own[0]
    return tuple(found)


@cached_for_compiler
def groups(levels: int, per_octave: int) -> tuple[tuple[int, int], ...]:
    """Return each stride, and how many bands have it."""
    by_stride = itertools.groupby(octaves(levels, per_octave), key=lambda octave: octave[0])
    return tuple([(stride, sum(len(p) - 2 for _, p in own)) for stride, own in by_stride])


def extension(length: int, levels: int, periodic: bool) -> tuple[int, int]:
    """Return how many mirrored samples go before a signal, and its length extended at both ends.

    A periodic signal gets none, and its length is given as 0, since it may be symbolic.
    """
    window = 2**levels
    if periodic:
        return 0, 0
    return _BORDER_WINDOWS * window, window * _fast_size(length // window + 2 * _BORDER_WINDOWS)


def _fast_size(least: int) -> int:
    """Return the first length from `least` on for which an FFT is quick.

    It only compares `least`, so one compiled graph serves all the lengths with the same answer.
    """
    for number in _FAST_SIZES:
        if least <= number:
            return number
    return least


def responses(
    levels: int, per_octave: int, total: int, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Return the frequencies that each band keeps, and their complex weights, band after band."""
    kept, weights = [], []
    for stride, points in octaves(levels, per_octave):
        centres = torch.tensor(points, dtype=torch.float64, device="cpu").unsqueeze(1)
        below, centre, above = centres[:-2], centres[1:-1], centres[2:]
        # Only magnitudes are wanted, so a band may start at any frequency.
        bins = (below * total).ceil() + torch.arange(total // stride, device="cpu")
        frequency = bins / total
        rising = (frequency - below) / (centre - below)
        falling = (above - frequency) / (above - centre)
        ramp = torch.minimum(rising, falling).clamp(0, 1)
        gain = torch.sin(math.pi / 2 * ramp.square() * (3 - 2 * ramp))
        # Wavelets of unit energy, each in the middle of the samples that it stands for.
        gain = gain * ((above - below) / 2 * stride).rsqrt()
        angle = math.pi * frequency * (stride - 1)
        kept.append(bins.long().flatten() % total)
        weights.append(torch.stack([gain * angle.cos(), gain * angle.sin()], -1).flatten(0, 1))
    return torch.cat(kept).to(device), torch.cat(weights).to(dtype).to(device)
