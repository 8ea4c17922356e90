"""The frequency-domain dual tree of Neumann and Steidl. `responses.py` has its filters."""

from .._cache import static
from ..filters._named import WaveletLike
from ..plans.plan import Bank
from ..plans.spec import Spec
from ..plans.subbands import BAND_COUNTS
from .fir import Plans
from .kingsbury import level_plan
from .spectral import SpectralTransform, wavelet_label

# The strides and bands of the first level and of later ones, with no taps.
_NO_TAPS = (((), ()),) * 2
_PLANS_2D = (
    level_plan(2, Bank(2, 0, _NO_TAPS), "periodic", True),
    level_plan(2, Bank(4, 0, _NO_TAPS), "periodic", True),
)


class Fourier(SpectralTransform):
    def __init__(self, axes: int, wavelet: WaveletLike) -> None:
        self.axes, self.bands = axes, BAND_COUNTS[axes]
        self.origin = _origin(axes, wavelet)
        self._use(wavelet)

    def _kind(self, level: int) -> str:
        return "later" if level else "first"

    def scattering_plans(self) -> tuple[Plans | None, str]:
        return (_PLANS_2D, self.wavelet) if self.axes == 2 else (None, "")


@static
def _origin(axes: int, wavelet: WaveletLike) -> str:
    return Spec("FourierDTCWT", axes, (("wavelet", wavelet_label(wavelet)),)).origin
