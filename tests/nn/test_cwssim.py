"""`CWSSIM`: its formula, its invariances and its gradients."""

import itertools

import numpy as np
import pytest
import torch
from skimage import data

import dtcwt_torch as dt
from tests.helpers import noise


def test_cwssim_is_the_formula_of_the_paper_in_each_window(device):
    x, y = noise(16, 12, device=device), noise(16, 12, device=device, seed=1)
    transform, means = dt.DTCWT2d(2), []
    for a, b in zip(*[[h.cpu().numpy() for h in transform(t)[1]] for t in (x, x + y)], strict=True):
        values = []
        for band, i, j in itertools.product(*map(range, a.shape)):
            window = band, slice(max(i - 1, 0), i + 2), slice(max(j - 1, 0), j + 2)
            k = 0.1 * a[window].size
            energy = np.sum(abs(a[window]) ** 2 + abs(b[window]) ** 2)
            values.append((2 * abs(np.sum(a[window] * b[window].conj())) + k) / (energy + k))
        means.append(np.mean(values))
    layer = dt.CWSSIM(transform, window=3, k=0.1)
    assert layer(x, x + y).item() == pytest.approx(np.mean(means), abs=1e-12)
    assert layer.loss(x, x + y).item() == pytest.approx(1 - np.mean(means), abs=1e-12)


def test_cwssim_forgives_a_shift_where_the_squared_error_does_not():
    image = torch.from_numpy(data.camera()[100:356, 100:356]) / 255
    shifted = image.roll(1, 1)
    noisy = image + (shifted - image).std() * noise(256, 256).float()
    same, moved, spoiled = dt.CWSSIM(reduction="none")(
        image.expand(3, -1, -1), torch.stack([image, shifted, noisy])
    )
    assert same == pytest.approx(1, abs=1e-6)
    assert 1 - moved < (1 - spoiled) / 3


def test_cwssim_trains_and_is_finite_on_blank_images():
    blank = torch.zeros(8, 8, requires_grad=True)
    assert torch.autograd.grad(dt.CWSSIM().loss(blank, blank.detach()), blank)[0].isfinite().all()
    x = noise(8, 8).requires_grad_()
    assert torch.autograd.gradcheck(dt.CWSSIM().loss, (x, noise(8, 8, seed=1)), fast_mode=True)


def test_cwssim_cannot_tell_an_image_from_its_negative():
    x = noise(2, 32, 32).sigmoid()
    assert dt.CWSSIM()(x, 1 - x) == pytest.approx(1)
