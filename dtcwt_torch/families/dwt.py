"""The real DWT of Mallat, and its undecimated form, with the conventions of PyWavelets."""

from torch import Tensor

from .._cache import cached_for_compiler
from .._torch import Shape
from ..filters._banks import BankLike, bank_label, filter_bank
from ..filters._named import refuse
from ..ops.dwt import DWT, UNDECIMATED_DWT
from ..plans.bands import BandTable, table_of_real_bank
from ..plans.real_bank import (
    MODES,
    UNDECIMATED,
    bank_text,
)
from ..plans.sizes import DwtSizes, UndecimatedSizes
from ..plans.spec import Spec
from ..transforms.base import Bands, Transform
from ..transforms.coefficients import checked_tensors
from ..transforms.pyramid import Pyramid


class Dwt(Transform):
    """The decimated real DWT.

    `banks` has the text of the forward `RealBank`, and of the one whose adjoint is the inverse.
    """

    real = True
    is_dual_tree = False
    operation = DWT

    def __init__(self, axes: int, wavelet: BankLike, mode: str, is_stacked: bool = False) -> None:
        self.axes, self.bands = axes, 2**axes - 1
        self.origin, self.banks, self.span, mode = _describe(axes, wavelet, mode, is_stacked)
        self.sizes = DwtSizes(self.span, mode)

    def band_table(self, inverse: bool = False) -> BandTable:
        return table_of_real_bank(self.banks[int(inverse)])

    def _analyse(
        self, x: Tensor, first: int, wanted: tuple[bool, ...]
    ) -> tuple[Tensor, list[Tensor]]:
        lowpass, *bands = self.operation.analyse(x, self.banks[0], first, (True, *wanted))
        return lowpass, [band.unsqueeze(-1) for band in bands]

    def _band_for_user(self, band: Tensor) -> Tensor:
        return band.squeeze(-1)

    def _band_from_user(self, band: Tensor) -> Tensor:
        return band

    def _synthesise(
        self, lowpass: Tensor, bands: Bands, first: int, size: Shape, adjoint: bool = False
    ) -> Tensor:
        outputs = [lowpass, *[band for band in bands if band is not None]]
        wanted = (True, *[band is not None for band in bands])
        return self.operation.synthesise(
            outputs, size, self.banks[0 if adjoint else 1], first, wanted
        )

    def _standard_form(self, pyramid: Pyramid) -> Pyramid:
        return checked_tensors(pyramid, self.axes, complex_lowpass=False, complex_bands=False)


class UndecimatedDwt(Dwt):
    """The stationary transform of Nason and Silverman. Its border is periodic."""

    sizes = UndecimatedSizes()
    operation = UNDECIMATED_DWT

    def __init__(self, axes: int, wavelet: BankLike) -> None:
        self.axes, self.bands = axes, 2**axes - 1
        self.origin, self.banks, self.span = _describe_undecimated(axes, wavelet)

    def exportable(self, x: Tensor, levels: int) -> Tensor:
        return x


@cached_for_compiler
def _describe(
    axes: int, wavelet: BankLike, mode: str, is_stacked: bool
) -> tuple[str, tuple[str, str], int, str]:
    """Return the transform's origin, its banks, the number of taps, and the mode's usual name."""
    known = mode.lower() if isinstance(mode, str) else None
    known = "periodization" if known == "per" else known
    if known not in MODES:
        refuse(mode, f"mode must be one of {', '.join(MODES)}", MODES)
    origin = Spec("DWT", axes, (("wavelet", bank_label(wavelet)),), known).origin
    return origin, *_banks(axes, wavelet, known, is_stacked), known


@cached_for_compiler
def _describe_undecimated(axes: int, wavelet: BankLike) -> tuple[str, tuple[str, str], int]:
    origin = Spec("DWT", axes, (("wavelet", bank_label(wavelet)),), is_undecimated=True).origin
    return origin, *_banks(axes, wavelet, UNDECIMATED, False)


def _banks(
    axes: int, wavelet: BankLike, mode: str, is_stacked: bool
) -> tuple[tuple[str, str], int]:
    dec_lo, dec_hi, rec_lo, rec_hi = filter_bank(wavelet)
    forward = bank_text([(dec_lo, dec_hi)] * axes, mode, False, is_stacked)
    return (forward, bank_text([(rec_lo, rec_hi)] * axes, mode, True, is_stacked)), len(dec_lo)
