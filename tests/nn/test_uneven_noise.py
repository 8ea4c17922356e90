"""Shrinkage for noise that varies by band or by place."""

import pytest
import torch

import dtcwt_torch as dt
from tests.helpers import assert_near, noise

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


def test_bad_shapes():
    layer, pyramid = dt.SoftThreshold(), dt.DTCWT2d()(noise(2, 8, 8))
    with pytest.raises(ValueError, match=r"A map needs.*\(8, 8\)"):
        layer(pyramid, torch.ones(2, 4, 4))
    with pytest.raises(ValueError, match=r"broadcast to \(2, 3, 6\)"):
        layer(pyramid, band_sigma=torch.ones(3))
    with pytest.raises(ValueError, match="cannot be 'auto'"):
        layer(pyramid, "auto", band_sigma=torch.ones(3, 6))
