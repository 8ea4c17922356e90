"""`BandThreshold`: its rules, and the classical choices of threshold."""

import numpy as np
import pytest
import pywt
import torch
from skimage import restoration

import dtcwt_torch as dt
from dtcwt_torch.algorithms import thresholds
from tests.helpers import assert_near, noise
from tests.nn.helpers import CLEAN

RULES = ["soft", "hard", "garrote", "firm"]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    "transform", [dt.DTCWT2d(2), dt.DWT2d(2, "bior2.2"), dt.DTCWT1d(3, skip_levels=2)], ids=repr
)
def test_each_rule_is_that_of_pywavelets(device, rule, transform):
    pyramid, layer = (
        transform(noise(2, 20, 24, device=device)),
        dt.BandThreshold(transform, 0.8, rule, ratio=1.5),
    )
    layer = layer.to(device, torch.float64)
    shrunk = layer(pyramid)
    assert torch.equal(shrunk.lowpass, pyramid.lowpass)
    for bands, found, gains in zip(
        pyramid.highpasses, shrunk.highpasses, layer.noise_gains, strict=True
    ):
        for k, gain in enumerate(gains.tolist() if bands is not None else ()):
            x, y = (
                h.detach().cpu().numpy()[:, k if len(gains) > 1 else ...] for h in (bands, found)
            )
            t = 0.8 * gain
            expected = (
                pywt.threshold_firm(x, t, 1.5 * t) if rule == "firm" else pywt.threshold(x, t, rule)
            )
            assert 0 < np.count_nonzero(expected) < expected.size
            assert y == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("rule", RULES)
def test_gradients(rule):
    transform = dt.DTCWT1d(2)
    layer = dt.BandThreshold(transform, 0.7, rule).double()

    def denoised(x, log_scale):
        return transform.inverse(
            torch.func.functional_call(layer, {"log_scale": log_scale}, transform(x))
        )

    assert layer.log_scale.requires_grad == (rule != "hard")
    assert torch.autograd.gradcheck(denoised, [noise(2, 16).requires_grad_(), layer.log_scale])


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("sigma", [0.0, 0.5, "auto"])
def test_a_blank_signal_has_finite_gradients(rule, sigma):
    x, transform = torch.zeros(2, 16, 16, requires_grad=True), dt.DTCWT2d(2)
    y = transform.inverse(dt.BandThreshold(transform, sigma, rule)(transform(x)))
    assert not y.any()
    assert torch.autograd.grad(y.sum(), x)[0].isfinite().all()


def test_the_firm_rule_nears_the_hard_one_and_lends_it_its_thresholds():
    firm, hard = (
        dt.BandThreshold(rule="firm", sigma=1.0, ratio=1 + 1e-9),
        dt.BandThreshold(sigma=1.0),
    )
    firm.log_scale.data.normal_()
    hard.load_state_dict(firm.state_dict())
    pyramid = dt.DTCWT2d()(noise(32, 32))
    assert_near(firm(pyramid), hard(pyramid), 1e-12)


@pytest.mark.parametrize(
    ("options", "message"), [({"rule": "harsh"}, "rule must be"), ({"ratio": 1}, "above 1")]
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        dt.BandThreshold(**options)


@pytest.mark.parametrize(
    "layer",
    [*[dt.BandThreshold(rule=rule) for rule in RULES], dt.SoftThreshold(), dt.BivariateShrinkage()],
    ids=repr,
)
def test_a_sigma_that_is_nan_shows_in_its_own_plane(device, layer):
    pyramid, sigma = dt.DTCWT2d()(noise(2, 16, 16, device=device)), torch.tensor([torch.nan, 0.5])
    for bands in layer.to(device)(pyramid, sigma.to(device)).highpasses:
        assert bands[0].isnan().all()
        assert bands[1].isfinite().all()


@pytest.mark.parametrize(
    ("ours", "theirs"), [("bayes", "BayesShrink"), ("universal", "VisuShrink")]
)
@pytest.mark.parametrize("rule", ["soft", "hard"])
def test_thresholds_are_those_of_scikit_image(ours, theirs, rule):
    x, forward = CLEAN + 0.1 * noise(128, 128), dt.DWT2d(3, "haar")
    layer = dt.BandThreshold(forward, 0.1, rule, threshold=ours).double()
    expected = restoration.denoise_wavelet(
        x.numpy(), 0.1, "haar", rule, 3, method=theirs, rescale_sigma=False
    )
    assert_near(forward.inverse(layer(forward(x))), torch.tensor(expected), 1e-6)


@pytest.mark.parametrize("parts", [1, 2])
def test_sure_finds_nearly_the_threshold_of_least_true_error(parts):
    clean = 3 * noise(20000, parts, seed=1) * (noise(20000, 1, seed=2) > 1)
    z = clean + noise(20000, parts) / parts**0.5
    radii = z.norm(dim=1, keepdim=True)

    def error(threshold):
        return (z * (1 - threshold / radii).relu() - clean).square().sum()

    found = thresholds.sure(radii[:, 0], torch.tensor(1.0), parts, 20000)
    assert error(found) < 1.005 * min(map(error, np.linspace(0, 3, 100)))
    only_noise = thresholds.sure(
        noise(4096, parts).norm(dim=1) / parts**0.5, torch.tensor(1.0), parts, 1
    )
    assert only_noise == pytest.approx((2 / parts * np.log(4096)) ** 0.5)


def test_each_choice_denoises_far_better_than_the_default():
    forward, x = dt.DTCWT2d(4), CLEAN + 0.1 * noise(128, 128)

    def error(**options):
        return (
            forward.inverse(dt.BandThreshold(forward, 0.1, **options)(forward(x))) - CLEAN
        ).norm()

    chosen = [error(rule="soft", threshold=name) for name in ("sure", "bayes")]
    assert max(*chosen, error(threshold="universal")) < 0.75 * error()
