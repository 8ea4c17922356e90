"""The frequency-domain dual tree of Neumann and Steidl. `responses.py` has its filters."""

from ..filters._named import WaveletLike
from ..ops.filterbank.subbands import BAND_COUNTS
from .spectral import SpectralTransform, wavelet_label


class Fourier(SpectralTransform):
    def __init__(self, axes: int, wavelet: WaveletLike) -> None:
        self.axes, self.bands = axes, BAND_COUNTS[axes]
        self.origin = f"FourierDTCWT{axes}d(wavelet={wavelet_label(wavelet)})"
        self._use(wavelet)

    def _kind(self, level: int) -> str:
        return "later" if level else "first"
