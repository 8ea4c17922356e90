"""`denoise`, and the network behind it."""

from importlib import resources

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, stats
from skimage import data, metrics, restoration

import dtcwt_torch as dt
from dtcwt_torch.denoising import api, methods, poisson
from dtcwt_torch.ops.common import log
from tests.helpers import assert_near, noise

GREY, COLOUR = data.camera()[100:228, 200:328] / 255, data.coffee()[100:228, 200:328] / 255
each_method = pytest.mark.parametrize("method", ["network", "shrinkage"])


def psnr(found, clean):
    return metrics.peak_signal_noise_ratio(clean, np.asarray(found, float), data_range=1)


def noisy(clean, sigma=0.1):
    return clean + sigma * noise(*clean.shape).numpy()


def test_the_network_beats_shrinkage_which_beats_scikit_image():
    x = noisy(GREY)
    network, shrinkage = (psnr(dt.denoise(x, method=m), GREY) for m in ("auto", "shrinkage"))
    assert (
        network > shrinkage + 0.7 > psnr(restoration.denoise_wavelet(x, wavelet="sym8"), GREY) + 1.7
    )
    assert abs(network - psnr(dt.denoise(x, 0.1), GREY)) < 0.15


@pytest.mark.parametrize("sigma", [0.004, 0.5])
def test_the_network_serves_any_level_of_noise(sigma):
    network, shrinkage = (
        dt.denoise(noisy(GREY, sigma), sigma, method=m) for m in ("auto", "shrinkage")
    )
    assert psnr(network, GREY) > psnr(shrinkage, GREY) > psnr(noisy(GREY, sigma), GREY)


@each_method
def test_channels_gain_from_each_other(method):
    x = noisy(COLOUR)
    together = dt.denoise(x, channel_dim=-1, method=method)
    assert psnr(together, COLOUR) > psnr(dt.denoise(x, dim=(0, 1), method=method), COLOUR) + 0.7
    first = dt.denoise(np.moveaxis(x, 2, 0), channel_dim=0, method=method)
    assert_near(np.moveaxis(first, 0, 2), together, 1e-5)


@pytest.mark.parametrize("options", [{}, {"sigma": 0.1}, {"noise": "poisson"}])
def test_a_grey_picture_that_is_stored_as_colour(options):
    x = noisy(GREY)
    found = dt.denoise(np.stack([x] * 3, -1), channel_dim=2, **options)
    assert_near(found[..., 1], dt.denoise(x, **options), 1e-3)


def test_an_axis_of_one_sample_is_no_axis():
    x = noisy(GREY)
    assert_near(dt.denoise(x[None], dim=(0, 1, 2))[0], dt.denoise(x), 1e-9)
    assert_near(dt.denoise(x[:, :1])[:, 0], dt.denoise(x[:, 0]), 1e-9)


def test_the_gain_of_a_thin_stack():
    x = np.random.default_rng(0).poisson(10 * np.stack([GREY] * 2)) / 10
    found, told = (dt.denoise(x, dim=(0, 1, 2), noise="poisson", gain=g) for g in (None, 0.1))
    assert psnr(found[0], GREY) > psnr(told[0], GREY) - 0.5


@each_method
def test_the_mean_of_very_few_photons(method):
    x = np.random.default_rng(0).poisson(0.3 * GREY) * 1.0
    assert dt.denoise(x, noise="poisson", gain=1, method=method).mean() == pytest.approx(
        x.mean(), 0.08
    )


def test_too_large_a_sigma_draws_nothing_new():
    assert_near(dt.denoise(np.ones((32, 32)), 1.0), np.ones((32, 32)), 1e-9)
    assert np.abs(dt.denoise(GREY, 25) - 0.5).max() < 0.5001


def test_a_gap_gets_a_warning_and_spoils_only_its_item():
    x = noisy(np.stack([GREY[:16]] * 2))
    x[0, 3, 3] = np.nan
    with pytest.warns(UserWarning, match="fill such gaps"):
        assert_near(dt.denoise(x)[1], dt.denoise(x[1]), 1e-5)


@each_method
def test_a_map_with_zeros_or_a_dead_pixel(method):
    sigma = 0.1 * (np.indices(GREY.shape)[1] >= 64)
    x, dead = noisy(GREY, sigma), np.full_like(GREY, 0.1)
    dead[0, 0] = 1e4
    zeros, spike, even = (
        psnr(dt.denoise(x, s, method=method)[:, 64:], GREY[:, 64:]) for s in (sigma, dead, 0.1)
    )
    assert min(zeros, spike) > even - 1


