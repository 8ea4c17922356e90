"""`BandHistogram1d`: its counts, fitted thresholds, gradients and checkpoints."""

import numpy as np
import pytest
import torch

import dtcwt_torch as dt
from tests.helpers import assert_near, noise


def test_the_shares_are_those_of_morlet_wavelets_in_the_time_domain(device):
    train, x = noise(6, 2, 50, device=device), noise(3, 2, 41, device=device, seed=1)
    layer = dt.BandHistogram1d(5, 3, 2).fit(train)
    found = layer(x).view(3, *layer.thresholds.shape).cpu().numpy()
    padded = np.pad(x.cpu().numpy(), [(0, 0), (0, 0), (200, 200)], "symmetric")
    time, thresholds = np.arange(-200, 201), layer.thresholds.cpu().numpy()
    for band, frequency in enumerate(layer.centre_frequencies.tolist()):
        width = 2.5 / (2 * np.pi * frequency)
        envelope = np.exp(-0.5 * (time / width) ** 2) / (width * np.sqrt(2 * np.pi))
        wave = np.exp(2j * np.pi * frequency * time)
        wavelet = envelope * (wave - (envelope * wave).sum() / envelope.sum())
        z = np.apply_along_axis(np.convolve, -1, padded, wavelet, "valid")
        views = np.stack([*[(z * np.exp(-1j * np.pi * k / 3)).real for k in range(3)], abs(z)], 2)
        expected = (views[..., None, :] > thresholds[:, band, ..., None]).mean(-1)
        assert np.abs(found[:, :, band] - expected).max() < 1e-12


@pytest.mark.kernels
@pytest.mark.parametrize("length", [1, 7, 2500])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_kernel_counts_as_torch_does(native_build, length, dtype):
    x = noise(5, 2, length, dtype=dtype)
    layer = dt.BandHistogram1d(7).fit(noise(9, 2, 30, seed=1))
    found = layer(x)
    with dt.backend("torch"):
        assert_near(found, layer(x), 1e-12 if dtype == torch.float64 else 1.01 / 2500)


def test_the_thresholds_are_quantiles_of_the_training_signals():
    x = noise(40, 1, 100).cumsum(-1)
    layer = dt.BandHistogram1d(10).fit(x)
    expected = (1 - (torch.arange(10) + 0.5) / 10).double().expand(layer.thresholds.shape)
    assert_near(layer(x).mean(0), expected.flatten(), 1e-3)


def test_a_temperature_gives_gradients_and_tends_to_the_counts():
    x = noise(3, 1, 20).requires_grad_()
    layer = dt.BandHistogram1d(3, 2, 1).fit(noise(5, 1, 20, seed=1))
    counts = layer(x)
    assert not counts.requires_grad
    layer.temperature = 1e-9
    assert_near(layer(x), counts, 1e-9)
    layer.temperature = 0.3
    assert torch.autograd.gradcheck(layer, x, fast_mode=True)


def test_a_checkpoint_fits_a_new_layer():
    x = noise(4, 2, 30, dtype=torch.float32)
    layer, new = dt.BandHistogram1d().fit(x), dt.BandHistogram1d()
    with pytest.raises(RuntimeError, match="call its fit"):
        new(x)
    new.load_state_dict(layer.state_dict())
    assert_near(new(x), layer(x), 0)
    with pytest.raises(RuntimeError, match="size mismatch"):
        dt.BandHistogram1d(5).load_state_dict(layer.state_dict())


def _padded(x):
    return x * (torch.arange(300) < 100)


def _stepped(x):
    return 5 + x[..., :3].repeat_interleave(100, -1)


