"""The dual tree's filters as pytorch_wavelets takes them, and the transform that they make."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor

from .. import filters
from .._cache import cached, cached_for_compiler
from ..families.fir import FirTransform, Plans
from ..families.kingsbury import qshift_bank, undecimated_bank
from ..filters import Biorthogonal, QShift
from ..filters._taps import TOLERANCE, Taps, as_taps, symmetric_taps
from ..plans.plan import Border, level_plan
from ..plans.sizes import AnySizes
from ..transforms.arguments import checked_signal
from ._holder import TapHolder

Filters = str | Sequence[ArrayLike]
# pytorch_wavelets accepts these modes, and gives zeros at level 1 for all but the first.
_MODES = (
    "symmetric",
    "zero",
    "reflect",
    "periodic",
    "periodization",
    "per",
    "constant",
    "replicate",
)


class Compatible(FirTransform):
    """The 2D DT-CWT on given plans, which are for one direction: forward or inverse."""

    origin, axes, bands = "pytorch_wavelets", 2, 6
    sizes = AnySizes()

    def __init__(self, plans: Plans) -> None:
        self.plans = plans, plans


class FilterHolder(TapHolder):
    """A `TapHolder` for a dual tree's filters: level 1's and, if it has them, the q-shifts."""

    _takes_asymmetric_taps = False

    def __init__(
        self, biort: Filters, qshift: Filters | None, mode: str, inverse: bool, scattering: bool
    ) -> None:
        super().__init__()
        self.biort, self.qshift, self._inverse = biort, qshift, inverse
        self._hold_taps(mode, as_parameters=scattering)

    def _check_mode(self, mode: str) -> None:
        if mode not in _MODES:
            raise ValueError(f"mode must be 'symmetric' or 'zero', got {mode!r}")

    def _take_arguments(self, taps: dict[str, Taps]) -> None:
        self._inverse = "g0o" in taps
        later = [each for name, each in taps.items() if name[-1] != "o"]
        # pytorch_wavelets' ScatLayerj2 stores the wrong `qshift` name, and its ScatLayer none.
        if not later or "mode_str" in vars(self):
            self.qshift = _closest_qshift(later[0], len(later) > 4) if later else None

    def _given_taps(self) -> dict[str, Taps]:
        return dict(_all_taps(self.biort, self.qshift, self._inverse))

    def _planned(self, taps: dict[str, Taps], mode: str) -> Plans:
        values = tuple([(name, each.tobytes()) for name, each in taps.items()])
        return _plans(values, mode, self._inverse, self._takes_asymmetric_taps)


def _closest_qshift(h0a: Taps, has_bandpass: bool) -> str:
    """Return the name of the q-shift filters nearest to taps that may be rounded or trained."""

    def distance(name: str) -> float:
        own = filters.qshift(name).h0a
        return float(np.abs(own - h0a).max()) if len(own) == len(h0a) else np.inf

    names = [name for name in filters.QSHIFT_NAMES if name.endswith("_bp") == has_bandpass]
    return min(names, key=distance)


@cached_for_compiler
def _all_taps(biort: Filters, qshift: Filters | None, inverse: bool) -> dict[str, Taps]:
    named = _biort_taps(biort, inverse) | ({} if qshift is None else _qshift_taps(qshift, inverse))
    return {("g" if inverse else "h") + name: taps for name, taps in named.items()}


@cached  # Some programs make their layer on every call.
def _plans(
    values: tuple[tuple[str, bytes], ...], mode: str, inverse: bool, may_be_asymmetric: bool
) -> Plans:
    """Return the plans of level 1 and of later levels, from each filter's name and bytes."""
    # The inverse runs the adjoint of its plans, so they hold its filters reversed.
    named = {name: np.frombuffer(taps)[:: -1 if inverse else 1] for name, taps in values}
    first = [
        _centred(taps, name, may_be_asymmetric) for name, taps in named.items() if name[-1] == "o"
    ]
    later = [taps for name, taps in named.items() if name[-1] != "o"]
    bank = undecimated_bank(*first)
    border: Border = "symmetric" if mode == "symmetric" and bank.mirrored else "zero"
    plan = level_plan(2, bank, border, not inverse)
    if not later:
        return plan, plan
    bank = qshift_bank(*zip(later[::2], later[1::2], strict=True))
    if not bank.mirrored:
        raise ValueError("each of tree b's q-shift filters must be tree a's, reversed")
    return plan, level_plan(2, bank, "symmetric", not inverse)


def _centred(taps: Taps, name: str, may_be_asymmetric: bool) -> Taps:
    """Return taps of odd length. Those that are symmetric but for rounding are made exactly so."""
    is_asymmetric = len(taps) % 2 == 1 and np.abs(taps - taps[::-1]).max() > TOLERANCE
    return taps if is_asymmetric and may_be_asymmetric else symmetric_taps(taps, name)


def _biort_taps(biort: Filters, inverse: bool) -> dict[str, Taps]:
    if not isinstance(biort, str):
        return _taps_by_name(biort, "biort", ("0o", "1o"))
    found = filters.biort(biort)
    assert isinstance(found, Biorthogonal)
    low, high = (found.g0, found.g1) if inverse else (found.h0, found.h1)
    return {"0o": low, "1o": high} | ({} if found.h2 is None else {"2o": found.h2})


def _qshift_taps(qshift: Filters, inverse: bool) -> dict[str, Taps]:
    if not isinstance(qshift, str):
        return _taps_by_name(qshift, "qshift", ("0a", "0b", "1a", "1b"))
    found = filters.qshift(qshift)
    if not isinstance(found, QShift):
        raise ValueError(f"qshift must be one of {', '.join(filters.QSHIFT_NAMES)}; got {qshift!r}")
    named = {"0a": found.h0a, "0b": found.h0b, "1a": found.h1a, "1b": found.h1b}
    named |= {} if found.h2a is None else {"2a": found.h2a, "2b": found.h2a[::-1]}
    return {name: taps[::-1] if inverse else taps for name, taps in named.items()}


def _taps_by_name(
    given: Sequence[ArrayLike], argument: str, names: tuple[str, ...]
) -> dict[str, Taps]:
    if not isinstance(given, Sequence | np.ndarray) or len(given) != len(names):
        raise TypeError(f"{argument} must be a name or {len(names)} filters, got {given!r}")
    return {name: as_taps(taps, argument) for name, taps in zip(names, given, strict=True)}


def checked_images(x: Tensor) -> Tensor:
    if isinstance(x, Tensor) and x.ndim != 4:
        raise ValueError(f"the input must have shape (N, C, H, W), got {tuple(x.shape)}")
    return checked_signal(x, 2)
