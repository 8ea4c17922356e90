"""Complex input, the adjoint, `dim`, and a pyramid as a vector, in every family."""

import io

import numpy as np
import pytest
import torch
from torch.utils.data import default_collate

import dtcwt_torch as dt
from tests.helpers import assert_near, energy, noise, tensors, warnings_set_to

FAMILIES = {
    "DTCWT1d": {},
    "DTCWT2d": {},
    "DTCWT3d": {},
    "DTCWT2d-learnable": {"qshift": dt.LearnableQShift().double()},
    "DTCWT2d-periodic": {"mode": "periodic", "biort": "near_sym_b"},
    "UndecimatedDTCWT1d": {"mode": "periodic"},
    "UndecimatedDTCWT2d": {},
    "PacketDTCWT1d": {"bands": 8},
    "PacketDTCWT2d": {},
    "PacketDTCWT2d-real": {"real": True},
    "FourierDTCWT1d": {},
    "FourierDTCWT2d": {},
    "Orthoconjugate1d": {},
    "Orthoconjugate2d": {"wavelet": "sinc", "projection": "ideal"},
}
each_family = pytest.mark.parametrize("name", FAMILIES)


def make(name, *levels, prefix="", **options):
    return getattr(dt, prefix + name.split("-")[0])(*levels, **FAMILIES[name], **options)


def signal(layer, size, dtype=torch.float64, device="cpu"):
    return noise(2, *size[: layer._axes], dtype=dtype, device=device)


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


@each_family
def test_complex_input_is_linear_and_has_both_sides(name):
    layer = make(name, 2)
    z = signal(layer, (16, 32, 16), torch.complex128)
    pyramid, real = layer(z), layer(z.real)
    assert_near(layer((2 + 3j) * z), (2 + 3j) * pyramid, 1e-12)
    assert_near(energy(pyramid), energy(real) + energy(layer(z.imag)), 1e-8)
    assert_near(layer.magnitudes(z)[1], [h.abs() for h in pyramid[1]], 1e-12)
    if "real" not in name:
        sides = layer(z.real + 0j).highpasses[1].unbind(1)
        assert_near([2**0.5 * side for side in sides], [real[1][1], real[1][1].conj()], 1e-12)
    assert_near(
        layer.energies(z).square().sum(), energy(pyramid) - pyramid[0].abs().square().sum(), 1e-8
    )


def test_each_side_of_the_spectrum_has_its_own_band():
    wave = torch.exp(-2j * torch.pi * 0.09 * torch.arange(256.0))
    usual, other = dt.DTCWT1d(3, "near_sym_b", "qshift_b")(wave).highpasses[2][:, 8:-8].abs()
    assert (other < 0.02 * usual).all()


@each_family
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_dim(name, dtype):
    axes = make(name)._axes
    dim = tuple(range(1, axes + 1))
    layer, x = (
        make(name, 2, dim=dim, keep_lowpasses=True),
        noise(2, *(9, 12, 5)[:axes], 3, dtype=dtype),
    )
    usual = make(name, 2, keep_lowpasses=True)(x.movedim(-1, 1))
    pyramid = layer(x)
    assert_near(pyramid, usual.map(lambda t: t.movedim(1, -1)), 0)
    assert_near(pyramid.flatten(), usual.flatten(), 0)
    assert_near(pyramid.unflatten(pyramid.flatten()), pyramid, 0)
    assert_near(layer.adjoint(pyramid), make(name).adjoint(usual).movedim(1, -1), 1e-12)
    inverse = make(name, prefix="I", dim=dim)
    for y in (
        inverse(pyramid),
        inverse(tuple(pyramid), x.shape[1:-1]),
        make(name, prefix="I")(pyramid),
    ):
        assert_near(y, x, 1e-11)
    assert_near(layer.energies(x), make(name, 2).energies(x.movedim(-1, 1)), 1e-12)
    assert_near(dt.estimate_sigma(pyramid), dt.estimate_sigma(usual), 1e-12)
    with pytest.raises(ValueError, match="made along its last axes"):
        inverse(usual)


def test_axes_apart_and_in_another_order():
    x = noise(2, 9, 3, 12, 4)
    pyramid = dt.functional.dtcwt2d(x, 1, dim=(3, 1))
    assert pyramid.highpasses[0].shape == (2, 6, 5, 3, 6, 4)
    expected = dt.DTCWT2d(1)(x.permute(0, 2, 4, 3, 1)).highpasses[0].permute(0, 3, 5, 1, 4, 2)
    assert_near(pyramid.highpasses[0], expected, 0)
    assert_near(dt.functional.idtcwt2d(pyramid, dim=(-2, -4)), x, 1e-12)


