"""Finds filters by name, and names by filter."""

import difflib
import re
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np
import pywt
import torch
from numpy.typing import ArrayLike

from . import _tables as tables
from ._responses import FrequencyResponse, named_response, shannon
from ._sets import Biorthogonal, FilterSet, HilbertPair, Orthonormal, QShift
from ._taps import Taps, orthonormal_taps, orthonormality

Wavelet = Orthonormal | HilbertPair | FrequencyResponse

# What each argument of a transform takes. A wavelet may also be a pywt.Wavelet.
BiortLike = str | Biorthogonal | Orthonormal
QShiftLike = str | HilbertPair
WaveletLike = str | Wavelet | Callable[[Taps], ArrayLike] | Any

_MAX_ORDER = 64

# Filters among a model's hyperparameters end up in checkpoints, which must load with weights_only.
torch.serialization.add_safe_globals(
    [Biorthogonal, HilbertPair, Orthonormal, QShift, named_response]
)


def _mirrored(half: tuple[float, ...]) -> tuple[float, ...]:
    return half + half[-2::-1]


_BIORTS = {
    name: Biorthogonal(_mirrored(half), _mirrored(tables.SYNTHESIS_HALVES[name]))
    for name, half in tables.ANALYSIS_HALVES.items()
}
_BIORTS |= {
    f"{name}_bp": Biorthogonal(_BIORTS[name].h0, _BIORTS[name].g0, _mirrored(half))
    for name, half in tables.BANDPASS_HALVES.items()
}
_PAIRS: dict[str, HilbertPair] = {n: QShift(taps) for n, taps in tables.QSHIFT_LOWPASSES.items()}
_PAIRS |= {f"{n}_bp": QShift(_PAIRS[n].h0a, taps) for n, taps in tables.QSHIFT_BANDPASSES.items()}
QSHIFT_NAMES = tuple(_PAIRS)
_PAIRS |= {name: HilbertPair(*trees) for name, trees in tables.HILBERT_PAIRS.items()}
PAIR_NAMES = tuple(tables.HILBERT_PAIRS)
BIORT_NAMES = tuple(_BIORTS)
_NAMES = {filters._fingerprint(): name for name, filters in (_BIORTS | _PAIRS).items()}


def biort(filters: BiortLike) -> Biorthogonal | Orthonormal:
    """Look up level-1 filters by a name in `BIORT_NAMES`, in any letter case.

    A filter object is returned as it is.

    Example:
        >>> biort("LeGall").g0
        array([0.25, 0.5 , 0.25])
    """
    if isinstance(filters, (Biorthogonal, Orthonormal)):
        return filters
    if isinstance(filters, str) and filters.lower() in _BIORTS:
        return _BIORTS[filters.lower()]
    kinds = "a dtcwt_torch.filters.Biorthogonal or Orthonormal"
    refuse(filters, f"biort must be one of {', '.join(_BIORTS)}, or {kinds}", _BIORTS)


def qshift(filters: QShiftLike) -> HilbertPair:
    """Look up the filters of the later levels by a name in `QSHIFT_NAMES` or `PAIR_NAMES`.

    Example:
        >>> len(qshift("qshift_b").h0a)
        14
    """
    if isinstance(filters, HilbertPair):
        return filters
    if isinstance(filters, str) and filters.lower() in _PAIRS:
        return _PAIRS[filters.lower()]
    _refuse_learnable(filters)
    kinds = "a dtcwt_torch.filters.QShift or HilbertPair"
    refuse(filters, f"qshift must be one of {', '.join(_PAIRS)}, or {kinds}", _PAIRS)


