"""Input that is valid, but is unlikely to be what its user meant."""

import numpy as np
import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch.sklearn import WaveletFeatures
from tests.helpers import noise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
each_loss = pytest.mark.parametrize("kind", [dt.WaveletLoss, dt.CWSSIM])


@each_loss
@pytest.mark.parametrize("shape", [(16, 1024), (4, 2, 1024)])
def test_a_default_loss_on_a_batch_of_sounds(kind, shape):
    x, y = noise(2, *shape)
    with pytest.warns(UserWarning, match=rf"For signals use {kind.__name__}\(DTCWT1d"):
        kind()(x, y)
    kind(dt.DTCWT2d())(x, y), kind(dt.DTCWT1d())(x, y), kind()(x[None, None], y[None, None])


@pytest.mark.parametrize("kind", [dt.SoftThreshold, dt.BandThreshold, dt.BivariateShrinkage])
def test_a_sigma_for_each_item_that_lands_on_the_channels(kind):
    layer, pyramid, sigma = kind(), dt.DTCWT2d()(noise(3, 3, 16, 16)), torch.rand(3)
    with pytest.warns(UserWarning, match=r"sigma .* \(3, 1\) if it is for each item"):
        found = layer(pyramid, sigma)
    assert torch.equal(found.highpasses[0], layer(pyramid, sigma[None]).highpasses[0])
    layer(pyramid, sigma[:, None]), layer(pyramid.map(lambda t: t[:2]), sigma)


@each_loss
def test_a_mask_for_each_item_that_lands_on_the_channels(kind):
    x, y = noise(2, 3, 3, 16, 16)
    with pytest.warns(UserWarning, match=r"mask .* \(3, 1\) if it is for each item"):
        kind()(x, y, mask=torch.ones(3, 16, 16))
    kind()(x, y, mask=torch.ones(3, 1, 16, 16))


@pytest.mark.parametrize(
    ("call", "setting"),
    [
        (lambda x: dt.Scattering1d(2, log=True)(x), "log_offset"),
        (lambda x: dt.Scattering2d(1, log=True)(x), "log_offset"),
        (lambda x: dt.SubbandEnergy(dt.DTCWT1d(), log=True)(x), "log_offset"),
        (lambda x: WaveletFeatures("energies", log=True).fit_transform(np.array(x)), "log_offset"),
        (lambda x: dt.CWSSIM()(x, x.flip(0)), "k"),
    ],
)
def test_units_that_a_setting_hides(call, setting):
    x = noise(4, 16, 32)
    with pytest.warns(UserWarning, match=f"Scale the input, or lower {setting}"):
        call(1e-13 * x)
    call(x), call(0 * x)
