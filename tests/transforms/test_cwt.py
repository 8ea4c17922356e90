"""The continuous wavelet transform, and the scalogram in extraction."""

from inspect import signature

import numpy as np
import pytest
import pywt
import soundfile
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import dtcwt_torch as dt
import dtcwt_torch.plot
from dtcwt_torch.sklearn import WaveletFeatures
from tests.helpers import assert_near, noise

each_wavelet = pytest.mark.parametrize("wavelet", ["morlet", "morse"])


@settings(max_examples=25)
@given(st.integers(1, 200), st.integers(1, 17), st.integers(1, 20))
def test_it_is_a_convolution_of_the_mirrored_signal_with_morlets_wavelet(
    device, length, stride, count
):
    frequencies, x = np.geomspace(0.2, 0.03, count), noise(2, length)
    found = dt.CWT1d(frequencies, width=8, stride=stride)(x.to(device))
    times, padded = np.arange(-400, 401), np.pad(x.numpy(), [(0, 0), (400, 400)], "symmetric")
    for band, frequency in zip(found.unbind(1), frequencies, strict=True):
        envelope = np.exp(-((2 * np.pi * frequency * times / 8) ** 2) / 2)
        wavelet = 2 * envelope / envelope.sum() * np.exp(2j * np.pi * frequency * times)
        expected = np.stack([np.convolve(row, wavelet, "valid") for row in padded])
        assert_near(band, torch.tensor(expected[:, ::stride]), 1e-10)


@pytest.mark.skipif("precision" not in signature(pywt.cwt).parameters, reason="an old PyWavelets")
def test_magnitudes_are_those_of_pywavelets_but_for_their_scale():
    x, frequency = noise(600), 0.02
    # By default it samples its wavelet too coarsely.
    (theirs,), _ = pywt.cwt(x.numpy(), [1 / frequency], "cmor2.0-1.0", precision=20)
    (ours,) = dt.CWT1d(frequency, width=2 * np.pi).magnitudes(x)
    assert np.corrcoef(ours[200:400], np.abs(theirs[200:400]))[0, 1] > 0.999


@each_wavelet
@pytest.mark.parametrize("width", [3, 6, 12])
def test_a_tone_gives_its_amplitude_and_phase(wavelet, width):
    phases = 2 * torch.pi * 40 * torch.arange(2000, dtype=torch.float64) / 500 + 0.3
    (band,) = dt.CWT1d([40], 500, wavelet=wavelet, width=width)(2.5 * phases.cos() + 7)
    assert_near(band[900:1100], 2.5 * torch.exp(1j * phases[900:1100]), 1e-5)


def test_morses_wavelet_has_the_response_of_lilly_and_olhede():
    beta, gamma, ratios = 12, 3, torch.tensor([0.7, 0.9, 1.2], dtype=torch.float64)
    tones = torch.cos(2 * torch.pi * 0.1 * ratios[:, None] * torch.arange(1000))
    found = dt.CWT1d(0.1, wavelet="morse", width=(beta * gamma) ** 0.5).magnitudes(tones)
    omega = ratios * (beta / gamma) ** (1 / gamma)
    expected = (np.e * gamma / beta) ** (beta / gamma) * omega**beta * torch.exp(-(omega**gamma))
    assert_near(found[:, 0, 500], expected, 1e-9)


@each_wavelet
def test_the_inverse_restores_all_but_the_mean_at_every_length(wavelet):
    layer = dt.CWT1d(np.geomspace(0.005, 0.5, 20), wavelet=wavelet)
    for length in range(1, 70):
        x = noise(2, length)
        assert_near(layer.inverse(layer(x)), x - x.mean(1, keepdim=True), 1e-11)


def test_the_inverse_drops_what_the_bands_do_not_cover(device):
    time = torch.arange(1000, dtype=torch.float64, device=device) + 0.5
    inside, outside = (torch.cos(2 * torch.pi * f * time) for f in (0.057, 0.3))
    layer = dt.CWT1d([0.04, 0.06])
    assert_near(layer.inverse(layer(inside + outside)), inside, 1e-10)


def test_the_cone_of_influence_is_where_an_impulse_has_fallen_by_e():
    layer, x = dt.CWT1d([2, 5], 1000), 1.0 * (torch.arange(8001) == 4000)
    for band, seconds in zip(layer.magnitudes(x), layer.cone_of_influence, strict=True):
        assert band[4000] / band[4000 + round(1000 * seconds.item())] == pytest.approx(np.e, 0.01)


