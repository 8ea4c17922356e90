"""Masks and maps of the losses. The values expected come from pyramids and torch's own pooling."""

import math

import pytest
import torch
from torch.nn.functional import avg_pool2d

import dtcwt_torch as dt
from dtcwt_torch.ops.common import log
from tests.helpers import assert_near, noise

X, Y, MASK = noise(4, 3, 32, 48), noise(4, 3, 32, 48, seed=1), noise(4, 1, 32, 48, seed=2).abs()
TRANSFORMS = [
    dt.DTCWT2d(3, skip_levels=2),
    dt.DTCWT2d(2, qshift=dt.LearnableQShift()).double(),
    dt.UndecimatedDTCWT2d(2),
    dt.PacketDTCWT2d(1),
    dt.PacketDTCWT2d(1, real=True),
    dt.FourierDTCWT2d(2),
    dt.Orthoconjugate2d(2),
    dt.DWT2d(2, "db3"),
    dt.UndecimatedDWT2d(2, "haar"),
    dt.DTCWT1d(3, dim=2),
    dt.DTCWT3d(1),
]
LOSSES = [dt.WaveletLoss(each).forward for each in TRANSFORMS]
LOSSES += [dt.CWSSIM(each, 3).loss for each in TRANSFORMS if not each.description.real]
each_loss = pytest.mark.parametrize(
    "loss",
    LOSSES,
    ids=lambda f: f"{type(f.__self__).__name__}-{type(f.__self__.transform).__name__}",
)


@pytest.mark.parametrize(("on", "p"), [("magnitude", 1), ("complex", 1), ("complex", 2)])
def test_the_masked_loss_is_a_weighted_mean_at_each_level(device, on, p):
    a, b = (dt.DTCWT2d(2)(each.to(device)).to("cpu") for each in (X, Y))
    total = ((a.lowpass - b.lowpass).abs() ** p * avg_pool2d(MASK, 2)).mean()
    for stride, own, other in zip((2, 4), a.highpasses, b.highpasses, strict=True):
        error = own - other if on == "complex" else own.abs() - other.abs()
        total += (error.abs() ** p * avg_pool2d(MASK, stride)[:, :, None]).mean()
    found = dt.WaveletLoss(dt.DTCWT2d(2), on, p)(X.to(device), Y.to(device), mask=MASK.to(device))
    assert_near(found, total / MASK.mean(), 1e-12)


@each_loss
@pytest.mark.parametrize("size", [(32, 48), (21, 35)])
def test_ones_change_nothing_and_zeros_give_nothing(loss, size):
    x, y = (each[..., : size[0], : size[1]].clone().requires_grad_() for each in (X, Y))
    for ones in (
        torch.ones(()),
        torch.ones(4, 1, 1, size[1], dtype=torch.bool),
        3 * torch.ones_like(x),
    ):
        assert_near(loss(x, y, mask=ones), loss(x, y), 1e-12)
    value = loss(x, y, mask=torch.zeros(size))
    assert (value, torch.autograd.grad(value, x)[0].any()) == (0, False)


@each_loss
def test_the_map_is_what_a_mask_weighs(loss):
    layer, x, y = loss.__self__, X[:, :2], Y[:, :2]
    field = layer.map(x, y) if isinstance(layer, dt.WaveletLoss) else 1 - layer.map(x, y)
    assert field.shape == x.shape
    assert layer.map(x[..., :21, :35], y[..., :21, :35]).shape == (4, 2, 21, 35)
    # A decimated real DWT has coefficients beyond the signal, which the map leaves out.
    tolerance = 0.2 if type(layer.transform) is dt.DWT2d else 1e-12
    blocks = avg_pool2d(MASK, 16).repeat_interleave(16, 2).repeat_interleave(16, 3)
    assert_near((field * blocks).mean() / blocks.mean(), loss(x, y, mask=blocks), tolerance)