def _one_square_wave(x):
    return (torch.arange(300) // 30 % 2).expand_as(x).float()


@pytest.mark.parametrize("shaped", [_padded, _stepped, _one_square_wave, torch.ones_like])
@pytest.mark.parametrize("temperature", [0.0, 0.1])
def test_the_features_of_flat_stretches_are_not_rounding_noise(device, shaped, temperature):
    x = shaped(noise(20, 1, 300, dtype=torch.float32)).to(device)
    layer = dt.BandHistogram1d(8, temperature=temperature).fit(x)
    for signals in (x, 1024 * _padded(x.cpu()).to(device)):
        assert (layer(signals) - layer(signals.double())).abs().max() < 0.02


@pytest.mark.parametrize("level", [0.0, 0.3])
def test_a_silent_channel_has_its_counts_and_no_gradient(level):
    x = noise(8, 2, 100, dtype=torch.float32)
    x[:, 1] = level
    soft, hard = (dt.BandHistogram1d(temperature=t).fit(x) for t in (0.1, 0.0))
    features = soft(x.requires_grad_())
    (gradient,) = torch.autograd.grad(features.sum(), x)
    assert 0 < gradient[:, 0].abs().max() < 1e3
    assert not gradient[:, 1].any()
    assert_near(features.view(8, 2, -1)[:, 1], hard(x).view(8, 2, -1)[:, 1], 1e-20)


@pytest.mark.parametrize(
    ("count", "length", "period"), [(63, 2000, 2), (96, 700, 3), (9000, 16, 3)]
)
def test_the_thresholds_are_quantiles_whatever_the_order_of_the_classes(count, length, period):
    x = noise(count, 1, length, dtype=torch.float32)
    x[1::period] *= 100
    layer = dt.BandHistogram1d(4, 1, 1).fit(x)
    expected = (1 - (torch.arange(4) + 0.5) / 4).expand(layer.thresholds.shape)
    assert_near(layer(x).mean(0), expected.flatten(), 0.03)


def test_fitting_repeats_and_leaves_the_global_generator_alone():
    x, before = noise(40, 1, 3000), torch.get_rng_state()
    assert_near(*[dt.BandHistogram1d(2).fit(x).thresholds for _ in range(2)], 0)
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize("strict", [True, False])
def test_a_checkpoint_with_another_per_octave_is_refused(strict):
    saved = dt.BandHistogram1d(per_octave=6).fit(noise(4, 1, 50)).state_dict()
    with pytest.raises(RuntimeError, match=r"fitted with per_octave=6.*has per_octave=3"):
        dt.BandHistogram1d().load_state_dict(saved, strict)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_a_cast_to_half_precision_does_not_round_the_thresholds(dtype):
    x = (1e5 * noise(6, 1, 80)).float()
    model = torch.nn.Sequential(dt.BandHistogram1d().fit(x))
    expected = model(x)
    assert_near(model.to(dtype)(x), expected, 0)
    assert model.double()[0].thresholds.dtype == torch.float64


def test_bad_signals():
    x = noise(4, 2, 30)
    layer = dt.BandHistogram1d().fit(x)
    for bad, message in ((x[:, 0], r"\(N, C, L\)"), (x[:, :1], "fitted to 2 channels")):
        with pytest.raises(ValueError, match=message):
            layer(bad)
    assert layer(x[:0]).shape == (0, layer.out_features)
    x[1, 0, 3] = torch.nan
    assert layer(x).isnan().all(1).tolist() == [False, True, False, False]
    with pytest.raises(ValueError, match="finite"):
        layer.fit(x)


@pytest.mark.parametrize("temperature", [0.0, 0.3])
def test_padding_never_reaches_a_histogram(device, temperature):
    x, lengths = noise(5, 2, 90, device=device), [90, 31, 64, 31, 1]
    is_padding = (torch.arange(90) >= torch.tensor(lengths)[:, None, None]).to(device)
    padded = [x.masked_fill(is_padding, value) for value in (0, torch.nan)]
    layer, other = (
        dt.BandHistogram1d(temperature=temperature).fit(each, lengths) for each in padded
    )
    assert torch.equal(layer.thresholds, other.thresholds)
    alone = torch.cat([layer(signal[None, :, :n]) for signal, n in zip(x, lengths, strict=True)])
    assert_near(layer(padded[1], torch.tensor(lengths)), alone, 1e-12)
    assert torch.equal(layer.fit(x, lengths=[90] * 5).thresholds, other.fit(x).thresholds)


@pytest.mark.parametrize("lengths", [[3, 4], [0, 4, 4], [4, 4, 9], [4.0, 4.0, 4.0]])
def test_bad_lengths(lengths):
    with pytest.raises(ValueError, match="lengths must be"):
        dt.BandHistogram1d().fit(noise(3, 1, 8), lengths)


def test_a_histogram_with_channels_last():
    x, lengths = noise(4, 60, 2), [60, 41, 60, 50]
    expected = dt.BandHistogram1d().fit(x.mT, lengths)(x.mT, lengths)
    assert torch.equal(dt.BandHistogram1d(dim=1).fit(x, lengths)(x, lengths), expected)
