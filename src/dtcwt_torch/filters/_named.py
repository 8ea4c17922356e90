"""Finds filters by name, and names by filter."""

import difflib
from collections.abc import Mapping
from typing import TypeVar

from . import _kingsbury as tables
from ._sets import Biorthogonal, FilterSet, QShift

Found = TypeVar("Found", bound=FilterSet)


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
_QSHIFTS = {name: QShift(taps) for name, taps in tables.QSHIFT_LOWPASSES.items()}
_QSHIFTS |= {
    f"{name}_bp": QShift(_QSHIFTS[name].h0a, taps)
    for name, taps in tables.QSHIFT_BANDPASSES.items()
}
_NAMES = {filters._fingerprint(): name for name, filters in (_BIORTS | _QSHIFTS).items()}

BIORT_NAMES = tuple(_BIORTS)
QSHIFT_NAMES = tuple(_QSHIFTS)


def biort(filters: str | Biorthogonal) -> Biorthogonal:
    """The level-1 filters of a name in `BIORT_NAMES`, in any letter case. An object passes through.

    Example:
        >>> biort("LeGall").g0
        array([0.25, 0.5 , 0.25])
    """
    return _find(filters, "biort", _BIORTS, Biorthogonal)


def qshift(filters: str | QShift) -> QShift:
    """The later levels' filters of a name in `QSHIFT_NAMES`. An object passes through.

    Example:
        >>> len(qshift("qshift_b").h0a)
        14
    """
    return _find(filters, "qshift", _QSHIFTS, QShift)


def label(filters: FilterSet) -> str:
    """The customary name of these taps if they have one, and otherwise their fingerprint."""
    fingerprint = filters._fingerprint()
    return _NAMES.get(fingerprint, fingerprint)


def _find(value: object, argument: str, table: Mapping[str, Found], kind: type[Found]) -> Found:
    if isinstance(value, kind):
        return value
    choices = f"one of {', '.join(table)}, or a dtcwt_torch.filters.{kind.__name__}"
    if not isinstance(value, str):
        raise TypeError(f"{argument} must be {choices}; got {value!r}")
    if value.lower() not in table:
        nearest = difflib.get_close_matches(value.lower(), table, n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
        raise ValueError(f"{argument} must be {choices}; got {value!r}.{hint}")
    return table[value.lower()]