def wavelet(filters: WaveletLike) -> Wavelet:
    """Return the filter object of an orthonormal wavelet, or of a pair of them.

    Args:
        filters: An orthogonal PyWavelets name ("haar", "db5", "sym8") or `pywt.Wavelet`;
            "butterworthN"; "battle_lemarieN"; "shannon" or "sinc"; what `qshift` takes; a filter
            object; or a function, as `FrequencyResponse` describes.

    Example:
        >>> wavelet("db2").h0.round(3)
        array([ 0.483,  0.837,  0.224, -0.129])
    """
    if isinstance(filters, Wavelet):
        return filters
    if isinstance(filters, pywt.Wavelet):
        return _from_pywt(filters)
    _refuse_learnable(filters)
    if callable(filters):
        return FrequencyResponse(filters)
    name = filters.lower() if isinstance(filters, str) else ""
    if name in _PAIRS:
        return _PAIRS[name]
    if name in ("shannon", "sinc"):
        return shannon()
    if match := re.fullmatch(r"(?:butterworth|battle_lemarie)(\d+)", name):
        if not 1 <= int(match[1]) <= _MAX_ORDER:
            raise ValueError(f"the order of a wavelet must be 1 to {_MAX_ORDER}, got {filters!r}")
        return named_response(name)
    if name in pywt.wavelist(kind="discrete"):
        return _from_pywt(pywt.Wavelet(name))
    refuse(
        filters,
        "wavelet must be an orthogonal PyWavelets name or object, butterworthN, battle_lemarieN, "
        "shannon, a qshift name, an orthonormal filter object or a frequency response",
        [*pywt.wavelist(kind="discrete"), *_PAIRS, "butterworth3", "battle_lemarie3", "shannon"],
    )


# The filters behind each label that this process has given out.
_labelled: dict[str | None, Any] = {}


def label(filters: FilterSet) -> str:
    """Return the filters' customary name, or else their fingerprint, for `filters_from_label`."""
    name = _name_or_fingerprint(filters)
    _labelled[name] = filters
    return name


def filters_from_label(name: str | None) -> Any:
    """Return the filters that this process gave a label, or else the label, if it is a name."""
    if name not in _labelled and "#" in (name or ""):
        raise ValueError(
            f"this pyramid was made with filters that have no name, {name}, and it does not hold "
            "their taps; first make the layer that made it"
        )
    return _labelled.get(name, name)


def _name_or_fingerprint(filters: FilterSet) -> str:
    fingerprint = filters._fingerprint()
    if isinstance(filters, Orthonormal):
        for family in ("haar", "db", "sym", "coif"):
            for named in map(pywt.Wavelet, pywt.wavelist(family)):
                if (
                    named.rec_len == len(filters.h0)
                    and _from_pywt(named)._fingerprint() == fingerprint
                ):
                    return str(named.name)
    return _NAMES.get(fingerprint, fingerprint)


def refuse(value: object, rule: str, names: Iterable[str]) -> NoReturn:
    """Raise for a value that breaks `rule`. For a string, suggest the nearest of `names`."""
    if not isinstance(value, str):
        raise TypeError(f"{rule}; got {value!r}")
    nearest = difflib.get_close_matches(value.lower(), names, n=1)
    raise ValueError(
        f"{rule}; got {value!r}." + (f" Did you mean {nearest[0]!r}?" if nearest else "")
    )


def _refuse_learnable(filters: object) -> None:
    if hasattr(filters, "frozen"):
        raise TypeError(
            "learnable filters train only as the qshift of DTCWT and UndecimatedDTCWT; here, "
            "give their present taps, from LearnableQShift.frozen()"
        )


def _from_pywt(source: Any) -> Orthonormal:
    taps = orthonormal_taps(source.rec_lo, f"the wavelet {source.name!r}")
    if not np.allclose(source.dec_lo[::-1], taps):
        raise ValueError(f"the wavelet {source.name!r} is not orthogonal; use one such as 'db5'")
    # PyWavelets has some tables to 11 digits only. One Newton step makes them exact.
    residual, jacobian = orthonormality(taps)
    return Orthonormal(taps - np.linalg.lstsq(jacobian, residual, rcond=1e-7)[0])