@each_method
@pytest.mark.parametrize(("gain", "dark"), [(1, 0), (3.7, 100)])
def test_photon_counts_of_unknown_gain(method, gain, dark):
    clean = GREY**2
    x = dark + gain * np.random.default_rng(0).poisson(20 * clean)
    white, found, told = (
        (dt.denoise(x.astype(float), method=method, **options) - dark) / gain / 20
        for options in (
            {},
            {"noise": "poisson"},
            {"noise": "poisson", "gain": gain, "offset": dark},
        )
    )
    assert (
        psnr(told, clean) + 0.2
        > psnr(found, clean)
        > psnr(told, clean) - 0.4
        > psnr(white, clean) + 1
    )
    assert found.mean() == pytest.approx(clean.mean(), rel=0.02)


@pytest.mark.parametrize("mean", [0.2, 1, 4, 50])
def test_the_inverse_of_anscombes_transform_has_no_bias(mean):
    counts = torch.arange(200, dtype=torch.float64)
    photons = poisson.Photons(*torch.tensor([7.0, 1.0], dtype=torch.float64))
    stabilised, chances = photons.stabilised(counts - 7), stats.poisson.pmf(counts, mean)
    assert_near(
        stabilised - stabilised[7], 2 * (counts + 3 / 8).sqrt() - 2 * (7 + 3 / 8) ** 0.5, 1e-12
    )
    assert 7 + photons.restored(stabilised @ torch.tensor(chances)) == pytest.approx(mean, abs=0.02)


@pytest.mark.parametrize("dark", [0, 40])
def test_a_black_or_masked_background_stays_as_it_is(dark):
    x = np.pad(dark + np.random.default_rng(0).poisson(20 * GREY), 48).astype(float)
    found = dt.denoise(x, noise="poisson")
    assert np.abs(found[:24]).max() < 0.1  # What is added for the bias is a quarter of a count.
    assert found[48:-48, 48:-48].mean() - dark == pytest.approx(20 * GREY.mean(), rel=0.01)
    inside, alone = (
        found[56:-56, 56:-56],
        dt.denoise(x[48:-48, 48:-48], noise="poisson")[8:-8, 8:-8],
    )
    scores = [psnr((each - dark) / 20, GREY[8:-8, 8:-8]) for each in (inside, alone)]
    assert scores[0] > scores[1] - 1


def test_white_noise_that_is_taken_for_photons_does_no_harm():
    assert (
        psnr(dt.denoise(noisy(GREY), noise="poisson"), GREY)
        > psnr(dt.denoise(noisy(GREY)), GREY) - 0.3
    )


def test_correlated_noise():
    clean = ndimage.zoom(GREY[40:72, 40:72], 6)
    field = ndimage.gaussian_filter(noise(*clean.shape).numpy(), 1)
    x = clean + 0.1 * field / field.std()
    assert psnr(dt.denoise(x, noise="correlated"), clean) > psnr(dt.denoise(x), clean) + 7
    masked = dt.denoise(x * (np.arange(192) >= 110), noise="correlated")
    assert psnr(masked[:, 130:], clean[:, 130:]) > psnr(x, clean) + 6


@each_method
def test_a_map_of_the_noise(method):
    sigma = np.linspace(0.01, 0.2, 128)
    x = noisy(GREY, sigma)
    assert psnr(dt.denoise(x, sigma, method=method), GREY) > 1 + max(
        psnr(dt.denoise(x, level, method=method), GREY) for level in (0.1, 0.13, 0.16)
    )


def test_signals_volumes_and_complex_input():
    line = np.sin(np.linspace(0, 20, 2000) ** 1.3) / 2
    volume = np.sin(np.indices((24, 24, 24)).sum(0) / 6) / 2
    for clean, options in ((line, {}), (volume, {"dim": (0, 1, 2)})):
        assert psnr(dt.denoise(noisy(clean), **options), clean) > 20 + 7
    z = dt.denoise(noisy(line) + 1j * noisy(line[::-1].copy())[::-1])
    assert min(psnr(z.real, line), psnr(z.imag, line)) > 20 + 7


@each_method
def test_clean_input_comes_back_nearly_unchanged(method):
    assert psnr(dt.denoise(GREY, method=method), GREY) > 45
    drawings = np.triu(np.ones((64, 64))), data.horse()[::3, ::3] * 1.0, np.eye(40)
    for x in (np.full((9, 12), 3.0), *drawings):
        assert_near(dt.denoise(x, method=method), x, 1e-4)
    assert_near(dt.denoise(noisy(GREY), 0, method=method), noisy(GREY), 1e-5)


@settings(max_examples=10)
@given(st.sampled_from(api.NOISES), st.integers(-25, 25), st.floats(-1e4, 1e4))
def test_units_and_offsets_carry_over(kind, power, offset):
    x, unit = np.random.default_rng(0).poisson(30 * COLOUR[:48, :48]).astype(float), 10.0**power
    expected = dt.denoise(x, channel_dim=2, noise=kind)
    assert_near(
        dt.denoise(unit * (x + offset), channel_dim=2, noise=kind) / unit - offset, expected, 1e-3
    )


