"""The norm of each band, from a transform's `energies` and from `SubbandEnergy`."""

import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch.sklearn import WaveletFeatures
from tests.helpers import ORTHONORMAL, assert_near, noise, stacked, tensors


def test_subband_energy():
    transform, x = dt.FourierDTCWT2d(2), noise(5, 3, 16, 16)
    layer = dt.SubbandEnergy(transform, log=True, log_offset=1.0)
    norms = torch.cat([h.flatten(-2).norm(dim=-1) for h in transform(x).highpasses], -1)
    assert_near(layer(x), norms.log1p(), 1e-12)
    assert layer.out_features == 12


@pytest.mark.parametrize("family", ORTHONORMAL)
@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_with_the_lowpass_the_energies_hold_all_of_the_signals(family, axes, dtype):
    layer = ORTHONORMAL[family](axes, 1, padding="zeros")
    x = noise(3, *(13, 30)[-axes:], dtype=dtype)
    found = layer.energies(x, lowpass=True)
    assert_near(found[:, :-1], layer.energies(x).flatten(1), 1e-12)
    assert_near(found.norm(dim=1), x.flatten(1).norm(dim=1), 1e-10)


@pytest.mark.parametrize(
    "layer",
    [dt.PacketDTCWT2d(1, real=True), dt.UndecimatedDTCWT2d(2), dt.DWT2d(2), dt.DTCWT2d(dim=(1, 2))],
)
def test_the_last_feature_is_the_norm_of_the_lowpass(layer):
    x, features = noise(3, 13, 30), dt.SubbandEnergy(layer, log=True, lowpass=True)
    expected = (tensors(layer(x))[0].flatten(1).norm(dim=1) + 1e-3).log()
    assert features(x).shape == (3, features.out_features)
    assert_near(features(x)[:, -1], expected, 1e-12)


def test_a_slow_rhythm_reaches_the_features_of_extraction_and_scikit_learn(tmp_path):
    x = torch.sin(2 * torch.pi * 10 / 256 * torch.arange(1001)).expand(2, 1, -1)
    settings = {"features": "energies", "lowpass": True, "padding": "zeros"}
    store = dt.extract_features(list(x), tmp_path, quiet=True, device="cpu", **settings)
    estimator = WaveletFeatures(**settings).fit(x.numpy())
    assert_near(torch.from_numpy(estimator.transform(x.numpy())), stacked(store).flatten(1), 1e-4)
    shares = stacked(store)[0, 0].square() / x[0].square().sum()
    assert (shares[:-1].sum() < 0.05, abs(shares.sum() - 1) < 0.05) == (True, True)
    assert estimator.get_feature_names_out()[-1] == "channel0_lowpass"
    assert (store.settings["lowpass"], store.settings["padding"]) == (True, "zeros")
