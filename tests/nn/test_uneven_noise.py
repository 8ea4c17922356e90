"""Shrinkage for noise that varies by band or by place, and the classical choices of threshold."""

import numpy as np
import pytest
import torch
from skimage import data, restoration

import dtcwt_torch as dt
from dtcwt_torch.algorithms import thresholds
from tests.helpers import assert_near, noise

CLEAN = torch.tensor(data.camera()[100:228, 200:328] / 255)
each_rule = pytest.mark.parametrize(
    "kind", [dt.SoftThreshold, dt.BivariateShrinkage, dt.BandThreshold]
)
TRANSFORMS = [
    dt.DTCWT2d(2),
    dt.DTCWT2d(2, padding="symmetric", skip_levels=1),
    dt.DWT2d(2, "db2"),
    dt.UndecimatedDTCWT2d(2),
    dt.PacketDTCWT2d(1, mode="symmetric"),
]


@each_rule
@pytest.mark.parametrize("forward", TRANSFORMS, ids=repr)
def test_far_from_a_step_in_the_map_each_side_has_its_own_sigma(device, kind, forward):
    layer, pyramid = kind(forward).double().to(device), forward(noise(2, 1, 9, 201, device=device))
    sigma = torch.where(torch.arange(201) < 100, 0.3, 1.2).view(1, 1, 1, -1).double()
    found, left, right = (layer(pyramid, s).highpasses[-1] for s in (sigma, 0.3, 1.2))
    count = found.shape[-1] // 3
    assert_near(
        [found[..., :count], found[..., -count:]], [left[..., :count], right[..., -count:]], 1e-6
    )


@each_rule
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_each_band_has_its_own_sigma(kind, dtype):
    layer, pyramid = kind(dt.DTCWT2d(2)).double(), dt.DTCWT2d(2)(noise(3, 16, 16, dtype=dtype))
    band_sigma = torch.full((3, 2, 6), 0.25, dtype=torch.float64)
    band_sigma[1, 0, 4] = 0.5
    found, usual, strong = (
        layer(pyramid, 2.0, band_sigma=band_sigma),
        layer(pyramid, 0.5),
        layer(pyramid, 1.0),
    )
    usual.highpasses[0][1, ..., 4, :, :] = strong.highpasses[0][1, ..., 4, :, :]
    assert_near(found, usual, 1e-12)


@pytest.mark.parametrize(
    "forward", [dt.DTCWT2d(2), dt.DWT2d(2), dt.DTCWT1d(2), dt.DTCWT2d(2, dim=(0, 1))], ids=repr
)
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_the_estimate_of_each_band(forward, dtype):
    x = noise(2, 256, 256, dtype=dtype) * (2**0.5 if dtype.is_complex else 1)
    x = x.movedim(0, 2) if forward.dim else x.flatten(1) if forward._axes == 1 else x
    pyramid = forward(x)
    louder = pyramid.replace(highpasses=[pyramid.highpasses[0], 3 * pyramid.highpasses[1]])
    expected = torch.tensor([1.0, 3.0]).double().view(2, 1).expand(2, 2, forward.description.bands)
    assert_near(
        dt.estimate_sigma(louder, per_band=True) / expected, torch.ones_like(expected), 0.06
    )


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


@pytest.mark.parametrize("kind", [dt.BivariateShrinkage, dt.SoftThreshold])
def test_both_signs_of_frequency_shrink_together(kind):
    forward, clean = dt.DTCWT2d(4), CLEAN * torch.exp(2j * torch.linspace(0, 1, 128))
    pyramid = forward(clean + 0.1 * 2**0.5 * noise(128, 128, dtype=torch.complex128))
    apart, together = (kind(forward, 0.1, joint=flag)(pyramid) for flag in (False, True))
    gains = together.highpasses[1].abs() / pyramid.highpasses[1].abs()
    assert_near(gains[0], gains[1], 1e-12)
    errors = [(forward.inverse(each) - clean).norm() for each in (apart, together)]
    assert errors[1] < (0.995 if kind is dt.BivariateShrinkage else 0.95) * errors[0]


def test_bad_shapes():
    layer, pyramid = dt.SoftThreshold(), dt.DTCWT2d()(noise(2, 8, 8))
    with pytest.raises(ValueError, match=r"A map needs.*\(8, 8\)"):
        layer(pyramid, torch.ones(2, 4, 4))
    with pytest.raises(ValueError, match=r"broadcast to \(2, 3, 6\)"):
        layer(pyramid, band_sigma=torch.ones(3))
    with pytest.raises(ValueError, match="cannot be 'auto'"):
        layer(pyramid, "auto", band_sigma=torch.ones(3, 6))
