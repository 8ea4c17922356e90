"""The wavelet that a chain of filters makes along one axis: its samples, and where they lie.

A coefficient is the sum of the signal times its wavelet. The input of each filter interleaves the
trees that the one before it made, and the last filter's two trees give `tree 0 + j tree 1`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._cache import cached
from .responses import Sampler, Split, named

Samples = NDArray[np.complex128]
# A wavelet that never reaches zero is sampled over this many strides.
_UNBOUNDED_STRIDES = 64


class FirFilter(NamedTuple):
    """One branch of an FIR bank along one axis.

    y[tree, n] = sum over k of taps[tree][k] * x[stride * n + start + k]. With `trains` the taps are
    learnable, so one that is 0 need not stay so.
    """

    stride: int
    start: int
    taps: tuple[tuple[float, ...], ...]
    trains: bool = False

    @property
    def trees(self) -> int:
        return len(self.taps)

    def spectra(self, length: int) -> Samples:
        """For each tree, the DFT of its first output's weights on a periodic input."""
        weights = np.zeros((length, self.trees))
        places = (self.start + np.arange(len(self.taps[0]))) % length
        np.add.at(weights, places, np.transpose(self.taps))
        return np.fft.fft(weights.T)

    def offsets(self, tree: int) -> list[int]:
        """The positions of the input samples that a tree's first output reads."""
        return [k for k, tap in enumerate(self.taps[tree], self.start) if tap or self.trains] or [0]


class SpectralFilter(NamedTuple):
    """One branch of a frequency-domain level. `wavelet` is a name from `responses.name_of`."""

    stride: int
    trees: int
    wavelet: str
    split: Split

    def spectra(self, length: int) -> Samples:
        responses = Sampler(named(self.wavelet)).by_tree(self.split, length)
        # A convolution multiplies its input by the filter reversed.
        spectra: Samples = np.roll(responses[:, ::-1], 1, 1)
        if self.split.kind != "later":
            return spectra
        # Each tree reads only its own samples, the even ones or the odd.
        return np.tile(spectra, 2) * np.fft.fft(np.eye(2), length)


# FirFilters or SpectralFilters, in the order in which they are applied.
Chain = tuple[Any, ...]


class Moments(NamedTuple):
    """Summary statistics of a wavelet w.

    Attributes:
        energy: The sum of |w|^2.
        square: The sum of w^2: 0 if the real and imaginary parts are orthogonal and equally strong.
        total: The sum of w, which is the response to a constant of 1.
        centre: The mean position, weighted by energy.
        turn: The mean fall of the phase from one sample to the next, in radians.
        frequency: The mean absolute frequency, weighted by energy, in cycles a sample.
    """

    energy: float
    square: complex
    total: complex
    centre: float
    turn: float
    frequency: float


def stride_of(chain: Chain) -> int:
    """The number of signal samples between two of the chain's coefficients."""
    return math.prod(f.stride for f in chain) // math.prod(f.trees for f in chain[:-1])


@cached
def support(chain: Chain, grid_moves: bool) -> tuple[int, int] | None:
    """The first and last samples that coefficient 0 reads, or None if it reads all.

    With `grid_moves`, the input of each later filter may have one value of padding ahead of it,
    which swaps its trees. The result then holds for every length, relative to the shifted grid.
    """
    if any(isinstance(each, SpectralFilter) for each in chain):
        return None
    # For each tree of the latest array, the first and last samples that its first value reads.
    ranges, stride = [(0, 0)], 1
    for each in chain:
        trees, made = len(ranges), []
        paddings = (0, 1) if grid_moves and trees == 2 else (0,)
        for tree in range(each.trees):
            ends = [
                end + (k - padding) // trees * stride + padding * stride // 2
                for padding in paddings
                for k in each.offsets(tree)
                for end in ranges[(k - padding) % trees]
            ]
            made.append((min(ends), max(ends)))
        ranges, stride = made, stride * each.stride // trees
    return min(first for first, _ in ranges), max(last for _, last in ranges)


def sampled_range(chain: Chain) -> range:
    """The positions at which `moments` samples the wavelet, a whole number of strides."""
    stride, ends = stride_of(chain), support(chain, False)
    if ends is None:
        return range(-_UNBOUNDED_STRIDES // 2 * stride, _UNBOUNDED_STRIDES // 2 * stride)
    return range(ends[0], ends[0] + ((ends[1] - ends[0]) // stride + 2) * stride)


@cached
def moments(chain: Chain) -> Moments:
    positions = sampled_range(chain)
    wavelet = np.roll(_periodic_wavelet(chain, len(positions)), -positions.start)
    power, spectrum = np.abs(wavelet) ** 2, np.abs(np.fft.fft(wavelet, 4 * len(wavelet))) ** 2
    energy = float(power.sum())
    if energy == 0:
        return Moments(0.0, 0j, 0j, 0.0, 0.0, 0.0)
    return Moments(
        energy,
        complex(np.square(wavelet).sum()),
        complex(wavelet.sum()),
        float((power * np.array(positions)).sum() / energy),
        float(np.angle((wavelet[:-1] * wavelet[1:].conj()).sum())),
        float((spectrum * np.abs(np.fft.fftfreq(len(spectrum)))).sum() / spectrum.sum()),
    )


def _periodic_wavelet(chain: Chain, length: int) -> Samples:
    """Compute the wavelet by applying each filter's adjoint, last first, to one coefficient."""
    trees = chain[-1].trees
    values = np.zeros(trees * length // stride_of(chain), np.complex128)
    values[:trees] = (1, 1j)[:trees]
    for each in reversed(chain):
        by_tree = np.fft.fft(values.reshape(-1, each.trees).T)
        upsampled = np.tile(by_tree, each.stride)
        values = np.fft.ifft((upsampled * each.spectra(upsampled.shape[1])).sum(0))
    return values
