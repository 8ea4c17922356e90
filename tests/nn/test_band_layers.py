"""The linear layers on bands: `BandGain`, `ChannelMix` and `BandConv`."""

import pytest
import torch

import dtcwt_torch as dt
from tests.helpers import assert_near, noise, tensors
from tests.nn.helpers import each_transform, randomised


@each_transform
def test_they_start_as_the_identity_and_every_parameter_trains(device, transform):
    pyramid = transform(noise(2, 3, *[9] * transform._axes, device=device))
    layers = [dt.BandGain(transform), dt.BandGain(transform, 3), dt.ChannelMix(3, 3, transform)]
    layers.append(dt.SoftThreshold(transform, sigma=0))
    for layer in layers:
        result = layer.to(device)(pyramid)
        assert_near(result, pyramid, 1e-12)
        transform.inverse(result).square().sum().backward()
        assert all(p.grad is not None for p in layer.parameters())


def test_gain_and_mixing_follow_their_formulas():
    pyramid = dt.DTCWT2d()(noise(2, 3, 9, 12))
    gain, mix = randomised(dt.BandGain(channels=3)), randomised(dt.ChannelMix(3, 5))
    assert_near(
        gain(pyramid).highpasses[1], pyramid.highpasses[1] * gain.weight[1, ..., None, None], 1e-14
    )
    matrix, mixed = torch.view_as_complex(mix.weight[2]), mix(pyramid)
    assert_near(
        mixed.highpasses[2], torch.einsum("boi,nibhw->nobhw", matrix, pyramid.highpasses[2]), 1e-13
    )
    assert_near(
        mixed.lowpass, torch.einsum("oi,nihw->nohw", mix.lowpass_weight, pyramid.lowpass), 1e-13
    )


def test_the_lowpass_is_mixed_exactly_when_torch_may_round_matrix_products(monkeypatch):
    layer, pyramid = randomised(dt.ChannelMix(3)).float(), dt.DTCWT2d()(noise(3, 16, 16).float())
    expected, dtypes, product = layer(pyramid), [], torch.Tensor.__matmul__
    monkeypatch.setattr(
        torch.Tensor, "__matmul__", lambda a, b: dtypes.append(b.dtype) or product(a, b)
    )
    torch.set_float32_matmul_precision("medium")
    try:
        assert_near(layer(pyramid).lowpass, expected.lowpass, 1e-6)
    finally:
        torch.set_float32_matmul_precision("highest")
    assert dtypes == [torch.float64]


@pytest.mark.parametrize("layer", [dt.BandGain(channels=3), dt.ChannelMix(3)], ids=repr)
def test_weights_do_not_enlarge_the_bands(layer):
    colour, grey = dt.DTCWT2d()(noise(3, 8, 8)), dt.DTCWT2d()(noise(1, 8, 8))
    with pytest.raises(ValueError, match=r"3 channels.*highpasses\[0\]"):
        layer(grey.replace(lowpass=colour.lowpass))


@pytest.mark.parametrize(
    "transform",
    [
        dt.DTCWT1d(2),
        dt.DTCWT2d(2),
        dt.DTCWT3d(1),
        dt.UndecimatedDTCWT2d(1),
        dt.PacketDTCWT2d(1, real=True),
    ],
    ids=lambda layer: type(layer).__name__,
)
def test_bandconv_is_torchs_complex_convolution_of_each_band(device, transform):
    axes, x = transform._axes, noise(2, 3, *(9, 8, 6)[: transform._axes], device=device)
    pyramid, layer = transform(x), dt.BandConv(3, 2, 3, transform).double().to(device)
    convolve = getattr(torch.nn.functional, f"conv{axes}d")
    found = layer(pyramid)
    for bands, result, weights in zip(pyramid[1], found[1], layer.weight, strict=True):
        bands, result = (t[:, :, None] if layer.bands == 1 else t for t in (bands, result))
        for k, weight in enumerate(torch.view_as_complex(weights)):
            kernel = weight if bands.is_complex() else weight.real
            assert_near(result[:, :, k], convolve(bands[:, :, k], kernel, padding=1), 1e-12)
    low, result = (
        p.lowpass if p.lowpass.ndim == x.ndim else p.lowpass[:, :, 1] for p in (pyramid, found)
    )
    assert_near(result, convolve(low, layer.lowpass_weight, padding=1), 1e-12)
    assert_near(
        dt.BandConv(3, 3, 5, transform).double().to(device)(pyramid), tensors(pyramid), 1e-12
    )


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: dt.BandGain()(dt.DTCWT2d(2)(noise(8, 8))), ValueError, "for 3 levels of 6 bands"),
        (lambda: dt.BandGain()(dt.PacketDTCWT2d(3)(noise(8, 8))), ValueError, "of 6 bands"),
        (lambda: dt.BandGain()(noise(8, 8)), TypeError, "Pyramid or a pair"),
        (lambda: dt.BandGain(3), TypeError, "forward transform layer.*got 3"),
        (lambda: dt.ChannelMix(3)(dt.DTCWT2d()(noise(2, 8, 8))), ValueError, "3 channels"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
