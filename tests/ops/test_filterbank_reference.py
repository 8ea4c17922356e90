"""The filter banks' reference in plain torch: its constants, precision and cost."""

import pytest
import torch
from torch.utils.flop_counter import FlopCounterMode

import dtcwt_torch as dt
from tests.helpers import assert_near, noise


@pytest.fixture(autouse=True)
def _on_conv():
    with dt.backend("torch"):
        yield


def round_trip_and_back(layer, x):
    x = x.detach().requires_grad_()
    y = layer.inverse(layer(x))
    return [y, *torch.autograd.grad(y, x, x)]


def test_it_never_reads_a_value_on_the_host():
    # A meta tensor has no values, so anything that would synchronise a GPU fails on one.
    x = torch.empty(2, 19, 22, device="meta")
    assert [t.shape for t in round_trip_and_back(dt.DTCWT2d(3), x)] == [x.shape] * 2


def test_filters_and_indices_are_made_once(monkeypatch):
    layer, x = dt.DTCWT2d(3), torch.empty(2, 19, 22, device="meta")
    round_trip_and_back(layer, x)
    for name in ("tensor", "arange", "as_tensor", "from_numpy"):
        monkeypatch.setattr(torch, name, lambda *_, **__: pytest.fail("made a tensor again"))
    assert round_trip_and_back(layer, x)[0].shape == x.shape


def test_every_convolution_forbids_tf32(monkeypatch):
    allowed, convolution = [], torch._convolution
    names = [a.name for a in torch.ops.aten._convolution.default._schema.arguments]

    def spy(*args):
        allowed.append(args[names.index("allow_tf32")])
        return convolution(*args)

    monkeypatch.setattr(torch, "_convolution", spy)
    round_trip_and_back(dt.DTCWT2d(3), noise(16, 16, dtype=torch.float32))
    assert allowed == [False] * (4 * 3 * 2)  # Passes, levels and axes.


@pytest.mark.skipif(not hasattr(torch.backends.mkldnn, "conv"), reason="torch has no such setting")
def test_reduced_precision_settings_do_not_reach_the_filters():
    x, settings = noise(8, 64, 64, dtype=torch.float32), torch.backends.mkldnn.conv
    settings.fp32_precision = "bf16"
    try:
        assert_near(round_trip_and_back(dt.DTCWT2d(3), x), [x, x], 5e-6)
        assert settings.fp32_precision == "bf16"
    finally:
        settings.fp32_precision = "none"


def test_skipping_a_level_saves_its_arithmetic():
    def flops(**options):
        with FlopCounterMode(display=False) as counter:
            dt.DTCWT2d(1, **options)(noise(64, 64))
        return counter.get_total_flops()

    assert 0 < flops(skip_levels=1) < 0.25 * flops()


def test_constants_cached_in_inference_mode_serve_autograd_later():
    layer, x = dt.DTCWT2d(2, "antonini", "qshift_c"), noise(23, 29)
    with torch.inference_mode():
        layer.inverse(layer(x))
    assert_near(round_trip_and_back(layer, x), [x, x], 1e-12)


@pytest.mark.parametrize("shape", [(3, 16), (1, 2, 2), (2, 8, 12)])
@pytest.mark.parametrize(("before", "after"), [(0, 0), (1, 1), (0, 1)])
def test_a_lowpass_whose_pairs_cannot_be_viewed_as_complex_numbers(shape, before, after):
    layer, x = (dt.DTCWT1d if len(shape) == 2 else dt.DTCWT2d)(1), noise(*shape)
    lowpass, highpasses = layer(x)
    inside = torch.nn.functional.pad(lowpass, (before, after)).narrow(-1, before, shape[-1])
    assert_near(layer.inverse((inside, highpasses)), x, 1e-12)
