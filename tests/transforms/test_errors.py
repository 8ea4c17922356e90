"""The errors that the transforms raise for bad signals, arguments and coefficients."""

import numpy as np
import pytest
import torch

import dtcwt_torch as dt
from tests.helpers import assert_near, noise


@pytest.mark.parametrize(
    ("x", "error", "message"),
    [
        (torch.zeros(8, 8, dtype=torch.uint8), TypeError, r"torch.uint8.*\.float\(\)"),
        (torch.zeros(8, 8, dtype=torch.bool), TypeError, "torch.bool"),
        (np.zeros((8, 8)), TypeError, "ndarray.*as_tensor"),
        (torch.eye(8).to_sparse(), TypeError, "dense.*sparse_coo"),
        (torch.zeros(8), ValueError, r"\(\.\.\., H, W\), got \(8,\)"),
        (torch.zeros(2, 0, 8), ValueError, r"at least one sample, got \(2, 0, 8\)"),
    ],
)
def test_bad_signals(x, error, message):
    with pytest.raises(error, match=message):
        dt.DTCWT2d()(x)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"levels": -1}, ValueError, "from 0 to 40, got -1"),
        ({"levels": 10**9}, ValueError, "got 1000000000"),
        ({"levels": 2.0}, TypeError, "integer, got 2.0"),
        ({"levels": True}, TypeError, "integer, got True"),
        ({"biort": "nearsym_a"}, ValueError, "got 'nearsym_a'. Did you mean 'near_sym_a'"),
        ({"qshift": "near_sym_a"}, ValueError, "qshift must be one of qshift_06"),
        ({"biort": [0.25, 0.5, 0.25]}, TypeError, "filters.Biorthogonal"),
        ({"biort": dt.filters.qshift("qshift_a")}, TypeError, "filters.Biorthogonal"),
        ({"mode": "reflect"}, ValueError, "'symmetric' or 'periodic', got 'reflect'"),
        ({"mode": ["periodic"]}, ValueError, r"got \['periodic'\]"),
        ({"skip_levels": [0]}, ValueError, "from 1, the finest, to 3; got 0"),
        ({"skip_levels": 4}, ValueError, "got 4"),
        ({"skip_levels": [True, False, False]}, TypeError, "skip_levels must be an integer"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        dt.DTCWT2d(**arguments)
    with pytest.raises(error, match=message):
        dt.functional.dtcwt2d(torch.zeros(8, 8), **arguments)


def test_numpy_integers_are_integers():
    assert dt.DTCWT1d(np.int64(2), skip_levels=np.arange(1, 2))(torch.zeros(8)).levels == 2


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda low, hs: low, TypeError, "Pyramid or a pair"),
        (lambda low, hs: (low, hs[0]), TypeError, "one tensor for each level"),
        (lambda low, hs: (low, None), TypeError, "one tensor for each level"),
        (lambda low, hs: (None, hs), TypeError, "lowpass must be a real"),
        (lambda low, hs: (low.long(), hs), TypeError, "got torch.int64"),
        (lambda low, hs: (low[0, 0], hs), ValueError, "at least 2 axes"),
        (lambda low, hs: (low, [h.abs() for h in hs]), TypeError, r"highpasses\[0\].*complex"),
        (lambda low, hs: (low, hs[::-1]), ValueError, "has shape.*order"),
        (lambda low, hs: (low, hs[:1]), ValueError, r"lowpass has shape \(2, 8, 8\)"),
        (
            lambda low, hs: (low, [hs[0], hs[1][:, :5]]),
            ValueError,
            r"\(2, 5, 4, 4\).*\(2, 6, 4, 4\)",
        ),
        (lambda low, hs: (low, [hs[0][:1], hs[1]]), ValueError, r"highpasses\[0\] has shape"),
        (lambda low, hs: (low, [hs[0], hs[1].to("meta")]), ValueError, "one device"),
        (lambda low, hs: (low, [None] * 99), ValueError, "got 99"),
    ],
)
def test_bad_coefficients(change, error, message):
    with pytest.raises(error, match=message):
        dt.IDTCWT2d()(change(*dt.DTCWT2d(2)(noise(2, 16, 16))))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda h: h.abs(), TypeError, r"highpasses\[1\].*complex"),
        (lambda h: h[:, :5], ValueError, r"\(2, 5, 4, 4\).*\(2, 6, 4, 4\)"),
        (lambda h: h[:1], ValueError, r"highpasses\[1\] has shape"),
        (lambda h: h.to("meta"), ValueError, "one device"),
    ],
)
def test_a_pyramid_that_was_changed_in_place_is_checked_again(change, error, message):
    layer = dt.DTCWT2d(2)
    pyramid = layer(noise(2, 16, 16))
    layer.inverse(pyramid)
    pyramid.highpasses[1] = change(pyramid.highpasses[1])
    with pytest.raises(error, match=message):
        layer.inverse(pyramid)


@pytest.mark.parametrize(
    "change", [torch.conj, lambda h: h.cdouble(), lambda h: h.mT, lambda h: None]
)
def test_a_changed_pyramid_inverts_as_its_bare_tensors_do(change):
    layer = dt.DTCWT2d(2)
    pyramid = layer(noise(2, 16, 16).float())
    pyramid.highpasses[1] = change(pyramid.highpasses[1])
    assert torch.equal(layer.inverse(pyramid), layer.inverse(tuple(pyramid)))


@pytest.mark.parametrize("size", [(16,), 16, (0, 16), (16, -16), (18, 16), (2**62, 2**62)])
def test_bad_sizes(size):
    with pytest.raises(ValueError, match="size"):
        dt.IDTCWT2d()(dt.DTCWT2d(2)(noise(16, 16)), size=size)


@pytest.mark.parametrize(
    "inverse",
    [
        dt.IDTCWT2d(biort="legall"),
        dt.IDTCWT2d(qshift="qshift_06"),
        dt.IDTCWT2d(qshift=dt.filters.QShift([0.5**0.5] * 2)),
        dt.IDTCWT2d(mode="periodic"),
        dt.IDTCWT1d(),
    ],
)
def test_a_pyramid_from_other_filters(inverse):
    with pytest.raises(ValueError, match=r"made by DTCWT2d\(biort=near_sym_a.*same arguments"):
        inverse(dt.DTCWT2d()(noise(16, 16)))


def test_the_same_taps_are_the_same_filters_under_any_name():
    own = dt.filters.QShift(dt.filters.qshift("qshift_a").h0a.tolist())
    x = noise(16, 16)
    assert_near(dt.IDTCWT2d("NEAR_SYM_A", own)(dt.DTCWT2d()(x)), x, 1e-12)


def test_layers_for_real_signals_say_what_to_do_with_a_complex_one():
    with pytest.raises(TypeError, match=r"complex64.*x\.real"):
        dt.WaveletDown2d()(torch.zeros(8, 8, dtype=torch.cfloat))