@pytest.mark.parametrize(
    "dtype", ["uint8", "uint16", ">i2", "int32", "int64", "float16", "float32"]
)
def test_it_gives_what_it_was_given(dtype):
    x = (255 * noisy(GREY[:32, :40])).clip(0, 255).round().astype(dtype)[::-1]
    x.flags.writeable = False
    y = dt.denoise(x)
    assert (type(y), y.dtype) == (np.ndarray, x.dtype)
    assert_near(
        y.astype(float), dt.denoise(x.astype(float)).clip(-np.inf if dtype[0] != "u" else 0), 0.6
    )


@each_method
def test_gradients(method):
    x = torch.tensor(noisy(GREY[:16, :16])).requires_grad_()
    direction, weights = noise(16, 16, seed=1), noise(16, 16, seed=2)
    (gradient,) = torch.autograd.grad(dt.denoise(x, 0.1, method=method), x, weights)
    ahead, behind = (dt.denoise(x + step * direction, 0.1, method=method) for step in (1e-4, -1e-4))
    assert ((ahead - behind) * weights).sum().item() / 2e-4 == pytest.approx(
        (gradient * direction).sum().item(), 0.03
    )


@each_method
def test_tiles_show_no_seams(method, monkeypatch):
    x = torch.tensor(noisy(np.tile(GREY[:24], (2, 1, 6)))).float().requires_grad_()
    sigma = torch.linspace(0.08, 0.12, x.shape[-1])
    results = []
    for most in (10**6, 10**4):
        monkeypatch.setattr(api, "_VALUES_ON_A_CPU", most)
        with log.recorded() as runs:
            y = dt.denoise(x, sigma, method=method)
        results.append((len(runs), y, *torch.autograd.grad(y.square().sum(), x)))
    assert results[1][0] > 2 * results[0][0]
    assert_near(results[1][1], results[0][1], 5e-3)
    # A rounding error can switch a ReLU, which moves the gradient at a few pixels.
    assert (results[1][2] - results[0][2]).norm() < 2e-3 * results[0][2].norm()


def test_its_first_call_leaves_no_trace():
    methods._network_on.cache_clear()
    x, state = torch.ones(8, 8).tril(), torch.get_rng_state()
    with torch.inference_mode():
        dt.denoise(x, 0.1)
    assert torch.equal(state, torch.get_rng_state())
    dt.denoise(x.requires_grad_(), 0.1).sum().backward()


def test_the_layer_is_what_denoise_runs_and_it_trains():
    x, layer = torch.tensor(noisy(GREY[:32, :37])).float(), dt.WaveletDenoiser2d()
    assert_near(layer(x, 0.1), dt.denoise(x, 0.1), 1e-5)
    layer(x).square().sum().backward()
    assert all(p.grad.abs().sum() > 0 for p in layer.unet.parameters())


def test_the_weights_are_small_and_hold_no_pickle():
    with (resources.files(dt.nn) / "_denoiser.npz").open("rb") as file, np.load(file) as arrays:
        assert sum(array.nbytes for array in arrays.values()) < 1.4e6


@pytest.mark.parametrize(
    ("x", "options", "error", "message"),
    [
        ([1.0, 2.0], {}, TypeError, "got list"),
        (np.ones((4, 4), bool), {}, TypeError, "of bool"),
        (np.ma.masked_all((4, 4)), {}, TypeError, "masked"),
        (COLOUR, {}, ValueError, "channel_dim=-1 if so"),
        (GREY, {"dim": (0, 2)}, ValueError, "different axes"),
        (COLOUR, {"dim": (0, 1), "channel_dim": 1}, ValueError, "must differ"),
        (COLOUR.T, {"channel_dim": 1}, ValueError, "dim=-1 for signals"),
        (GREY, {"sigma": None}, TypeError, "a number or an array"),
        (GREY, {"sigma": -1}, ValueError, "at least 0"),
        (GREY, {"sigma": np.ones(3)}, ValueError, "broadcast"),
        (GREY, {"noise": "poison"}, ValueError, "Did you mean 'poisson'"),
        (GREY, {"noise": "correlated", "sigma": 0.1}, ValueError, "leave sigma out"),
        (GREY, {"gain": 2}, ValueError, "for noise='poisson'"),
        (GREY, {"dim": 0, "method": "network"}, ValueError, "only images"),
    ],
)
def test_bad_input(x, options, error, message):
    with pytest.raises(error, match=message):
        dt.denoise(x, **options)
