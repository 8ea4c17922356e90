import numpy as np
import pytest
import pywt
import torch

import dtcwt_torch as dt
from tests.helpers import assert_near, noise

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
