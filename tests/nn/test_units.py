"""Results scale with the input, whatever its units, and derivatives are finite at zero."""

import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch import compat
from tests.helpers import noise


def _denoised(rule):
    return lambda x, unit: dt.IDTCWT2d()(rule().to(x.device)(dt.DTCWT2d()(x), 0.02 * unit))


def _of(layer):
    return lambda x, _: layer(x)


def _loss(**options):
    return lambda x, _: dt.WaveletLoss(reduction="none", **options)(x, x.detach().flip(-1))


FUNCTIONS = {
    "scattering": _of(dt.Scattering2d(3, 3)),
    "scattering-1d": _of(dt.Scattering1d(3)),
    "scattering-fourier": _of(dt.Scattering2d(2, 2, dt.FourierDTCWT2d())),
    "scattering-real": _of(dt.Scattering2d(2, 2, dt.PacketDTCWT2d(real=True))),
    "magnitudes": lambda x, _: dt.DTCWT2d().magnitudes(x).highpasses[0],
    "energy": _of(dt.SubbandEnergy(dt.DTCWT2d())),
    "energy-fourier": _of(dt.SubbandEnergy(dt.FourierDTCWT2d())),
    "loss": _loss(),
    "loss-complex": _loss(on="complex"),
    "soft": _denoised(dt.SoftThreshold),
    "bivariate": _denoised(dt.BivariateShrinkage),
    "compat": _of(compat.ScatLayerj2(magbias=0)),
    "compat-colour": _of(compat.ScatLayer(magbias=0, combine_colour=True)),
}
each_function = pytest.mark.parametrize("name", FUNCTIONS)


def derivatives(function, x, unit, second):
    x = x.detach().requires_grad_()
    y = function(x, unit)
    weights = noise(*y.shape).to(y)
    (gradient,) = torch.autograd.grad(y, x, weights, create_graph=second)
    if not second:
        return y, gradient
    return y, gradient, *torch.autograd.grad(gradient.square().sum() + x.sum(), x)


@each_function
@pytest.mark.parametrize("unit", [1e-15, 1e-12, 1e15])
def test_values_and_gradients_scale_in_float32(device, name, unit):
    # Smooth, so that the fine bands are a hundred times smaller than the signal.
    x = noise(2, 3, 32, 32, device=device).cumsum(-1).cumsum(-2)
    x, function = x / x.std(), FUNCTIONS[name]
    expected, expected_gradient = derivatives(function, x, 1.0, second=False)
    y, gradient = derivatives(function, (unit * x).float(), unit, second=False)
    for found in (y, function((unit * x).float(), unit)):
        error = (found.double() / unit - expected).norm(dim=0)
        assert (error <= 1e-3 * expected.norm(dim=0) + 1e-6 * expected.abs().max()).all()
    assert (gradient - expected_gradient).norm() < 1e-3 * expected_gradient.norm()


@each_function
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_two_derivatives_are_finite_on_blank_and_fading_images(device, name, dtype):
    blank = torch.zeros(1, 3, 16, 64, dtype=dtype, device=device)
    fading = noise(*blank.shape, dtype=dtype, device=device) * 0.1 ** torch.arange(64).to(blank)
    for x in (blank, fading):
        assert all(t.isfinite().all() for t in derivatives(FUNCTIONS[name], x, 1.0, second=True))
    assert not FUNCTIONS[name](blank, 1.0).any()
