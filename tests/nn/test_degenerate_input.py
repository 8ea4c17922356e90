"""Layers on degenerate input: empty or expanded batches, and derivatives at blank signals."""

import pytest
import torch
from torch import nn
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt
from tests.helpers import noise
from tests.nn import zoo

TRANSFORMS = [
    dt.DTCWT1d(2),
    dt.DTCWT2d(2),
    dt.DTCWT3d(1),
    dt.UndecimatedDTCWT1d(2),
    dt.UndecimatedDTCWT2d(1),
    dt.PacketDTCWT1d(1),
    dt.PacketDTCWT2d(1, real=True),
    dt.FourierDTCWT1d(2),
    dt.FourierDTCWT2d(2),
    dt.Orthoconjugate1d(2),
    dt.Orthoconjugate2d(1, "sinc", "ideal"),
]
each_transform = pytest.mark.parametrize("transform", TRANSFORMS, ids=lambda t: type(t).__name__)


def shrinkers(transform, sigma):
    kinds = [dt.SoftThreshold] + [dt.BivariateShrinkage] * ("Packet" not in repr(transform))
    return [kind(transform, sigma) for kind in kinds]


@each_transform
def test_an_empty_batch_through_every_family_and_layer_on_bands(device, transform):
    layers = [dt.BandGain(transform, 3), dt.ChannelMix(3, 2, transform)]
    layers += [dt.BandConv(3, 2, 3, transform), *shrinkers(transform, "auto")]
    x = torch.zeros(0, 3, *[8] * transform._axes, device=device, requires_grad=True)
    for layer in nn.ModuleList(layers).to(device):
        y = transform.inverse(layer(transform(x)))
        assert y.shape == (0, getattr(layer, "out_channels", 3), *x.shape[2:])
        wanted = [x, *layer.parameters()]
        gradient, *others = torch.autograd.grad(y.sum(), wanted, materialize_grads=True)
        assert (gradient.shape, any(other.any() for other in others)) == (x.shape, False)


def assert_second_derivatives_are_finite(function, parameters, x):
    """On a blank input, and on one with a blank half and a constant quarter."""
    partly = x.clone()
    partly[..., : x.shape[-1] // 2] = 0
    partly[..., -x.shape[-1] // 4 :] = 0.5
    trained = [p for p in parameters if p.requires_grad]
    for given in (torch.zeros_like(x), partly):
        y = function(given.requires_grad_())
        (gradient,) = torch.autograd.grad(y, given, noise(*y.shape).to(y), create_graph=True)
        penalty = gradient.square().sum() + given.sum()
        second = torch.autograd.grad(penalty, [given, *trained], materialize_grads=True)
        assert all(t.isfinite().all() for t in tree_leaves((y, gradient, second)))


@pytest.mark.parametrize("name", zoo.MODELS)
def test_a_gradient_penalty_through_every_model(device, name):
    model, x = zoo.build(name).to(device), noise(1, 3, 8, 96, device=device).float()
    assert_second_derivatives_are_finite(model, model.parameters(), x)


@each_transform
@pytest.mark.parametrize("sigma", ["auto", 0.0, 0.1])
def test_a_gradient_penalty_through_shrinkage(device, transform, sigma):
    x = noise(1, *[8] * (transform._axes - 1), 96, device=device).float()
    for layer in nn.ModuleList(shrinkers(transform, sigma)).to(device):
        assert_second_derivatives_are_finite(
            lambda x, layer=layer: transform.inverse(layer(transform(x))), layer.parameters(), x
        )


@pytest.mark.parametrize("name", zoo.BY_FFT)
def test_an_expanded_batch_and_gradient(device, name):
    model = zoo.build(name).double().to(device)
    x = noise(1, 1, 16, 24).to(device).expand(2, 3, -1, -1)

    def results(x):
        y = model(x := x.detach().requires_grad_())
        return y, torch.autograd.grad(y.sum(), x)

    torch.testing.assert_close(results(x), results(x.contiguous()))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_derivatives_are_finite_at_zero(dtype):
    x = torch.zeros(1, 8, 8, dtype=dtype, requires_grad=True)
    shrink = dt.BivariateShrinkage(sigma=0.0)
    for y in (
        dt.Scattering2d()(x),
        dt.SubbandEnergy(dt.DTCWT2d())(x),
        dt.WaveletLoss()(x, x.detach()),
        dt.IDTCWT2d()(dt.SoftThreshold()(shrink(dt.DTCWT2d()(x)))),
    ):
        assert y.abs().max() < 1e-15
        assert torch.autograd.grad(y.sum(), x)[0].isfinite().all()
    (gradient,) = torch.autograd.grad(dt.Scattering2d(order=1)(x).sum(), x, create_graph=True)
    assert torch.autograd.grad(gradient.sum(), x)[0].isfinite().all()
