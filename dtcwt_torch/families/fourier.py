"""The frequency-domain dual tree of Neumann and Steidl. `plans/responses.py` has its filters."""

from .._cache import cached_for_compiler
from ..filters._named import WaveletLike
from ..plans.plan import level_plan_without_taps
from ..plans.spec import Spec
from ..plans.subbands import BAND_COUNTS
from ..transforms.arguments import checked_mode
from .fir import Plans
from .spectral import SpectralTransform, wavelet_label


class Fourier(SpectralTransform):
    def __init__(self, axes: int, wavelet: WaveletLike, mode: str) -> None:
        self.axes, self.bands = axes, BAND_COUNTS[axes]
        self.origin, self.symmetric = _describe(axes, wavelet, mode)
        self._set_wavelet(wavelet)

    def _kind(self, level: int) -> str:
        return "later" if level else "first"

    def scattering_plans(self) -> tuple[Plans | None, str]:
        return (_plans_of_images(self.symmetric), self.wavelet) if self.axes == 2 else (None, "")


@cached_for_compiler
def _describe(axes: int, wavelet: WaveletLike, mode: str) -> tuple[str, bool]:
    """Return the transform's origin, and whether its border is symmetric."""
    is_symmetric, labels = checked_mode(mode) == "symmetric", (("wavelet", wavelet_label(wavelet)),)
    spec = Spec("FourierDTCWT", axes, labels, "symmetric" if is_symmetric else None)
    return spec.origin, is_symmetric


@cached_for_compiler
def _plans_of_images(is_symmetric: bool) -> Plans:
    first, later = [
        level_plan_without_taps(kind, "symmetric" if is_symmetric else "periodic").text
        for kind in ("first", "later")
    ]
    return first, later
