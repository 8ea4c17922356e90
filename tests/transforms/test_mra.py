"""`mra`, the multiresolution analysis: one part of the signal for each level."""

import numpy as np
import pytest
import pywt
import torch

import dtcwt_torch as dt
from tests.helpers import assert_near, noise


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