@pytest.mark.parametrize(
    "transform", [dt.DTCWT2d(2), dt.DWT2d(2, "sym4"), dt.PacketDTCWT2d(1)], ids=repr
)
def test_a_map_shows_where_two_images_differ(transform):
    x = torch.zeros(101, 75)
    x[60, 21] = 1
    field = dt.WaveletLoss(transform).map(x, 0 * x)
    centre = [
        (field.sum(1 - k) * torch.arange(n)).sum() / field.sum() for k, n in enumerate(x.shape)
    ]
    assert centre == pytest.approx([60, 21], abs=2.5)


@pytest.mark.parametrize(
    "transform",
    [
        *[dt.DWT2d(3, "db2", mode) for mode in ("symmetric", "zero", "periodization")],
        *[dt.DWT1d(4, "sym8"), dt.DWT3d(2, "db2"), dt.DTCWT2d(3), dt.PacketDTCWT2d(1)],
        *[dt.FourierDTCWT2d(3), dt.UndecimatedDWT2d(2, "db2")],
    ],
    ids=repr,
)
@pytest.mark.parametrize("side", [48, 45])
def test_a_masked_mean_of_white_noise_is_its_variance_there(transform, side):
    """The noise is a hundred times weaker far from the mask, so the mask must be heeded."""
    axes = transform.description.axes
    size = (8 * side,) if axes == 1 else (side,) * axes
    x, mask = noise(2**18 // math.prod(size), 1, *size), torch.zeros(size)
    mask[tuple(slice(n // 4, n // 2) for n in size)] = 1
    loss = dt.WaveletLoss(transform, "complex", 2, lowpass_weight=0)
    levels = transform.noise_gains.square().mean(1).sum()
    x[..., -size[-1] // 8 :] /= 100
    assert loss(x, 0 * x, mask=mask) == pytest.approx(levels.item(), rel=0.12)
    assert loss(x, 0 * x, mask=mask.roll(size[-1] * 5 // 8, -1)) < 0.85 * levels


@each_loss
@pytest.mark.parametrize("value", [torch.nan, torch.inf])
@pytest.mark.parametrize("size", [(32, 48), (21, 35)])
def test_under_a_weight_of_zero_a_signal_need_not_be_finite(loss, value, size):
    x, y = (each[..., : size[0], : size[1]].clone() for each in (X, Y))
    mask, gap = torch.ones(size), (..., slice(12, None), slice(20, 30))
    mask[gap] = 0
    transform = loss.__self__.transform
    dims = transform.dim or [*range(-transform.description.axes, 0)]
    for each in (x, y):
        means = (each * mask).sum(dims, True) / mask.expand_as(each).sum(dims, True)
        each[gap] = means.expand_as(each)[gap]

    def value_of(x, y):
        found = loss(x := x.clone().requires_grad_(), y, mask=mask)
        assert torch.autograd.grad(found, x)[0].isfinite().all()
        return found

    expected = [value_of(x, y), value_of(y, x)]
    y[gap] = value
    assert_near([value_of(x, y), value_of(y, x)], expected, 1e-12)
    y[..., 0, 0] = value
    assert not loss(x, y, mask=mask).isfinite()


def test_gaps_in_the_same_places_do_not_make_two_signals_similar():
    x, y, mask = 10 + X, 10 + Y, noise(32, 48, seed=3) < 1.3
    expected = dt.CWSSIM()(x, y, mask=mask)
    assert_near(dt.CWSSIM()(x, y.where(mask, torch.nan), mask=mask), expected, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [dt.WaveletLoss, dt.CWSSIM])
@pytest.mark.parametrize("transform", [dt.DTCWT2d(2), dt.UndecimatedDTCWT2d(1)], ids=repr)
def test_an_export_with_open_sizes_takes_the_smallest(kind, transform):
    stride = 4 if type(transform) is dt.DTCWT2d else 1
    sizes = {k: stride * torch.export.Dim(f"n{k}", min=8 // stride) for k in (2, 3)}
    layer, small = kind(transform), (X[..., :8, :12].clone(), Y[..., :8, :12].clone())
    program = torch.export.export(layer, (X, Y), dynamic_shapes=[sizes, sizes], strict=False)
    assert_near(program.module()(*small), layer(*small), 1e-9)


def _pull_on_each_sample(loss, size):
    """The root mean square of the gradient, over many pairs of noise."""
    x = noise(256, 1, *size).requires_grad_()
    (gradient,) = torch.autograd.grad(loss(x, x.detach() + noise(*x.shape, seed=1)), x)
    return gradient.square().mean(0).sqrt()


@pytest.mark.parametrize(
    ("transform", "size", "most"),
    [
        (dt.DTCWT1d(4), (129,), 1.3),
        (dt.DTCWT2d(), (41, 57), 1.3),
        (dt.DTCWT2d(), (36, 36), 1.3),
        (dt.DTCWT2d(), (17, 20), 1.3),
        (dt.PacketDTCWT2d(2), (36, 36), 2),
        (dt.DTCWT3d(2), (13, 17, 21), 1.5),
        (dt.PacketDTCWT1d(2), (129,), 2),
        (dt.FourierDTCWT1d(4), (129,), 2),
        (dt.Orthoconjugate1d(4), (129,), 2.5),
        (dt.DWT1d(4, "haar"), (129,), 2),
        (dt.DWT1d(4, "db3", "periodization"), (129,), 2.5),
    ],
    ids=repr,
)
def test_padding_adds_little_to_the_pull_on_the_last_sample(transform, size, most):
    guess = torch.full(size, 0.1, requires_grad=True)
    dt.WaveletLoss(transform, "complex", 2)(guess, 0 * guess.detach()).backward()
    assert guess.grad.abs().max() < most * guess.grad.abs().median()
    if not transform.description.real:
        for loss in (dt.WaveletLoss(transform), dt.CWSSIM(transform, 3).loss):
            pull = _pull_on_each_sample(loss, size)
            assert pull.max() < 2.5 * pull.median()


def test_with_no_levels_the_loss_is_that_of_the_samples():
    expected = ((X - Y).abs() * MASK).mean() / MASK.mean()
    assert_near(dt.WaveletLoss(dt.DTCWT2d(0))(X, Y, mask=MASK), expected, 1e-12)


def test_what_lies_far_outside_the_mask_does_not_count():
    x, y, mask = noise(2, 256), noise(2, 256), torch.arange(256) < 128
    y[:, 200:] = 9
    assert dt.WaveletLoss(dt.DTCWT1d(2))(x, y, mask=mask) == 0
    assert dt.CWSSIM(dt.DTCWT1d(2))(x, y, mask=mask) == pytest.approx(1)


@pytest.mark.parametrize("kind", [dt.WaveletLoss, dt.CWSSIM])
def test_reductions_weigh_each_plane_and_the_kernels_run(fastest_build, kind):
    mask = MASK * torch.tensor([1.0, 0, 2, 5]).view(4, 1, 1, 1)
    x = X.clone().requires_grad_()
    with log.recorded() as runs:
        each = kind(reduction="none")(x, Y, mask=mask)
        each.sum().backward()
    assert {run.by for run in runs} == {"native"}
    weights = mask.mean((2, 3)).expand(4, 3)
    assert not each[1].any()
    assert_near(kind()(X, Y, mask=mask), (each * weights).sum() / weights.sum(), 1e-12)
    assert_near(kind(reduction="sum")(X, Y, mask=mask), each.sum(), 1e-12)


@pytest.mark.parametrize(
    "loss", [dt.WaveletLoss(dt.DTCWT1d(2), p=2), dt.CWSSIM(dt.DTCWT1d(2), 3)], ids=repr
)
def test_a_mask_may_be_learned(loss):
    inputs = [
        noise(2, 13).requires_grad_(),
        noise(2, 13, seed=1),
        (1 + noise(13).abs()).requires_grad_(),
    ]
    assert torch.autograd.gradcheck(loss, inputs)


@pytest.mark.parametrize(
    ("mask", "error", "message"),
    [
        (torch.ones(4, 32, 48), ValueError, "must broadcast to the input"),
        (torch.ones(2, 4, 3, 32, 48), ValueError, "must broadcast to the input"),
        (-MASK, ValueError, "below 0"),
        (MASK.numpy(), TypeError, "real or boolean tensor"),
    ],
)
def test_bad_masks(mask, error, message):
    with pytest.raises(error, match=message):
        dt.WaveletLoss()(X, Y, mask=mask)
