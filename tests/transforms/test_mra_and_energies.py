import numpy as np
import pytest
import pywt
import torch

import dtcwt_torch as dt
from dtcwt_torch.sklearn import WaveletFeatures
from tests.helpers import ORTHONORMAL, assert_near, noise, stacked, tensors


@pytest.mark.parametrize("wavelet", ["haar", "db3", "bior2.4"])
@pytest.mark.parametrize("mode", ["symmetric", "zero", "periodization", None])
@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_real_transforms_give_pywavelets_parts(axes, mode, wavelet):
    x = noise(*((16, 24, 8) if mode is None else (13, 24, 9))[:axes])
    if mode is None:
        layer, options = getattr(dt, f"UndecimatedDWT{axes}d")(2, wavelet), {"transform": "swtn"}
    else:
        layer = getattr(dt, f"DWT{axes}d")(2, wavelet, mode)
        options = {"transform": "dwtn", "mode": mode}
    lowpass, *levels = pywt.mran(x.numpy(), wavelet, 2, **options)
    expected = [*[sum(level.values()) for level in levels[::-1]], lowpass]
    assert_near(layer.mra(x), torch.from_numpy(np.stack(expected)), 1e-10)


@pytest.mark.parametrize(
    "layer",
    [
        dt.DTCWT2d(3, skip_levels=2, keep_lowpasses=True),
        dt.DTCWT2d(0),
        dt.DTCWT3d(2, padding="symmetric"),
        dt.UndecimatedDTCWT1d(3),
        dt.PacketDTCWT2d(1, real=True),
        dt.FourierDTCWT1d(3, padding="zeros"),
        dt.Orthoconjugate2d(2),
    ],
    ids=lambda layer: layer.description.origin,
)
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_the_parts_add_up_to_the_signal(layer, dtype):
    x, axes = noise(2, 6, 11, 21, dtype=dtype), layer.description.axes
    parts = layer.mra(x)
    assert parts.shape == (*x.shape[:-axes], layer.levels + 1, *x.shape[-axes:])
    assert_near(parts.sum(-axes - 1), x, 1e-11)


def test_each_tone_lands_in_its_own_part_along_any_axis():
    tones = torch.cos(
        2 * torch.pi * torch.tensor([[0.375], [3 / 32], [1 / 128]]) * torch.arange(512)
    )
    parts = dt.DTCWT1d(4, "near_sym_b", "qshift_b", dim=0).mra(tones.T)
    assert parts.shape == (5, 512, 3)
    assert parts.square().sum(1).argmax(0).tolist() == [0, 2, 4]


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


def test_stored_coefficients_keep_their_padding(tmp_path):
    x, options = noise(2, 1, 21, dtype=torch.float32), {"quiet": True, "device": "cpu"}
    settings = {"features": "coefficients", "padding": "symmetric"}
    store = dt.extract_features(list(x), tmp_path / "one", **settings, **options)
    assert_near(dt.IDTCWT1d(padding="symmetric")(store[1][0]), x[1], 1e-5)
    with pytest.raises(ValueError, match="padding has no meaning with transform = 'dwt'"):
        dt.extract_features(list(x), tmp_path / "other", transform="dwt", **settings, **options)
    with pytest.raises(ValueError, match="lowpass has no meaning with features = 'scattering'"):
        dt.extract_features(list(x), tmp_path / "other", lowpass=True, **options)
