"""`WaveletFeatures`, the scikit-learn transformer."""

import pickle

import numpy as np
import pytest
import torch
from sklearn.base import clone
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import dtcwt_torch as dt
from dtcwt_torch.sklearn import WaveletFeatures
from tests.helpers import noise, run_python

ESTIMATORS = [WaveletFeatures(), WaveletFeatures("scattering"), WaveletFeatures("energies")]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_scikit_learns_own_checks(estimator):
    estimator_checks.check_estimator(estimator, on_skip=None)
    for name in ("transformer_get_feature_names_out", "set_output_transform"):
        getattr(estimator_checks, f"check_{name}")("WaveletFeatures", estimator)


def test_it_is_found_from_the_package_alone():
    code = "import dtcwt_torch; print(dtcwt_torch.sklearn.WaveletFeatures())"
    assert run_python("-c", code).strip() == "WaveletFeatures()"


@pytest.mark.parametrize(
    ("shape", "options", "layer"),
    [
        ((5, 3, 40), {"features": "scattering", "levels": 3}, dt.Scattering1d(3)),
        ((5, 3, 40), {"levels": 3}, dt.Scattering1d(3, log=True)),
        ((5, 2, 12, 9), {}, dt.Scattering2d(log=True)),
        ((5, 2, 8, 8, 8), {"order": 1, "log": False}, dt.Scattering3d(order=1)),
        ((5, 2, 16, 16), {"features": "energies", "family": "dwt"}, dt.SubbandEnergy(dt.DWT2d())),
        (
            (5, 2, 40),
            {"features": "energies", "family": "packet"},
            dt.SubbandEnergy(dt.PacketDTCWT1d()),
        ),
        ((5, 2, 40), {"features": "samples"}, torch.nn.Identity()),
    ],
)
def test_it_gives_its_layers_features_and_a_name_for_each(shape, options, layer):
    x, features = noise(*shape), WaveletFeatures(**options)
    found = pickle.loads(pickle.dumps(clone(features).fit(x.numpy()))).transform(x.numpy())
    assert found == pytest.approx(layer(x).flatten(1).numpy(), abs=1e-12)
    assert len(set(features.fit(x.numpy()).get_feature_names_out())) == found.shape[1]


def test_a_name_says_what_its_feature_is():
    x = noise(2, 3, 16, 16)

    def named(name, **options):
        features = WaveletFeatures(**options).fit(x.numpy())
        return features.transform(x.numpy())[1, list(features.get_feature_names_out()).index(name)]

    band = dt.DTCWT2d(2)(x).highpasses[1][1, 2, 4]
    assert named(
        "channel2_level2_band4_at1_3_imag", features="coefficients", levels=2
    ) == pytest.approx(band[1, 3].imag)
    assert named("channel2_level2_band4", features="energies") == pytest.approx(band.norm())
    assert named("channel2_level2_band4_at1_3", log=False) == pytest.approx(band[1, 3].abs())


def test_layouts_and_pictures_of_bytes():
    x = np.random.default_rng(0).integers(0, 256, (4, 12, 16, 3), np.uint8)
    expected = WaveletFeatures().fit_transform(x.transpose(0, 3, 1, 2) / 255)
    assert WaveletFeatures(layout="NHWC").fit_transform(x) == pytest.approx(expected, abs=1e-3)
    with pytest.raises(ValueError, match=r"have shape \(12, 8\), and had \(12, 16\)"):
        WaveletFeatures().fit(x[..., 0]).transform(x[:, :, :8, 0])


def test_the_default_finds_bursts_that_the_samples_hide_from_a_linear_model():
    generator, time = np.random.default_rng(0), np.arange(128)
    y, centres = np.arange(60) % 2, generator.uniform(20, 108, (60, 1))
    x = np.exp(-(((time - centres) / 8) ** 2)) * np.cos((0.6 + 0.4 * y[:, None]) * (time - centres))
    x += 0.1 * generator.normal(size=x.shape)
    head = StandardScaler(), RidgeClassifier()
    search = GridSearchCV(
        make_pipeline(WaveletFeatures(), *head),
        {"waveletfeatures__per_octave": np.arange(1, 3)},
        cv=3,
    )
    assert search.fit(x, y).best_score_ > 0.95
    assert cross_val_score(make_pipeline(*head), x, y, cv=3).mean() < 0.75


@pytest.mark.parametrize(
    "estimator", [WaveletFeatures(), WaveletFeatures("energies", family="fourier")], ids=repr
)
def test_float64_keeps_a_small_signal_on_a_large_mean(estimator):
    """As a pressure in pascals is. In float32 its steps would be as large as the signal."""
    x = 0.01 * noise(20, 200).numpy()
    found, expected = (clone(estimator).fit_transform(x + mean) for mean in (101325, 0))
    assert np.abs(found - expected).max() < 0.02 * np.abs(expected).max()


def test_signals_of_different_lengths_are_refused_with_the_cause():
    signals = [np.zeros(64), np.zeros(80)]
    for given in (signals, np.array(signals, object)):
        with pytest.raises(ValueError, match=r"different shapes, from \(64,\) to \(80,\)"):
            WaveletFeatures().fit(given)
