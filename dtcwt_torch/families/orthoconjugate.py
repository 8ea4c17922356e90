"""The non-redundant transform of van Spaendonck, Blu, Baraniuk and Vetterli."""

from __future__ import annotations

import numpy as np

from .._cache import cached_for_compiler
from ..filters import Orthonormal
from ..filters._named import WaveletLike, refuse
from ..filters._responses import centre
from ..filters._tables import PROJECTIONS
from ..plans.plan import Bank, Plan, Stage, Subband, Tree
from ..plans.sizes import Sizes
from ..plans.spec import Spec
from ..plans.subbands import BAND_COUNTS, SLOTS
from ..transforms.base import Transform
from .fir import FirTransform, first_tree, low_and_high
from .spectral import SpectralTransform, found_wavelet, wavelet_label

_PROJECTION_NAMES = (*PROJECTIONS, "ideal")
_UNPROJECTED = 2


class _Orthoconjugate(Transform):
    sizes = Sizes(first_stride=4)

    def __init__(self, axes: int, wavelet: WaveletLike, projection: str) -> None:
        self.axes, self.bands, self.projection = axes, BAND_COUNTS[axes], projection
        self.origin = _origin(axes, wavelet, projection)


class _Fir(_Orthoconjugate, FirTransform):
    def __init__(self, axes: int, wavelet: WaveletLike, projection: str, plan: str) -> None:
        super().__init__(axes, wavelet, projection)
        self.plans = (plan, plan), (plan, plan)


class _Spectral(_Orthoconjugate, SpectralTransform):
    def __init__(self, axes: int, wavelet: WaveletLike, projection: str) -> None:
        super().__init__(axes, wavelet, projection)
        self._set_wavelet(wavelet)

    def _kind(self, level: int) -> str:
        return self.projection


def orthoconjugate(axes: int, wavelet: WaveletLike, projection: str) -> Transform:
    """Build the transform: on FIR plans if wavelet and projection are finite, else by FFT."""
    projection, plan = _describe(axes, wavelet, projection)
    return _Fir(axes, wavelet, projection, plan) if plan else _Spectral(axes, wavelet, projection)


@cached_for_compiler
def _origin(axes: int, wavelet: WaveletLike, projection: str) -> str:
    labels = ("wavelet", wavelet_label(wavelet)), ("projection", projection)
    return Spec("Orthoconjugate", axes, labels).origin


@cached_for_compiler
def _describe(axes: int, wavelet: WaveletLike, projection: str) -> tuple[str, str]:
    """Return the projection's checked name, and the FIR plan, or "" if FFTs are needed."""
    if not isinstance(projection, str) or projection.lower() not in _PROJECTION_NAMES:
        rule = f"projection must be one of {', '.join(_PROJECTION_NAMES)}"
        refuse(projection, rule, _PROJECTION_NAMES)
    found, projection = first_tree(found_wavelet(wavelet)), projection.lower()
    if projection == "ideal" or not isinstance(found, Orthonormal):
        return projection, ""
    subbands = [Subband(branches, 2, slots) for branches, slots in SLOTS[axes].items()]
    banks = (_bank(found, np.array(PROJECTIONS[projection])),) * axes
    stage = Stage(0, banks, (Subband((_UNPROJECTED,) * axes, 1), *subbands), "periodic")
    return projection, Plan((stage,), (1, 2), (0, BAND_COUNTS[axes]), repeat_padding=True).text


def _bank(wavelet: Orthonormal, projection: np.ndarray) -> Bank:
    """Merge each DWT branch and its projection into one complex filter.

    The filter's real and imaginary parts take the place of the two trees.
    """
    low, high = low_and_high(wavelet.h0, centre(wavelet))
    upsampled = np.kron(2**0.5 * projection, [1, 0])[:-1]

    def projected(half: Tree, taps: np.ndarray) -> tuple[Tree, Tree]:
        both, origin = np.convolve(list(half.taps), taps), half.origin + len(projection)
        return Tree(both.real, origin), Tree(both.imag, origin)

    # Decimating the highpass mirrors its spectrum, so the lowpass takes the conjugate to match.
    unprojected = low, low._replace(origin=low.origin + 2)
    return Bank.of(4, [projected(low, upsampled.conj()), projected(high, upsampled), unprojected])
