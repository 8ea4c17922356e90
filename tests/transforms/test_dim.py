"""`dim`, which names the axes to transform, in the transforms and the layers that take one."""

import io

import pytest
import torch
from torch.utils.data import default_collate

import dtcwt_torch as dt
from tests.helpers import assert_near, noise, warnings_set_to
from tests.transforms.every_family import each_family, make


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
