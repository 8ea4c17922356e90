"""The named filters against their published taps, and the objects that hold them."""

import pickle

import numpy as np
import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch import filters
from tests.helpers import DATA, FIR_PAIR
from tests.transforms.formulas import TABLES


def test_every_published_set_is_here():
    assert set(filters.BIORT_NAMES) == set(TABLES["biort"])
    assert set(filters.QSHIFT_NAMES) == set(TABLES["qshift"])


@pytest.mark.parametrize("name", filters.BIORT_NAMES)
def test_biort_taps_match_the_published_ones(name):
    for key, published in TABLES["biort"][name].items():
        taps = getattr(filters.biort(name), key[:2].replace("g2", "h2"))
        np.testing.assert_allclose(taps, np.ravel(published), atol=5e-15, rtol=0)


@pytest.mark.parametrize("name", filters.QSHIFT_NAMES)
def test_qshift_taps_match_the_published_ones(name):
    published = TABLES["qshift"][name]
    for key in {"h0a", "h0b", "h1a", "h1b", "h2a"} & set(published):
        np.testing.assert_array_equal(getattr(filters.qshift(name), key), np.ravel(published[key]))


@pytest.mark.parametrize(
    ("kind", "taps", "error", "message"),
    [
        (filters.Biorthogonal, ([0.25, 0.5, 0.25],) * 2, ValueError, "do not reconstruct"),
        (filters.Biorthogonal, ([2**0.5], [8**-0.5, 2**-0.5, 8**-0.5]), ValueError, "scale each"),
        (filters.Biorthogonal, ([0.5, 0.5], [0.5, 0.5]), ValueError, "odd number of taps, got 2"),
        (filters.Biorthogonal, ([1], [0.2, 0.5, 0.3]), ValueError, "g0 must be symmetric"),
        (filters.QShift, ([0.5, 0.5],), ValueError, "does not reconstruct.*sqrt"),
        (filters.QShift, ([0.5] * 4,), ValueError, "off by 1 "),
        (filters.QShift, ([0, 1, 0],), ValueError, "even number of taps, got 3"),
        (filters.QShift, ([0.5**0.5, -(0.5**0.5)],), ValueError, "lowpass"),
        (filters.QShift, ([np.nan, 1],), ValueError, "finite"),
        (filters.QShift, ([],), ValueError, "1 to 1024 taps"),
        (filters.QShift, (np.eye(2),), ValueError, r"shape \(2, 2\)"),
        (filters.QShift, ([1j, 0],), TypeError, "real numbers"),
        (filters.QShift, ("qshift_a",), TypeError, "real numbers"),
        (filters.QShift, ([0.5**0.5] * 2, [1.0]), ValueError, "h2a must have 2 taps"),
    ],
)
def test_bad_taps(kind, taps, error, message):
    with pytest.raises(error, match=message):
        kind(*taps)


def test_filters_are_immutable_values():
    taps = np.full((2, 1), 0.5**0.5)
    haar = filters.QShift(taps)
    taps[0] = 0
    assert haar == filters.QShift([0.5**0.5] * 2) == pickle.loads(pickle.dumps(haar))
    assert haar != filters.qshift("qshift_a")
    with pytest.raises(ValueError, match="read-only"):
        haar.h0a[0] = 1
    with pytest.raises(AttributeError):
        haar.h0a = taps


def test_filters_that_a_release_saved_load_and_now_need_only_weights_only(tmp_path):
    released = torch.load(DATA / "filters_format2.pt", weights_only=False)
    wavelets = [dt.filters.wavelet(name) for name in ("db2", "shannon", "butterworth3")]
    expected = [dt.filters.biort("legall"), dt.filters.qshift("qshift_b"), FIR_PAIR, *wavelets]
    assert [repr(each) for each in released] == [repr(each) for each in expected]
    expected.append(dt.filters.wavelet("battle_lemarie2"))
    torch.save(expected, tmp_path / "filters.pt")
    assert torch.load(tmp_path / "filters.pt", weights_only=True) == expected
