"""A layer's `description` and centre frequencies agree with what the layer computes."""

import pytest
import torch

import dtcwt_torch as dt
from tests.helpers import noise

LAYERS = [
    dt.DTCWT1d(3),
    dt.DTCWT2d(2),
    dt.DTCWT3d(1),
    dt.DTCWT2d(2, qshift=dt.LearnableQShift()),
    dt.UndecimatedDTCWT2d(2),
    dt.PacketDTCWT1d(2, 8),
    dt.PacketDTCWT2d(1, real=True),
    dt.FourierDTCWT2d(3),
    dt.Orthoconjugate1d(2),
]


@pytest.mark.parametrize("layer", LAYERS, ids=lambda layer: layer.description.origin)
def test_a_description_says_what_the_layer_gives(layer):
    description = layer.description
    x = noise(2, *(37, 70, 9)[: description.axes])
    pyramid, size = layer(x), x.shape[1:]
    assert (description.levels, description.origin) == (pyramid.levels, pyramid.origin)
    assert pyramid.lowpass.ndim == x.ndim + description.has_tree_axis
    bands = (description.bands,) if description.bands > 1 else ()
    for level, (h, stride) in enumerate(zip(pyramid[1], description.strides, strict=True), 1):
        assert h.shape == (2, *bands, *description.band_size(size, level))
        assert h.shape[-1] == -(-size[-1] // stride)
        assert h.is_complex() != description.real


def test_a_description_refuses_what_the_layer_lacks():
    description = dt.DTCWT2d(2).description
    with pytest.raises(ValueError, match="level must be from 1"):
        description.band_size((8, 8), 0)
    with pytest.raises(ValueError, match="size must be 2"):
        description.band_size(torch.Size([3, 8, 8]), 1)


@pytest.mark.parametrize("kind", [dt.DTCWT2d, dt.UndecimatedDTCWT2d])
@pytest.mark.parametrize("level", [1, 2, 3, 4])
def test_the_centre_of_a_band_pass_filter_is_where_its_wavelet_has_its_power(kind, level):
    layer, x = kind(4, "near_sym_b_bp", "qshift_b_bp"), torch.zeros(256, 256, requires_grad=True)
    band = layer(x).highpasses[level - 1][1]
    (wavelet,) = torch.autograd.grad(band[len(band) // 2, len(band) // 2].real, x)
    power, along = torch.fft.fft2(wavelet).abs().square(), torch.fft.fftfreq(256).abs()
    measured = (power * along.hypot(along[:, None])).sum() / power.sum()
    assert layer.centre_frequencies[level - 1, 1] == pytest.approx(measured.item(), rel=0.05)
