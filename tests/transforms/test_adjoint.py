"""The adjoint of each dual-tree family, for real and complex signals."""

import pytest
import torch

import dtcwt_torch as dt
from tests.helpers import assert_near, noise, tensors
from tests.transforms.every_family import each_family, make, signal


def inner(a, b):
    return (a * b.conj()).real.sum()


@each_family
@pytest.mark.parametrize("size", [(1, 1, 1), (2, 3, 1), (13, 7, 5), (16, 16, 8)])
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_round_trips_and_the_adjoint_identity(device, name, size, dtype):
    for options in ({}, {"keep_lowpasses": True}, {"skip_levels": 1}):
        layer = make(name, 2, **options).to(device)
        x = signal(layer, size, dtype, device)
        pyramid = layer(x)
        if "skip_levels" not in options:
            assert_near(layer.inverse(pyramid), x, 1e-11)
        other = pyramid.map(lambda t: noise(*t.shape, dtype=t.dtype, device=t.device, seed=1))
        left = sum(map(inner, tensors(pyramid), tensors(other)))
        assert_near(inner(x, layer.adjoint(other)), left, 1e-11)
        assert_near((pyramid.flatten() * other.flatten()).sum(), left, 1e-11)


def test_the_adjoint_is_not_the_inverse_and_has_a_gradient():
    layer, x = dt.DTCWT2d(), noise(32, 32)
    assert 0.01 < (layer.adjoint(layer(x)) - x).norm() / x.norm() < 0.1
    for layer in (dt.DTCWT1d(2), dt.UndecimatedDTCWT1d(2), dt.FourierDTCWT1d(2)):
        pyramid = layer(noise(7))
        vector = pyramid.flatten().requires_grad_()
        assert torch.autograd.gradcheck(
            lambda v, f=layer, p=pyramid: f.adjoint(p.unflatten(v)), vector
        )
