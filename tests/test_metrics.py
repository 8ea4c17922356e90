"""`metrics`: the measures of filters and transforms."""

import math

import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch import metrics


@pytest.mark.parametrize(
    ("wavelet", "moments"),
    {
        "haar": 1,
        "db38": 38,
        "sym3": 3,
        "sym20": 20,
        "coif10": 20,
        "selesnick_k3_l7": 3,
        "butterworth64": 64,
        "battle_lemarie64": 65,
        "shannon": math.inf,
    }.items(),
)
def test_vanishing_moments(wavelet, moments):
    assert metrics.vanishing_moments(wavelet) == moments


def test_aliasing_of_kingsburys_filters_matches_his_figures():
    # Level 2 of the (9,7)/14-tap row that Neumann and Steidl quote from him.
    lowpass, highpass = metrics.aliasing_ratio(dt.DTCWT1d(2, "antonini", "qshift_b"))
    assert [lowpass[1], highpass[1]] == pytest.approx([-23.19, -21.81], abs=0.05)


def test_they_work_in_inference_mode():
    with torch.inference_mode():
        assert metrics.wrong_side_energy(dt.DTCWT1d(2))[1] < -20


def test_bad_arguments():
    with pytest.raises(TypeError, match="in 1D, got DTCWT2d"):
        metrics.aliasing_ratio(dt.DTCWT2d())
    with pytest.raises(ValueError, match="one axis"):
        metrics.shift_variance(dt.DTCWT1d(), torch.zeros(4, 4))