def test_the_layers_that_take_a_transform_follow_its_dim():
    x, last, usual = noise(2, 12, 16, 3), dt.DTCWT2d(2, dim=(1, 2)), dt.DTCWT2d(2)
    first = x.movedim(-1, 1)
    sigma = torch.tensor([0.2, 0.9]).view(2, 1, 1, 1)
    for kind, arguments, call in [
        (dt.SoftThreshold, (), (sigma,)),
        (dt.BivariateShrinkage, (), ("auto",)),
        (dt.ChannelMix, (3, 2), ()),
        (dt.BandConv, (3, 2, 3), ()),
    ]:
        rule = kind(*arguments, last).double()
        expected = usual.inverse(rule(usual(first), *call)).movedim(1, -1)
        assert_near(last.inverse(rule(last(x), *call)), expected, 1e-12)
        assert_near(last.inverse(rule(tuple(last(x)), *call)), expected, 1e-12)
    assert_near(dt.Scattering2d(transform=last)(x), dt.Scattering2d()(first).movedim(1, -1), 0)
    assert_near(dt.SubbandEnergy(last)(x), dt.SubbandEnergy(usual)(first), 1e-12)
    for kind in (dt.WaveletLoss, dt.CWSSIM):
        assert_near(kind(last)(x, x.sin()), kind(usual)(first, first.sin()), 1e-12)


def test_a_pyramid_keeps_its_dim_when_saved_and_batched():
    layer, x, file = dt.DTCWT1d(2, dim=0), noise(20, 3), io.BytesIO()
    torch.save(default_collate([layer(x), layer(2 * x)]), file)
    batch = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    assert_near(dt.IDTCWT1d()(batch), torch.stack([x, 2 * x]), 1e-12)
    assert dt.DTCWT1d()(x.T).__getstate__()["format"] == 1


@pytest.mark.parametrize(
    ("dim", "message"),
    [
        (1, "2 different axes"),
        ((1, 1), "different"),
        ((1, -2), "signal with 3"),
        ((0, 3), "signal with 3"),
    ],
)
def test_bad_dims(dim, message):
    with pytest.raises(ValueError, match=message):
        dt.DTCWT2d(dim=dim)(noise(4, 4, 4))


def test_a_shape_with_its_channels_last_gets_a_warning():
    for layer, shape, advice in [
        (dt.DTCWT2d(), (20, 30, 3), r"dim=\(-3, -2\)"),
        (dt.Scattering2d(), (2, 20, 30, 1), r"dim=\(-3, -2\)"),
        (dt.FourierDTCWT1d(), (100, 1), "dim=-2 if so"),
    ]:
        with pytest.warns(UserWarning, match=advice):
            layer(noise(*shape))
    with warnings_set_to("error"):
        dt.DTCWT2d(dim=(-2, -1))(noise(20, 30, 3))
        dt.DTCWT2d()(noise(64, 512, 4, 4))
        dt.DTCWT1d()(noise(100, 8))


def test_arithmetic():
    layer, x, y = dt.DTCWT2d(2), noise(3, 9, 12), noise(3, 9, 12, seed=1)
    p, q = layer(x), layer(y)
    for found in (
        2 * p - q / 4,
        -(q * 0.25) + p * torch.tensor(2.0),
        sum([np.float64(2) * p, -0.25 * q]),
    ):
        assert_near(layer.inverse(found), 2 * x - y / 4, 1e-12)
    assert_near((p * q).highpasses[1], p[1][1] * q[1][1], 0)
    assert_near(p.map(torch.abs).lowpass, p.lowpass.abs(), 0)
    assert_near(p.map(torch.sub, q), p - q, 0)
    assert_near(
        p - p.replace(highpasses=[None, p[1][1]]),
        (0 * p).replace(highpasses=[p[1][0], 0 * p[1][1]]),
        0,
    )
    copy = p.clone().cpu()
    copy.highpasses[0].zero_()
    assert (p.highpasses[0].abs().max() > 0, copy.origin, copy.size) == (True, p.origin, (9, 12))
    for other in (dt.DTCWT2d(3)(x), dt.DTCWT2d(2, "legall")(x), layer(noise(3, 10, 12))):
        with pytest.raises(ValueError, match="not of one kind"):
            p + other
    with pytest.raises(ValueError, match="use its map"):
        p * x
    with pytest.raises(TypeError):
        p + "1"


def test_flatten_and_unflatten():
    pyramid = dt.DTCWT2d(2, skip_levels=1)(noise(2, 3, 8, 8))
    vector = pyramid.flatten()
    assert vector.shape == (2, 3, 16 + 48)
    assert vector[1, 2, 16:18].tolist() == torch.view_as_real(pyramid[1][1][1, 2, 0, 0, 0]).tolist()
    assert_near(pyramid.unflatten(vector[1]), pyramid.map(lambda t: t[1]), 0)
    with pytest.raises(ValueError, match=r"\(\.\.\., 64\), got"):
        pyramid.unflatten(vector[..., 1:])
    with pytest.raises(ValueError, match="give it a size"):
        dt.Pyramid(*pyramid).flatten()


def test_pyramid_algebra_compiles():
    layer = dt.DTCWT2d(2, dim=(0, 1))

    def step(x):
        p = layer(x)
        return layer.adjoint(p.unflatten((2 * p - p.map(torch.sin)).flatten())) * dt.estimate_sigma(
            p
        )

    torch.compiler.reset()
    x = noise(8, 9, 2)
    assert_near(torch.compile(step, fullgraph=True, backend="aot_eager")(x), step(x), 1e-12)
