"""torch.func and forward mode give the same values inside torch.compile as outside."""

import pytest
import torch
from torch import func
from torch.autograd import forward_ad
from torch.fx.experimental.proxy_tensor import make_fx

import dtcwt_torch as dt
from tests.helpers import assert_near, noise
from tests.nn import zoo

X, TANGENT = noise(1, 3, 3, 4), noise(1, 3, 3, 4, seed=1)


def _dual(model, x):
    with forward_ad.dual_level():
        return forward_ad.unpack_dual(model(forward_ad.make_dual(x, TANGENT))).tangent


def _gradient(model):
    return func.grad(lambda x: model(x).sin().sum())


TRANSFORMS = {
    "jvp": lambda model, x: func.jvp(model, (x,), (TANGENT,))[1],
    "jacfwd": lambda model, x: func.jacfwd(model)(x),
    "grad": lambda model, x: _gradient(model)(x),
    # Older releases of torch compile the vmap of a function, but of no module.
    "vmap": lambda model, x: func.vmap(lambda each: model(each))(torch.stack([x, TANGENT])),
    "dual": _dual,
    "jacrev": lambda model, x: func.jacrev(model)(x),
    "hvp": lambda model, x: func.jvp(_gradient(model), (x,), (TANGENT,))[1],
    "per-sample": lambda model, x: func.vmap(_gradient(model))(torch.stack([x, TANGENT])),
}


def assert_compiles_to_eager(model, names, **options):
    def function(x):
        return [TRANSFORMS[name](model, x) for name in names]

    torch.compiler.reset()
    expected = function(X)
    assert all(y.abs().max() > 1e-6 for y in expected)
    assert_near(torch.compile(function, **options)(X), expected, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", zoo.MODELS)
def test_every_layer(name):
    model = zoo.build(name).double().requires_grad_(False)
    names = ["jvp", "jacfwd", "grad", "vmap", "dual"]
    assert_compiles_to_eager(model, names, backend="aot_eager", fullgraph=True)


def round_trip(x):
    pyramid = dt.functional.dtcwt2d(x, 2)
    return dt.functional.idtcwt2d(pyramid.replace(lowpass=pyramid.lowpass.square()))


def test_every_function_transform():
    assert_compiles_to_eager(round_trip, TRANSFORMS, backend="aot_eager", fullgraph=True)


@pytest.mark.slow
def test_with_inductor():
    assert_compiles_to_eager(round_trip, ["jvp", "grad", "vmap"], fullgraph=True)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["denoiser", "scattering2d", "loss", "fourier", "learnable"])
def test_after_a_graph_break(name):
    layer = zoo.build(name).double()

    def model(x):
        torch._dynamo.graph_break()
        return layer(x)

    assert_compiles_to_eager(model, ["jvp", "grad", "vmap"], backend="aot_eager")
    x = X.clone().requires_grad_()
    loss = layer(x).sin().sum()
    torch.compile(lambda: loss.backward(), backend="aot_eager")()
    assert_near(x.grad, _gradient(layer)(X), 1e-9)


@pytest.mark.parametrize("name", TRANSFORMS)
def test_a_recorded_graph_of_the_operators(device, name):
    graph = make_fx(round_trip)(X.to(device))
    found = TRANSFORMS[name](lambda x: graph(x.to(device)), X)
    assert_near(found, TRANSFORMS[name](lambda x: round_trip(x.to(device)), X), 1e-9)