def test_other_axes_and_tiles():
    x, frequencies = noise(2, 900, 3), np.geomspace(0.05, 0.2, 5)
    layer, last = dt.CWT1d(frequencies, dim=1), dt.CWT1d(frequencies)
    assert_near(layer(x), last(x.mT).movedim(1, 3), 1e-12)
    assert_near(layer.inverse(layer(x)), last.inverse(last(x.mT)).mT, 1e-12)
    assert_near(dt.tiled(layer, x, 128, margin=128), layer(x), 1e-6)


def test_a_plot_has_seconds_hertz_and_the_cone():
    layer, x = dt.CWT1d([20, 5, 10], 100, stride=2), noise(3, 400)
    ax = dt.plot.scalogram(layer, x, Figure().subplots())
    mesh, *cone = ax.collections
    expected = layer.magnitudes(x).mean(0)[[1, 2, 0]]
    assert_near(torch.tensor(mesh.get_array().data).view(3, 200), expected, 1e-12)
    assert ax.get_xlim() == pytest.approx((0, 4), abs=0.01)
    seconds, hertz = cone[0].get_paths()[0].vertices.T
    assert (seconds * hertz).max() == pytest.approx(5 * layer.cone_of_influence[1].item(), 0.02)


def test_extraction_and_scikit_learn(tmp_path):
    x = noise(4, 2, 300, dtype=torch.float32)
    options = {"features": "scalogram", "sample_rate": 100, "width": 5, "stride": 4}
    options |= {"frequencies": "2:32:5", "wavelet": "morse"}
    expected = dt.CWT1d([2, 4, 8, 16, 32], 100, wavelet="morse", width=5, stride=4).magnitudes(x)
    source = {"layout": "NCL", "quiet": True}
    first = dt.extract_features(x.numpy(), tmp_path / "a", **options, **source)
    second = dt.extract_features(x.numpy(), tmp_path / "b", like=tmp_path / "a", **source)
    assert_near([torch.tensor(np.array(store)) for store in (first, second)], [expected] * 2, 1e-5)
    estimator = WaveletFeatures(**options)
    assert_near(torch.tensor(estimator.fit_transform(x.numpy())), expected.flatten(1), 1e-5)
    assert estimator.get_feature_names_out()[76] == "channel0_frequency4_at1"


def test_units_that_would_give_an_empty_scalogram(tmp_path):
    x, options = noise(2, 1, 256).numpy(), {"features": "scalogram", "layout": "NCL", "quiet": True}
    with pytest.warns(UserWarning, match="log_offset"):
        dt.extract_features(1e-8 * x, tmp_path / "a", log=True, **options)
    soundfile.write(tmp_path / "sound.wav", x[0, 0] / 9, 8000)
    with pytest.raises(ValueError, match="no sample rate, and this input has 8000 Hz"):
        dt.extract_features(tmp_path / "sound.wav", tmp_path / "b", like=tmp_path / "a")
    store = dt.extract_features(x, tmp_path / "c", sample_rate=173.61, frequencies=10, **options)
    assert_near(store[0][0], dt.CWT1d(10, 173.61).magnitudes(torch.tensor(x[0]).float()), 1e-5)


def test_as_the_front_of_a_network_it_keeps_the_dtype():
    x, layer = noise(2, 64).bfloat16(), dt.CWT1d([0.1, 0.2], output="magnitude")
    assert_near(layer(x), dt.CWT1d([0.1, 0.2])(x).abs().bfloat16(), 0.01)


def test_a_scalogram_chooses_its_own_frequencies(tmp_path):
    x = noise(2, 1, 256).numpy()
    store = dt.extract_features(x, tmp_path / "a", features="scalogram", layout="NCL", quiet=True)
    frequencies = store.settings["frequencies"]
    assert frequencies[-1] == pytest.approx(0.4)
    assert 115 < dt.CWT1d(frequencies).cone_of_influence[0] <= 128


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: dt.CWT1d([10, 20]), ValueError, "at most 0.5.*sample_rate=1; got 10"),
        (lambda: dt.CWT1d([0.0]), ValueError, "above 0"),
        (lambda: dt.CWT1d([]), ValueError, "1 to 4096"),
        (lambda: dt.CWT1d("alpha"), TypeError, "real numbers"),
        (lambda: dt.CWT1d(0.1, wavelet="morl"), ValueError, "Did you mean 'morlet'"),
        (lambda: dt.CWT1d(0.1, width=0.5), ValueError, "width must be from 1"),
        (lambda: dt.CWT1d(0.1, stride=2).inverse(noise(1, 8) + 0j), ValueError, "stride=2"),
        (lambda: dt.CWT1d(0.1).inverse(noise(1, 8)), TypeError, "complex"),
        (lambda: dt.CWT1d(0.1).inverse(noise(2, 8) + 0j), ValueError, "1 frequencies"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
