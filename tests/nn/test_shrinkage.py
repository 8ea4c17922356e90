"""`SoftThreshold` and `BivariateShrinkage`: their formulas, `sigma` and noise gains."""

import numpy as np
import pytest
import torch
from scipy.ndimage import uniform_filter
from torch.utils.data import default_collate

import dtcwt_torch as dt
from tests.helpers import assert_near, noise
from tests.nn.helpers import CLEAN, TRANSFORMS, each_transform, randomised


@each_transform
def test_noise_gains_are_those_of_white_noise(transform):
    x = noise(*{1: (64, 4096), 2: (4, 256, 256), 3: (4, 40, 40, 40)}[transform._axes])
    for gains, bands in zip(transform.noise_gains, transform(x).highpasses, strict=True):
        if bands is not None:
            measured = bands.abs().square().mean((0, *range(-transform._axes, 0))).sqrt()
            np.testing.assert_allclose(measured.flatten(), gains, rtol=0.04)


def test_soft_threshold_keeps_phases_and_takes_a_sigma_for_each_image():
    transform, sigma = dt.DTCWT2d(), torch.tensor([0.5, 2.0], dtype=torch.float64)
    pyramid, layer = transform(noise(2, 16, 16)), randomised(dt.SoftThreshold())
    threshold = sigma[:, None] * layer.noise_gains[0] * layer.log_scale[0].exp()
    z = pyramid.highpasses[0]
    expected = z.sgn() * (z.abs() - threshold[..., None, None]).relu()
    assert_near(layer(pyramid, sigma).highpasses[0], expected, 1e-12)


each_rule = pytest.mark.parametrize("rule", [dt.SoftThreshold, dt.BivariateShrinkage])


@each_rule
@pytest.mark.parametrize("transform", [t for t in TRANSFORMS if "Packet" not in repr(t)], ids=repr)
def test_sigma_may_have_the_rank_of_the_signal(rule, transform):
    x, sigma = noise(2, 1, *[8] * transform._axes), torch.tensor([0.25, 1.0])
    # With complex input the bands have an axis of 2 for the sides, like this batch.
    x = x + 1j * x.flip(-1) if isinstance(transform, dt.Orthoconjugate1d) else x
    layer = rule(transform)
    alone = [layer(transform(item), s.item()) for item, s in zip(x, sigma, strict=True)]
    for shape in [(2, 1), (2, *[1] * (x.ndim - 1))]:
        assert_near(layer(transform(x), sigma.view(shape)), default_collate(alone), 1e-12)


@each_rule
@pytest.mark.parametrize(
    ("sigma", "error", "message"),
    [
        (torch.ones(4), ValueError, r"shape \(4,\).*\(4, 1\).*view\(-1, 1, 1, 1\)"),
        (torch.ones(4, 1, 1), ValueError, "does not broadcast"),
        (torch.ones(4, 3, 1, 1), ValueError, "does not broadcast"),
        (torch.ones(4, 1, 16, 16), ValueError, "does not broadcast"),
        (-0.1, ValueError, "at least 0"),
        (float("nan"), ValueError, "at least 0"),
        (torch.tensor(-0.1), ValueError, "at least 0"),
        ([0.1], TypeError, "a number or a tensor"),
    ],
)
def test_a_sigma_that_would_enlarge_the_bands_is_refused(rule, sigma, error, message):
    with pytest.raises(error, match=message):
        rule()(dt.DTCWT2d()(noise(4, 1, 8, 8)), sigma)


@each_rule
def test_where_sigma_cannot_be_checked_its_sign_is_dropped(rule):
    pyramid, layer = dt.DTCWT2d()(noise(8, 8)), rule()
    both = torch.vmap(lambda s: layer(pyramid, s).highpasses[0])(torch.tensor([0.5, -0.5]))
    assert_near(both[1], layer(pyramid, 0.5).highpasses[0], 1e-12)


@each_rule
@pytest.mark.slow
def test_a_sigma_with_fewer_axes_compiles(rule):
    pyramid, layer = dt.DTCWT2d(1)(noise(2, 3, 8, 8)), rule(dt.DTCWT2d(1))
    sigma = torch.tensor([0.2, 0.5, 1.0])
    compiled = torch.compile(layer, fullgraph=True, backend="eager")
    assert_near(compiled(pyramid, sigma), layer(pyramid, sigma), 1e-12)


@each_rule
@pytest.mark.parametrize(
    ("transform", "differs"),
    [
        (dt.Orthoconjugate2d(), True),
        (dt.FourierDTCWT2d(), True),
        (dt.DTCWT2d(biort="legall"), True),
        (dt.DTCWT2d(mode="periodic"), False),
        (dt.DTCWT2d(qshift=dt.LearnableQShift()), False),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_layer_with_the_noise_gains_of_another_transform_warns(rule, transform, differs, recwarn):
    pyramid = transform(noise(16, 16))
    own = rule(transform)(pyramid)
    assert not recwarn
    default = rule()(pyramid)
    assert ["noise gains of DTCWT2d" in str(w.message) for w in recwarn] == [True] * differs
    assert torch.allclose(default.flatten(), own.flatten(), atol=1e-4) != differs


def test_bivariate_shrinkage_follows_its_formula():
    transform = dt.DTCWT2d(2)
    pyramid, layer = transform(noise(19, 22)), dt.BivariateShrinkage(transform, 0.6, 5)
    z, parent = (h.numpy() for h in pyramid.highpasses)
    n = (0.6 * transform.noise_gains[0, :, None, None].numpy()) ** 2
    mean, inside = (
        uniform_filter(a, (1, 5, 5), mode="constant") for a in (abs(z) ** 2, np.ones(z.shape))
    )
    s = np.sqrt(np.maximum(mean / inside - n, 0) + 1e-4 * n)
    radius = np.hypot(abs(z), abs(parent).repeat(2, 1).repeat(2, 2)[:, :10, :11])
    expected = z * np.maximum(0, 1 - 3**0.5 * n / (s * radius))
    assert_near(layer(pyramid).highpasses[0], torch.from_numpy(expected), 1e-6)


@pytest.mark.parametrize("kind", [dt.BivariateShrinkage, dt.SoftThreshold])
def test_both_signs_of_frequency_shrink_together(kind):
    forward, clean = dt.DTCWT2d(4), CLEAN * torch.exp(2j * torch.linspace(0, 1, 128))
    pyramid = forward(clean + 0.1 * 2**0.5 * noise(128, 128, dtype=torch.complex128))
    apart, together = (kind(forward, 0.1, joint=flag)(pyramid) for flag in (False, True))
    gains = together.highpasses[1].abs() / pyramid.highpasses[1].abs()
    assert_near(gains[0], gains[1], 1e-12)
    errors = [(forward.inverse(each) - clean).norm() for each in (apart, together)]
    assert errors[1] < (0.995 if kind is dt.BivariateShrinkage else 0.95) * errors[0]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: dt.SoftThreshold(sigma=-1), ValueError, "sigma must be at least 0"),
        (lambda: dt.BivariateShrinkage(window=4), ValueError, "odd"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
