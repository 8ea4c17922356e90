"""The frequency-domain DT-CWT, against the paper's tables and the FIR filter banks."""

import pickle

import numpy as np
import pytest
import pywt
import torch

import dtcwt_torch as dt
from tests.helpers import FIR_PAIR, assert_near, noise, tensors

# Neumann and Steidl's Table 1, levels 2 to 8.
TABLE_1 = {
    "haar": [4.1e-02, 5.5e-02, 9.6e-02, 1.8e-01, 3.2e-01, 3.2e-01, 3.2e-01],
    "db3": [2.7e-03, 4.4e-03, 7.8e-03, 1.5e-02, 7.2e-02, 6.4e-02, 6.4e-02],
    "butterworth3": [4.3e-04, 7.5e-04, 1.4e-03, 2.7e-03, 8.4e-03, 1.4e-02, 1.4e-02],
    "butterworth11": [3.5e-11, 7.0e-11, 1.1e-10, 1.6e-10, 7.3e-11, 1.1e-08, 1.1e-08],
    "battle_lemarie1": [1.7e-03, 2.9e-03, 5.3e-03, 1.1e-02, 3.1e-02, 3.7e-02, 3.7e-02],
    "battle_lemarie3": [5.7e-06, 1.1e-05, 2.0e-05, 3.7e-05, 6.2e-05, 4.4e-04, 4.4e-04],
}
# The formula of their Table 2, from an independent evaluation: lowpass, highpass, levels 2 to 5.
TABLE_2 = {
    "haar": [[-9.80, -8.71, -8.47, -8.41], [-7.84, -3.75, -2.96, -2.78]],
    "db3": [[-18.83, -18.83, -18.82, -18.82], [-17.23, -13.10, -13.09, -13.08]],
    "butterworth3": [[-27.16, -27.09, -27.09, -27.09], [-26.08, -21.63, -21.58, -21.58]],
    "butterworth11": [[-92.81] * 4, [-92.55, -87.78, -87.78, -87.78]],
    "battle_lemarie1": [[-22.35, -22.11, -22.09, -22.09], [-21.05, -16.75, -16.60, -16.59]],
    "battle_lemarie3": [[-44.16, -44.14, -44.14, -44.14], [-43.55, -38.85, -38.83, -38.83]],
}


def haar(omega):
    return (1 + np.exp(-1j * omega)) / 2**0.5


@pytest.mark.parametrize("name", TABLE_1)
def test_the_papers_tables(name):
    variance = 2 * dt.metrics.shift_variance(dt.FourierDTCWT1d(8, name))
    np.testing.assert_allclose(variance[1:], TABLE_1[name], rtol=0.1)
    assert variance[0] < 1e-28
    aliasing = torch.stack(dt.metrics.aliasing_ratio(dt.FourierDTCWT1d(5, name)))
    np.testing.assert_allclose(aliasing[:, 1:], TABLE_2[name], atol=0.05, rtol=0)


@pytest.mark.parametrize("name", ["haar", "sym5", "butterworth3", "battle_lemarie2"])
def test_later_levels_are_exactly_one_sided(name):
    assert (dt.metrics.wrong_side_energy(dt.FourierDTCWT1d(4, name))[1:] < -250).all()


def test_an_fir_pair_gives_what_the_filter_banks_give(device):
    x = noise(2, 32, 48, device=device)
    banks = dt.DTCWT2d(3, dt.filters.Orthonormal(FIR_PAIR.h0a), FIR_PAIR, "periodic")
    assert_near(dt.FourierDTCWT2d(3, FIR_PAIR)(x), banks(x), 1e-11)


@pytest.mark.parametrize("size", [(1, 1), (19, 22), (24, 7)])
def test_shapes_are_those_of_the_dtcwt(size):
    shapes = [
        [t.shape for t in tensors(k(4)(noise(*size)))] for k in (dt.FourierDTCWT2d, dt.DTCWT2d)
    ]
    assert shapes[0] == shapes[1]


def test_every_way_of_giving_a_wavelet_agrees():
    x = noise(32)
    expected = dt.FourierDTCWT1d(3, "HAAR")(x)
    for given in ("db1", pywt.Wavelet("haar"), dt.filters.Orthonormal([0.5**0.5] * 2)):
        assert dt.FourierDTCWT1d(3, given)(x).origin == "FourierDTCWT1d(wavelet=haar)"
    for given in (haar, pywt.Wavelet("haar"), dt.filters.wavelet(haar)):
        assert_near(pickle.loads(pickle.dumps(dt.FourierDTCWT1d(3, given)))(x), expected, 1e-12)


@pytest.mark.parametrize(
    "wavelet",
    # sym3 is tabulated to 11 digits, and the q-shift lowpass is not quite 0 at Nyquist.
    ["sym3", "coif17", "qshift_32", dt.filters.Orthonormal(dt.filters.qshift("qshift_d").h0a)],
)
def test_inexact_tables_still_reconstruct(wavelet):
    layer, x = dt.FourierDTCWT1d(4, wavelet), noise(64)
    assert_near(layer.inverse(layer(x)), x, 1e-13)


def test_one_forward_fft_and_no_inverse_of_a_band_for_energies(computing, monkeypatch):
    calls = []
    for name in ("fftn", "rfftn", "ifftn"):
        real = getattr(torch.fft, name)
        spy = lambda x, *a, n=name, f=real, **k: calls.append((n, x.numel())) or f(x, *a, **k)  # noqa: E731
        monkeypatch.setattr(torch.fft, name, spy)
    layer, x = dt.FourierDTCWT2d(4), noise(32, 48, device=computing)
    for function, inverted in ((layer.energies, range(13)), (layer, range(3000, 3100))):
        calls.clear()
        function(x)
        assert [size for name, size in calls if name != "ifftn"] == [x.numel()]
        # The lowpass has 24 values, which make 12 complex ones.
        assert sum(size for name, size in calls if name == "ifftn") in inverted


def test_the_cache_is_safe_across_modes_and_dtypes(device):
    layer, x = dt.FourierDTCWT1d(2, "butterworth7"), noise(52, device=device)
    with torch.inference_mode():
        layer(x.float()), layer(x)
    y = layer.inverse(layer(x.requires_grad_()))
    assert_near([y, *torch.autograd.grad(y, x, x)], [x, x], 1e-13)


@pytest.mark.parametrize(
    ("wavelet", "error", "message"),
    [
        ("butterwort3", ValueError, "Did you mean 'butterworth3'"),
        ("butterworth0", ValueError, "1 to 64, got 'butterworth0'"),
        ("bior2.2", ValueError, "'bior2.2' does not reconstruct"),
        ("dmey", ValueError, "'dmey' does not reconstruct"),
        (3, TypeError, "got 3"),
        (lambda w: haar(w) / 2**0.5, ValueError, r"H\(0\) = sqrt\(2\)"),
        (lambda w: haar(2 * np.pi * w), ValueError, "radians"),
        (lambda w: haar(w) * np.exp(1j * w**2), ValueError, "real filters"),
        (lambda w: 2**0.5, ValueError, "one value for each frequency"),
        (lambda w: w * np.nan, ValueError, "off by nan"),
    ],
)
def test_bad_wavelets(wavelet, error, message):
    with pytest.raises(error, match=message):
        dt.FourierDTCWT1d(wavelet=wavelet)
