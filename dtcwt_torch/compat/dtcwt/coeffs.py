"""The named filters, as tuples of column vectors."""

from ... import filters
from ...filters._named import refuse
from ...filters._taps import Taps
from ...filters._tuples import as_columns
from .._missing import explaining

__all__ = ["biort", "level1", "qshift"]
__getattr__ = explaining(__name__)


def biort(name: str) -> tuple[Taps, ...]:
    """Return `(h0o, g0o, h1o, g1o)`, and then `(h2o, g2o)` if there is a band-pass."""
    found = filters.biort(name)
    assert isinstance(found, filters.Biorthogonal)
    return as_columns(found)


def level1(name: str, compact: bool = False) -> tuple[Taps, ...]:
    """Return `biort(name)`. Filters with no compact form, such as "farras", are not here."""
    if not compact:
        raise ValueError(
            f"the level-1 filters here are compact; use level1({name!r}, compact=True)"
        )
    return biort(name)


def qshift(name: str) -> tuple[Taps, ...]:
    """Return `(h0a, h0b, g0a, g0b, h1a, h1b, g1a, g1b)`, and four more if there is a band-pass."""
    if not isinstance(name, str) or name.lower() not in filters.QSHIFT_NAMES:
        refuse(
            name, f"qshift must be one of {', '.join(filters.QSHIFT_NAMES)}", filters.QSHIFT_NAMES
        )
    found = filters.qshift(name)
    assert isinstance(found, filters.QShift)
    return as_columns(found)
