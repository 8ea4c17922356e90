"""Kingsbury's DT-CWT, against its formulas and the dtcwt package, and its options."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given

import dtcwt_torch as dt
from tests.helpers import (
    DATA,
    EXACT_BIORTS,
    EXACT_QSHIFTS,
    MODES,
    assert_near,
    cases,
    dtcwt,
    noise,
    tensors,
)
from tests.transforms import formulas

pytestmark = pytest.mark.kernels
REFERENCE = np.load(DATA / "dtcwt_outputs.npz")


@pytest.mark.parametrize("case", [k.removesuffix(".input") for k in REFERENCE if "input" in k])
def test_matches_the_dtcwt_package(every_build, case):
    _, biort, qshift = case.split(".")
    x = torch.from_numpy(REFERENCE[f"{case}.input"]).to(every_build)
    names = [f"{case}.lowpass", *sorted(k for k in REFERENCE if k.startswith(f"{case}.highpass"))]
    pyramid = dtcwt(x.ndim, len(names) - 1, biort, qshift)(x)
    assert_near(pyramid, [torch.from_numpy(REFERENCE[name]) for name in names], 1e-12)


@given(cases())
def test_matches_the_formulas(device, case):
    layer, shape = case
    x = noise(*shape)
    settings = (layer._axes, layer.levels, layer.biort, layer.qshift, layer.mode)
    expected = [torch.from_numpy(array) for array in formulas.transform(x.numpy(), *settings)]
    assert_near(layer(x.to(device)), expected, 1e-12)


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-12), (torch.float32, 5e-6)])
@given(cases(EXACT_BIORTS, EXACT_QSHIFTS))
def test_round_trip(every_build, dtype, tolerance, case):
    layer, shape = case
    x = noise(*shape, dtype=dtype, device=every_build)
    assert_near(layer.inverse(layer(x)), x, tolerance)


@pytest.mark.parametrize("shape", [(300_001,), (517, 1023), (37, 50, 61)])
@pytest.mark.parametrize("mode", MODES)
def test_round_trip_of_large_inputs(device, shape, mode):
    layer = dtcwt(len(shape), 5, "near_sym_b", "qshift_d", mode)
    for dtype, tolerance in [(torch.float64, 1e-12), (torch.float32, 5e-6)]:
        x = noise(*shape, dtype=dtype, device=device)
        assert_near(layer.inverse(layer(x)), x, tolerance)


def test_qshift_32_reconstructs_as_well_as_its_taps_allow(device):
    layer, x = dt.DTCWT2d(3, qshift="qshift_32"), noise(40, 45, device=device)
    assert_near(layer.inverse(layer(x)), x, 1e-7)


def test_the_bandpass_inverse_is_the_adjoint_with_synthesis_taps(device):
    first = dt.filters.biort("near_sym_b_bp")
    swapped = dt.filters.Biorthogonal(first.g0, first.h0, first.h2)
    x = noise(32, 40, device=device).requires_grad_()
    pyramid = dt.DTCWT2d(3, first, "qshift_b_bp")(x.detach())
    dual = dt.DTCWT2d(3, swapped, "qshift_b_bp")(x)
    (adjoint,) = torch.autograd.grad(tensors(dual), x, tensors(pyramid))
    assert_near(dt.IDTCWT2d(first, "qshift_b_bp")(pyramid), adjoint, 1e-12)


@pytest.mark.parametrize("band", range(6))
def test_each_band_answers_to_edges_at_its_angle(band):
    # Anticlockwise from the horizontal, with row 0 at the top.
    angle = math.radians(15 + 30 * band)
    rows, columns = torch.meshgrid(torch.arange(128.0), torch.arange(128.0), indexing="ij")
    grating = torch.cos(0.65 * (rows * math.cos(angle) + columns * math.sin(angle)))
    assert dt.DTCWT2d(3)(grating).highpasses[2].abs().square().sum((1, 2)).argmax() == band


@pytest.mark.parametrize("skipped", [1, (2,), (1, 3), range(1, 4)])
@pytest.mark.parametrize("shape", [(45,), (19, 22), (6, 7, 9)])
def test_skipped_levels_are_none_and_count_as_zeros(device, shape, skipped):
    x = noise(2, *shape, device=device)
    layer = dtcwt(len(shape), 3, skip_levels=skipped)
    whole, pyramid = dtcwt(len(shape), 3)(x), layer(x)
    absent = [level in layer.skip_levels for level in (1, 2, 3)]
    assert [band is None for band in pyramid.highpasses] == absent
    kept = [None if gone else h for h, gone in zip(whole.highpasses, absent, strict=True)]
    assert_near(pyramid, whole.replace(highpasses=kept), 1e-13)
    zeroed = [h * (not gone) for h, gone in zip(whole.highpasses, absent, strict=True)]
    assert_near(layer.inverse(pyramid), layer.inverse(whole.replace(highpasses=zeroed)), 1e-13)


def test_kept_lowpasses_are_those_of_shorter_transforms(device):
    x = noise(2, 19, 22, device=device)
    pyramid = dt.DTCWT2d(3, keep_lowpasses=True)(x)
    assert_near(pyramid.lowpasses, [dt.DTCWT2d(j)(x).lowpass for j in (1, 2, 3)], 1e-13)
    assert_near(pyramid.replace(lowpasses=()), dt.DTCWT2d(3)(x), 1e-13)


@pytest.mark.parametrize("leading", [(0,), (2, 0), (0, 3)])
@pytest.mark.parametrize("size", [(9,), (9, 12), (4, 5, 6)])
def test_empty_batches(device, leading, size):
    layer = dtcwt(len(size), 2)
    x = torch.zeros(*leading, *size, device=device, requires_grad=True)
    pyramid = layer(x)
    single = layer(torch.zeros(size, device=device))
    assert [t.shape for t in tensors(pyramid)] == [(*leading, *t.shape) for t in tensors(single)]
    layer.inverse(pyramid).sum().backward()
    assert x.grad.shape == x.shape


def test_channels_last_and_broadcast_input(device):
    x = noise(2, 3, 12, 14, device=device)
    layer = dt.DTCWT2d(2)
    assert_near(layer(x.to(memory_format=torch.channels_last)), layer(x), 1e-13)
    rows = x[:1, :1, :1].expand_as(x)
    assert_near(layer(rows), layer(rows.contiguous()), 1e-13)


def test_lazily_conjugated_and_negated_input(device):
    layer, x = dt.DTCWT1d(2), noise(2, 16, device=device)
    assert_near(layer(torch._neg_view(x)), layer(-x), 1e-13)
    lowpass, highpasses = layer(x)
    lazy = [h.conj().resolve_conj().conj() for h in highpasses]
    assert_near(layer.inverse((lowpass, lazy)), x, 1e-12)


def test_no_levels_is_the_identity():
    x = noise(5, 7)
    pyramid = dt.DTCWT2d(0)(x)
    assert pyramid.highpasses == []
    assert_near([pyramid.lowpass, dt.IDTCWT2d()(pyramid)], [x, x], 0)


def test_bare_tensors(device):
    layer, x = dt.DTCWT2d(3), noise(19, 22, device=device)
    lowpass, highpasses = layer(x)
    assert_near(layer.inverse((lowpass, highpasses), size=x.shape), x, 1e-12)
    assert_near(layer.inverse((lowpass, highpasses)), torch.cat([x, x[-1:]]), 1e-12)
    assert layer.inverse((lowpass, [None, *highpasses[1:]])).shape == (20, 24)
    assert layer.inverse((lowpass, [None] * 3)).shape == (24, 24)
    assert dt.IDTCWT1d()(tuple(dt.DTCWT1d()(x[:, :21])), size=21).shape == (19, 21)


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_functions_match_layers(axes):
    x, settings = noise(6, 7, 8), ("LeGall", "QSHIFT_B", "Periodic")
    pyramid = getattr(dt.functional, f"dtcwt{axes}d")(x, 2, *settings)
    assert_near(pyramid, dtcwt(axes, 2, "legall", "qshift_b", "periodic")(x), 0)
    assert_near(getattr(dt.functional, f"idtcwt{axes}d")(pyramid, *settings), x, 1e-12)
    assert_near(getattr(dt, f"IDTCWT{axes}d")(*settings)(pyramid), x, 1e-12)


@pytest.mark.parametrize("mode", MODES)
def test_a_users_own_filters(device, mode):
    root3 = 3**0.5
    db2 = dt.filters.QShift(np.array([1 + root3, 3 + root3, 3 - root3, 1 - root3]) / 32**0.5)
    interpolating = dt.filters.Biorthogonal([1], np.array([-1, 0, 9, 16, 9, 0, -1]) / 32)
    layer, x = dt.DTCWT2d(3, interpolating, db2, mode), noise(13, 18, device=device)
    assert_near(layer.inverse(layer(x)), x, 1e-12)
