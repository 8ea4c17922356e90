"""`WaveletDown` and `WaveletUp`, which resample with one level of a transform."""

import numpy as np
import pytest
import pywt
import torch

import dtcwt_torch as dt
from tests.helpers import assert_near, noise


@pytest.mark.parametrize("size", [(1,), (13,), (1, 2), (9, 14)])
def test_down_and_up(device, size):
    down, up = (getattr(dt, f"Wavelet{way}{len(size)}d")("near_sym_b") for way in ("Down", "Up"))
    x = noise(2, 3, *size, device=device)
    y = down(x)
    assert y.shape == (2, 3 * 4 ** len(size), *[(n + 1) // 2 for n in size])
    assert_near(up(y, size), x, 1e-12)


def test_the_order_of_the_channels_going_down():
    x = noise(2, 8, 8)
    (lowpass, (bands,)), y = dt.DTCWT2d(1)(x), dt.WaveletDown2d()(x)
    assert_near([y[17], y[16 + 4 + 2 * 5 + 1]], [lowpass[1, ::2, 1::2], bands[1, 5].imag], 0)


def test_resampling_in_3d_has_pywavelets_values(device):
    x = noise(2, 3, 4, 6, 8)
    expected = pywt.dwtn(x.numpy(), "haar", axes=(2, 3, 4))
    down = dt.WaveletDown3d(wavelet="haar")(x.to(device))
    stacked = np.stack([expected[key] for key in sorted(expected)], 2)
    assert_near(down, torch.tensor(stacked).flatten(1, 2), 1e-12)
    assert_near(dt.WaveletUp3d(wavelet="haar")(down), x, 1e-12)
    odd = noise(1, 2, 5, 3, 7, device=device)
    assert_near(dt.WaveletUp3d()(dt.WaveletDown3d()(odd), size=(5, 3, 7)), odd, 1e-11)


@pytest.mark.parametrize("wavelet", [None, "db2"])
@pytest.mark.parametrize("shape", [(2, 9, 3), (2, 9, 12, 3)])
def test_resampling_with_channels_last(shape, wavelet):
    axes, x = len(shape) - 2, noise(*shape)
    down, up = (getattr(dt, f"Wavelet{way}{axes}d") for way in ("Down", "Up"))
    settings = {"wavelet": wavelet, "dim": range(1, axes + 1)}
    found = down(**settings)(x)
    assert_near(found, down(wavelet=wavelet)(x.movedim(-1, 1)).movedim(1, -1), 1e-12)
    assert_near(up(**settings)(found, size=shape[1:-1]), x, 1e-12)
    assert "dim=(1," in repr(up(**settings))
    with pytest.raises(ValueError, match="channels besides dim"):
        up(**settings)(x)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: dt.WaveletUp2d()(noise(15, 4, 4)), ValueError, "multiple of 16"),
        (lambda: dt.WaveletUp2d()(noise(16, 4, 4), (8, 9)), ValueError, "twice"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
