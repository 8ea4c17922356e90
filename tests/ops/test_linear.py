"""The derivatives of a linear operation, in each mode of autograd and `torch.func`."""

import pytest
import torch
from torch.autograd import forward_ad, gradcheck, gradgradcheck
from torch.fx.experimental.proxy_tensor import make_fx

import dtcwt_torch as dt
from dtcwt_torch.ops.common import log
from tests.helpers import MODES, assert_near, dtcwt, noise, tensors

SIZES = [(13,), (1,), (5, 7), (1, 3), (3, 1, 5)]


def check_every_derivative(function, inputs):
    # Whole Jacobians where they are small, and random projections elsewhere.
    fast = sum(t.numel() for t in inputs) > 13
    # index_add_ on CUDA adds in no fixed order.
    options = {"fast_mode": fast, "nondet_tol": 1e-12}
    assert gradcheck(function, inputs, check_forward_ad=True, **options)
    assert gradgradcheck(function, inputs, check_fwd_over_rev=True, **options)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.slow
def test_derivatives_of_the_forward(device, size, mode):
    layer = dtcwt(len(size), 3, mode=mode)
    x = noise(*size, device=device).requires_grad_()
    check_every_derivative(lambda x: tuple(tensors(layer(x))), [x])


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.slow
def test_derivatives_of_the_inverse(device, size, mode):
    layer = dtcwt(len(size), 3, mode=mode)
    inputs = [t.clone().requires_grad_() for t in tensors(layer(noise(*size, device=device)))]
    check_every_derivative(lambda low, *highs: layer.inverse((low, highs), size), inputs)


def test_derivatives_with_skipped_levels_and_kept_lowpasses(device):
    layer = dt.DTCWT2d(3, "near_sym_b_bp", "qshift_b_bp", skip_levels=2, keep_lowpasses=True)
    x = noise(5, 7, device=device).requires_grad_()
    check_every_derivative(lambda x: (*tensors(layer(x)), layer.inverse(layer(x))), [x])


def test_derivatives_with_respect_to_one_band(device):
    layer = dt.DTCWT2d(2)
    lowpass, (fine, coarse) = layer(noise(5, 7, device=device))
    inputs = [coarse.clone().requires_grad_()]
    check_every_derivative(lambda band: layer.inverse((lowpass, [fine, band]), (5, 7)), inputs)


def test_nothing_is_saved_for_backward(device):
    saved, layer = [], dt.DTCWT2d(3, keep_lowpasses=True)
    x = noise(2, 19, 22, device=device).requires_grad_()
    with torch.autograd.graph.saved_tensors_hooks(saved.append, lambda _: None):
        y = layer.inverse(layer(x))
    assert saved == []
    assert_near(torch.autograd.grad(y, x, x.detach())[0], x, 1e-12)


def test_outputs_may_be_changed_in_place(device):
    layer, x = dt.DTCWT2d(2), noise(9, 9, device=device).requires_grad_()
    pyramid = layer(x)
    for tensor in tensors(pyramid):
        tensor.mul_(2)
    y = layer.inverse(pyramid).mul_(3)
    assert_near(torch.autograd.grad(y.sum(), x)[0], torch.full_like(x, 6), 1e-12)


def test_forward_mode_without_requires_grad(device):
    layer, x, tangent = dt.DTCWT1d(2), noise(9, device=device), noise(9, device=device, seed=1)
    with forward_ad.dual_level(), torch.no_grad():
        outputs = tensors(layer(forward_ad.make_dual(x, tangent)))
        assert_near([forward_ad.unpack_dual(t).tangent for t in outputs], layer(tangent), 1e-13)


def test_torch_func(device):
    layer, x = dt.DTCWT2d(2), noise(3, 5, 7, device=device)
    assert_near(torch.vmap(layer, in_dims=1)(x.movedim(0, 1)), layer(x), 1e-13)
    assert_near(torch.vmap(layer.inverse)(layer(x)), x, 1e-12)
    identity = torch.eye(35, dtype=x.dtype).view(5, 7, 5, 7)
    for jacobian in (torch.func.jacrev, torch.func.jacfwd):
        assert_near(jacobian(lambda x: layer.inverse(layer(x)))(x[0]), identity, 1e-12)


def test_vectorised_jacobian(device):
    layer, x = dt.DTCWT2d(2), noise(3, 5, device=device)
    jacobian = torch.autograd.functional.jacobian(
        lambda x: layer.inverse(layer(x)), x, vectorize=True
    )
    assert_near(jacobian, torch.eye(15, dtype=x.dtype).view(3, 5, 3, 5), 1e-12)


def test_vmap_over_some_coefficients(device):
    layer = dt.DTCWT1d(2)
    lowpass, highpasses = layer(noise(3, 12, device=device))
    shared = [h[0] for h in highpasses]
    expected = layer.inverse((lowpass, [h.expand(3, -1) for h in shared]))
    assert_near(torch.vmap(lambda low: layer.inverse((low, shared)))(lowpass), expected, 1e-13)


def test_make_fx_records_the_transform(device):
    layer, x = dt.DTCWT2d(2), noise(5, 7, device=device)
    graph = make_fx(lambda x: tensors(layer(x)))(torch.zeros_like(x))
    assert_near(graph(x), layer(x), 1e-13)


@pytest.mark.skipif("native" not in dt.available_backends(), reason="needs two backends")
@pytest.mark.parametrize(("name", "by"), [("native", "native"), ("torch", "reference")])
def test_backward_keeps_to_the_backend_of_its_forward(name, by):
    x = noise(8).requires_grad_()
    with dt.backend(name):
        lowpass = dt.DTCWT1d(1)(x).lowpass
    with dt.backend({"native": "torch", "torch": "native"}[name]), log.recorded() as runs:
        lowpass.sum().backward()
    assert [run[:2] for run in runs] == [("synthesise", by)]
    assert_near(x.grad, torch.ones_like(x), 1e-12)
