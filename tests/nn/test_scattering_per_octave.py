"""`Scattering1d` with several wavelets to the octave."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import dtcwt_torch as dt
from tests.helpers import assert_near, noise

TIME = torch.arange(4096, dtype=torch.float64)


def tone(frequency):
    return torch.cos(2 * torch.pi * frequency * TIME)


@pytest.mark.parametrize("per_octave", [2, 4, 8, 12, 16])
def test_a_tone_lights_the_path_at_its_frequency_and_no_path_two_away(device, per_octave):
    layer = dt.Scattering1d(8, 1, per_octave=per_octave)
    centres = layer.centre_frequencies[1:, 0]
    for octave in range(3):
        assert ((centres > 2 ** (-octave - 2)) & (centres < 2 ** (-octave - 1))).sum() == per_octave
    centres, order = centres.sort()
    tones = torch.stack([tone(f) for f in centres])[:, None].to(device)
    responses = layer(tones)[:, 1:, 4:-4].mean(-1)[:, order].cpu()
    assert responses.argmax(1).tolist() == list(range(len(centres)))
    shares = responses / responses.diagonal()[:, None]
    assert (shares.triu(2) + shares.tril(-2)).max() < 0.01


def test_the_second_order_finds_the_rate_of_a_tremolo():
    layer = dt.Scattering1d(9, per_octave=4)
    features = layer(tone(0.2) * (1 + tone(0.003)))[:, 2:-2].mean(-1)
    second = torch.tensor([len(path) == 2 for path in layer.paths])
    carrier, rate = layer.centre_frequencies[second][features[second].argmax()].tolist()
    assert (carrier, rate) == (pytest.approx(0.2, rel=0.1), pytest.approx(0.003, rel=0.35))


def test_the_first_order_is_the_mean_magnitude_of_wavelets_that_share_out_the_energy():
    """The wavelets are built here from their definition, at full rate."""
    layer, x = dt.Scattering1d(5, 1, dt.DTCWT1d(mode="periodic"), per_octave=4), noise(512)
    centres, order = layer.centre_frequencies[1:, 0].sort()
    points = np.array([2**-6.5, *centres, 1 - centres[-1]])
    found, frequencies = layer(x)[1:][order], np.arange(512) / 512
    for k, features in enumerate(found):
        ramp = np.interp(frequencies, points[k : k + 3], [0, 1, 0])
        response = np.sin(np.pi / 2 * (3 * ramp**2 - 2 * ramp**3))
        response /= np.sqrt((points[k + 2] - points[k]) / 2)
        octave = np.floor(np.log2(points[1:-1]))
        widest = (points[2:] - points[:-2])[octave == octave[k]].max()
        stride = min(2 ** int(-np.log2(widest)), 32)
        middles = np.arange(0, 512, stride) + (stride - 1) / 2
        waves = np.exp(2j * np.pi * np.outer(middles, frequencies))
        band = waves @ (np.fft.fft(x.numpy()) * response) / 512
        assert_near(features, torch.from_numpy(np.abs(band).reshape(16, -1).mean(1)), 1e-10)


@settings(max_examples=15)
@given(
    st.integers(1, 7),
    st.integers(1, 3),
    st.sampled_from([2, 3, 8]),
    st.integers(1, 300),
    st.integers(0, 1),
)
def test_any_size_and_the_same_on_every_backend(levels, order, per_octave, length, oversampling):
    layer = dt.Scattering1d(
        levels, order, log=True, oversampling=oversampling, per_octave=per_octave
    )
    x = noise(2, 3, length)
    y = layer(x)
    assert y.shape == (2, layer.out_channels(3), -(-length // layer.stride))
    assert len(set(layer.paths)) == len(layer.centre_frequencies) == len(layer.paths)
    with dt.backend("torch"):
        assert_near(y, layer(x), 1e-9)


def test_gradients_and_a_transform_that_does_not_fit():
    layer, x = dt.Scattering1d(4, per_octave=2), noise(1, 1, 64).requires_grad_()
    assert torch.autograd.gradcheck(layer, x, fast_mode=True)
    with pytest.raises(ValueError, match="DTCWT1d or FourierDTCWT1d"):
        dt.Scattering1d(2, transform=dt.PacketDTCWT1d(), per_octave=4)
