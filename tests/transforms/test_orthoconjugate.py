"""The orthoconjugate transform, against its definition."""

import numpy as np
import pytest
import pywt
import torch
from torch.autograd import gradcheck

import dtcwt_torch as dt
from dtcwt_torch.filters._tables import PROJECTIONS
from tests.helpers import assert_near, energy, noise, tensors

SETTINGS = [("db5", "d10"), ("haar", "d2"), ("sym3", "d6"), ("sinc", "d10"), ("db2", "ideal")]


def real_numbers(pyramid):
    return torch.cat([(torch.view_as_real(t) if t.is_complex() else t).flatten() for t in pyramid])


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("size", [(16,), (8, 8)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_it_is_a_square_orthonormal_matrix(settings, size, is_complex):
    layer = getattr(dt, f"Orthoconjugate{len(size)}d")(2, *settings)
    identity = torch.eye(np.prod(size) * (1 + is_complex), dtype=torch.float64)
    signals = torch.view_as_complex(identity.view(-1, *size, 2)) if is_complex else identity
    matrix = torch.stack([real_numbers(tensors(layer(x.view(size)))) for x in signals])
    assert matrix.shape == identity.shape
    assert_near(matrix @ matrix.T, identity, 1e-12)


@pytest.mark.parametrize("name", PROJECTIONS)
def test_it_is_a_dwt_and_then_the_papers_filter(name):
    # With Haar, PyWavelets' alignment is ours.
    x, q = noise(64), np.array(PROJECTIONS[name])
    low, *details = pywt.wavedec(x.numpy(), "haar", "periodization", level=2)
    assert abs(q @ np.exp(-0.5j * np.pi * np.arange(len(q)))) == pytest.approx(2**0.5)
    bands = [
        2**0.5 * sum(tap * np.roll(-d, k - len(q) // 2) for k, tap in enumerate(q))[::2]
        for d in details[::-1]
    ]
    expected = [torch.from_numpy(array) for array in (low, *bands)]
    assert_near(dt.Orthoconjugate1d(2, "haar", name)(x), expected, 1e-12)


def test_filter_banks_and_ffts_agree(device):
    x, response = noise(2, 19, 37, device=device), dt.filters.wavelet("db5").response
    assert_near(dt.Orthoconjugate2d(3, response)(x), dt.Orthoconjugate2d(3, "db5")(x), 1e-11)


def test_the_ideal_filters_separate_the_two_sides_exactly():
    wave = torch.exp(-2j * torch.pi * 21 / 64 * torch.arange(64, dtype=torch.float64))
    layer = dt.Orthoconjugate1d(1, "sinc", "ideal")
    found = torch.stack([layer.energies(wave), layer.energies(wave.conj())])
    assert_near(found.view(2, 2), 8 * torch.eye(2, dtype=torch.float64), 1e-12)


@pytest.mark.parametrize("settings", SETTINGS[::4])
@pytest.mark.parametrize("size", [(1,), (21,), (9, 14)])
def test_complex_input(device, settings, size):
    layer = getattr(dt, f"Orthoconjugate{len(size)}d")(2, *settings)
    x = noise(3, *size, dtype=torch.complex128, device=device).requires_grad_()
    assert_near(layer.inverse(layer(x)), x, 1e-11)
    assert_near(layer(1j * x), [1j * t for t in tensors(layer(x))], 1e-12)
    assert gradcheck(lambda x: energy(layer(x)), [x], fast_mode=True, nondet_tol=1e-12)
    for both, one in zip(layer(x.real + 0j).highpasses, layer(x.real).highpasses, strict=True):
        assert_near(both, torch.stack([one, one.conj()], 1) / 2**0.5, 1e-12)


def test_bad_arguments():
    with pytest.raises(ValueError, match="d2, d6, d10, ideal; got 'd8'"):
        dt.Orthoconjugate1d(projection="d8")
    with pytest.raises(ValueError, match=r"H, W\), got \(8,\)"):
        dt.Orthoconjugate2d()(torch.zeros(8, dtype=torch.cfloat))
    lowpass, highpasses = dt.Orthoconjugate1d()(noise(64))
    with pytest.raises(ValueError, match="both sides"):
        dt.IOrthoconjugate1d()((lowpass + 0j, highpasses))
