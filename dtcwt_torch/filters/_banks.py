"""The filters of the real DWT: any wavelet of PyWavelets, or a filter bank of the user's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pywt
from torch import Tensor

from ._named import _labelled, refuse
from ._sets import Orthonormal
from ._taps import Taps, as_taps, fingerprint

# A name, a pywt.Wavelet, an Orthonormal, or the four filters of `filter_bank`.
BankLike = str | Any
WAVELET_NAMES = frozenset(pywt.wavelist(kind="discrete"))


def filter_bank(wavelet: BankLike) -> list[Taps]:
    """Return [dec_lo, dec_hi, rec_lo, rec_hi] as in PyWavelets, padded to an even length."""
    if isinstance(wavelet, str) and wavelet.lower() in WAVELET_NAMES:
        wavelet = pywt.Wavelet(wavelet.lower())
    if isinstance(wavelet, Orthonormal):
        wavelet = pywt.orthogonal_filter_bank(wavelet.h0)
    given = getattr(wavelet, "filter_bank", wavelet)
    if (
        isinstance(given, str)
        or not isinstance(given, Sequence | np.ndarray | Tensor)
        or len(given) != 4
    ):
        kinds = "a pywt.Wavelet, or the filters (dec_lo, dec_hi, rec_lo, rec_hi)"
        refuse(
            wavelet,
            f"wavelet must be the name of a discrete wavelet in PyWavelets, {kinds}",
            WAVELET_NAMES,
        )
    filters = [as_taps(taps, "each filter of wavelet") for taps in given]
    if len(lengths := {len(taps) for taps in filters}) > 1:
        raise ValueError(
            f"the four filters need one length, got {[len(taps) for taps in filters]}; pad the "
            "shorter with zeros, as PyWavelets does"
        )
    return [np.pad(taps, (0, max(lengths) % 2)) for taps in filters]


def plain_bank(wavelet: BankLike) -> str | tuple[tuple[float, ...], ...]:
    """Return a wavelet's name, or else its taps as tuples. Both pickle, hash and compile."""
    if isinstance(wavelet, str) and wavelet.lower() in WAVELET_NAMES:
        return wavelet
    filters, name = filter_bank(wavelet), getattr(wavelet, "name", None)
    if (
        isinstance(name, str)
        and name.lower() in WAVELET_NAMES
        and np.array_equal(filters, filter_bank(name))
    ):
        return name
    return tuple([tuple(taps.tolist()) for taps in filters])


def bank_label(wavelet: BankLike) -> str:
    """Return a wavelet's name, or else a fingerprint by which `labelled` finds its taps."""
    plain = plain_bank(wavelet)
    if isinstance(plain, str):
        return "haar" if plain.lower() == "db1" else plain.lower()
    label = f"bank#{fingerprint(*filter_bank(plain))}"
    _labelled[label] = plain
    return label
