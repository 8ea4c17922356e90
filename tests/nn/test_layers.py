"""The transform layers as modules: dtypes, half precision, autocast and `repr`."""

import pytest
import torch
from torch import nn

import dtcwt_torch as dt
from tests.helpers import assert_near, noise


def test_casting_a_module_does_not_round_its_filters(device):
    model = nn.Sequential(dt.DTCWT2d(), dt.IDTCWT2d()).half()
    x = noise(2, 19, 22, device=device)
    assert_near(model(x), x, 1e-12)
    assert not model.state_dict()


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_input_is_transformed_in_float32(device, dtype):
    layer, x = dt.DTCWT2d(), noise(19, 22, device=device).to(dtype).requires_grad_()
    assert_near(layer(x), layer(x.float()), 1e-6)
    layer.inverse(layer(x)).sum().backward()
    assert_near(x.grad, torch.ones_like(x), 0)


def test_autocast_does_not_reach_the_filters(device):
    layer, x = dt.DTCWT2d(), noise(19, 22, dtype=torch.float32, device=device).requires_grad_()
    with torch.autocast(device.type, torch.bfloat16):
        pyramid = layer(x)
        y = layer.inverse(pyramid)
        (gradient,) = torch.autograd.grad(y, x, x)
    assert_near(pyramid, layer(x), 0)
    assert_near([y, gradient], [x, x], 5e-6)


def test_mixed_precisions_are_promoted():
    layer, x = dt.DTCWT1d(), noise(16)
    pyramid = layer(x)
    assert_near(layer.inverse(pyramid.replace(lowpass=pyramid.lowpass.float())), x, 1e-6)


def test_repr():
    settings = "biort='near_sym_a', qshift='qshift_a', mode='symmetric'"
    assert repr(dt.DTCWT1d(skip_levels=1)) == f"DTCWT1d(levels=3, {settings}, skip_levels=(1,))"
    assert repr(dt.IDTCWT3d()) == f"IDTCWT3d({settings})"


@pytest.mark.parametrize("name", [name[1:] for name in dt.nn.__all__ if name.startswith("I")])
def test_an_inverse_gives_the_dtype_that_it_is_asked_for(name):
    forward, inverse = getattr(dt, name)(2), getattr(dt, f"I{name}")
    axes, x = forward._axes, noise(2, 3, *[8] * forward._axes).bfloat16()
    after = getattr(torch.nn, f"Conv{axes}d")(3, 1, 1)
    model = torch.nn.Sequential(forward, inverse(dtype=torch.bfloat16), after).bfloat16()
    assert_near(model(x), after(x), 1e-2)
    assert "dtype=torch.bfloat16" in repr(model)
    assert inverse()(forward(x)).dtype == torch.float32
    assert inverse(dtype=torch.float64)(forward(x)).dtype == torch.float64
    with pytest.raises(TypeError, match="floating-point dtype"):
        inverse(dtype=torch.int32)


def test_a_dtype_keeps_a_complex_signal_complex():
    z = noise(16, dtype=torch.complex128)
    y = dt.IOrthoconjugate1d(dtype=torch.float16)(dt.Orthoconjugate1d()(z))
    assert_near(y, z.to(torch.complex64), 1e-6)
