"""The non-redundant transform of van Spaendonck, Blu, Baraniuk and Vetterli."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from ..filters import HilbertPair, Orthonormal
from ..filters._named import WaveletLike, refuse
from ..filters._responses import centre
from ..filters._tables import PROJECTIONS
from ..kernels.plan import Bank, Plan, Stage, Subband, Tree
from ..kernels.tracing import static
from .base import Transform
from .coefficients import Coefficients, Size, as_pyramid, checked_tensors
from .fir import FirTransform, low_and_high
from .magnitude import magnitude
from .pyramid import Pyramid
from .recording import as_parts
from .spectral import SpectralTransform, found_wavelet, wavelet_label
from .subbands import BAND_COUNTS, SLOTS

_PROJECTION_NAMES = (*PROJECTIONS, "ideal")
_UNPROJECTED = 2


class _Orthoconjugate(Transform):
    """A complex signal is two real ones. Their bands mix into one for each side of the spectrum."""

    first_stride = 4

    def __init__(self, axes: int, wavelet: WaveletLike, projection: str) -> None:
        self.axes, self.bands, self.projection = axes, BAND_COUNTS[axes], projection
        settings = f"wavelet={wavelet_label(wavelet)}, projection={projection}"
        self.origin = f"Orthoconjugate{axes}d({settings})"
        self._side_axis = -axes - 1 - (self.bands > 1)

    def forward(
        self,
        x: Tensor,
        levels: int,
        skip_levels: int | Iterable[int],
        keep_lowpasses: bool,
        magnitudes: bool = False,
    ) -> Pyramid:
        if not (isinstance(x, Tensor) and x.is_complex()):
            return super().forward(x, levels, skip_levels, keep_lowpasses, magnitudes)
        pyramid = super().forward(self._parts(x), levels, skip_levels, keep_lowpasses)

        def both_sides(bands: Tensor) -> Tensor:
            re, im = bands.unbind(self._side_axis)
            sides = [re + _times_j(im), (re - _times_j(im)).conj()]
            both = 0.5**0.5 * torch.stack(sides, self._side_axis)
            return magnitude(as_parts(both)) if magnitudes else both

        return pyramid.replace(
            lowpass=self._whole(pyramid.lowpass),
            highpasses=[None if h is None else both_sides(h) for h in pyramid.highpasses],
            lowpasses=[self._whole(lowpass) for lowpass in pyramid.lowpasses],
        )

    def inverse(self, coefficients: Coefficients, size: Size) -> Tensor:
        pyramid = as_pyramid(coefficients, self.origin)
        if not (isinstance(pyramid.lowpass, Tensor) and pyramid.lowpass.is_complex()):
            return super().inverse(pyramid, size)
        pyramid = checked_tensors(pyramid, self.axes, complex_lowpass=True, complex_bands=True)

        def both_parts(bands: Tensor) -> Tensor:
            if bands.shape[self._side_axis :][:1] != (2,) or bands.ndim < -self._side_axis:
                raise ValueError(
                    f"with a complex lowpass, each level needs both sides of the spectrum along "
                    f"axis {self._side_axis}, but one has shape {tuple(bands.shape)}"
                )
            usual, other = bands.unbind(self._side_axis)
            parts = [usual + other.conj(), _times_j(other.conj() - usual)]
            return 0.5**0.5 * torch.stack(parts, self._side_axis)

        bands = [None if h is None else both_parts(h) for h in pyramid.highpasses]
        real = pyramid.replace(lowpass=self._parts(pyramid.lowpass), highpasses=bands)
        return self._whole(super().inverse(real, size))

    def energies(self, x: Tensor, levels: int) -> Tensor:
        if not (isinstance(x, Tensor) and x.is_complex()):
            return super().energies(x, levels)
        bands = self.forward(x, levels, (), False).highpasses
        return self._by_level([self._norms(as_parts(h)) for h in bands if h is not None])

    def _parts(self, x: Tensor) -> Tensor:
        # With too few axes, leave it to the usual check to say so.
        return torch.stack([x.real, x.imag], -self.axes - 1) if x.ndim >= self.axes else x.real

    def _whole(self, parts: Tensor) -> Tensor:
        return torch.complex(*parts.unbind(-self.axes - 1))


def _times_j(z: Tensor) -> Tensor:
    """Not a complex product, which TorchScript differentiates wrongly."""
    return torch.complex(-z.imag, z.real)


class _Fir(_Orthoconjugate, FirTransform):
    def __init__(self, axes: int, wavelet: WaveletLike, projection: str, plan: str) -> None:
        super().__init__(axes, wavelet, projection)
        self.plans = (plan, plan), (plan, plan)


class _Spectral(_Orthoconjugate, SpectralTransform):
    trees = 1

    def __init__(self, axes: int, wavelet: WaveletLike, projection: str) -> None:
        super().__init__(axes, wavelet, projection)
        self._use(wavelet)

    def _kind(self, level: int) -> str:
        return self.projection


def orthoconjugate(axes: int, wavelet: WaveletLike, projection: str) -> Transform:
    """On the FIR backends if both filters are finite, and otherwise by FFT."""
    projection, plan = _describe(axes, wavelet, projection)
    return _Fir(axes, wavelet, projection, plan) if plan else _Spectral(axes, wavelet, projection)


@static
def _describe(axes: int, wavelet: WaveletLike, projection: str) -> tuple[str, str]:
    if not isinstance(projection, str) or projection.lower() not in _PROJECTION_NAMES:
        rule = f"projection must be one of {', '.join(_PROJECTION_NAMES)}"
        refuse(projection, rule, _PROJECTION_NAMES)
    found, projection = found_wavelet(wavelet), projection.lower()
    if isinstance(found, HilbertPair) and found.denominator is None:
        found = Orthonormal(found.h0a)
    if projection == "ideal" or not isinstance(found, Orthonormal):
        return projection, ""
    subbands = [Subband(branches, 2, slots) for branches, slots in SLOTS[axes].items()]
    banks = (_bank(found, np.array(PROJECTIONS[projection])),) * axes
    stage = Stage(0, banks, (Subband((_UNPROJECTED,) * axes, 1), *subbands), "periodic")
    return projection, Plan((stage,), (1, 2), (0, BAND_COUNTS[axes]), repeat_padding=True).text


def _bank(wavelet: Orthonormal, projection: np.ndarray) -> Bank:
    """Each DWT branch and its projection as one filter, whose two parts stand for the trees."""
    low, high = low_and_high(wavelet.h0, centre(wavelet))
    upsampled = np.kron(2**0.5 * projection, [1, 0])[:-1]

    def projected(half: Tree, taps: np.ndarray) -> tuple[Tree, Tree]:
        both, origin = np.convolve(list(half.taps), taps), half.origin + len(projection)
        return Tree(both.real, origin), Tree(both.imag, origin)

    # Decimating the highpass mirrors its spectrum, so the lowpass takes the conjugate to match.
    unprojected = low, low._replace(origin=low.origin + 2)
    return Bank.of(4, [projected(low, upsampled.conj()), projected(high, upsampled), unprojected])
