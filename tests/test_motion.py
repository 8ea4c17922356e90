"""Motion, on pictures that SciPy has moved by known amounts."""

import math

import numpy as np
import pytest
import torch
from scipy import ndimage
from skimage import data

import dtcwt_torch as dt
from benchmarks import motion
from tests.helpers import assert_near, noise

PICTURE = data.coins()[40:232, 60:310] / 255
MOTIONS = list(motion.motions(PICTURE.shape, np.random.default_rng(1)))
ESTIMATORS = pytest.mark.parametrize("estimate", [dt.estimate_flow, dt.estimate_affine])


def batch(*images, device="cpu"):
    return torch.tensor(np.stack(images)[:, None], dtype=torch.float32, device=device)


def still(estimate, x):
    if estimate is dt.estimate_affine:
        return torch.eye(2, 3, dtype=x.dtype).expand(len(x), 2, 3)
    return x.new_zeros(len(x), 2, *x.shape[2:])


@pytest.mark.parametrize("light", ["steady", "changed"])
def test_flow_finds_each_kind_of_motion(device, light):
    first = batch(*[motion.seen_through(PICTURE, flow) for flow in MOTIONS], device=device)
    if light == "changed":
        first = 255 * first * torch.linspace(0.4, 1, first.shape[-1], device=device) + 30
    found = dt.estimate_flow(first, batch(PICTURE, device=device).expand_as(first)).cpu()
    errors = (found - torch.tensor(np.stack(MOTIONS))).norm(dim=1)[:, 24:-24, 24:-24].mean((1, 2))
    # The motions reach 7 to 16 pixels.
    assert (errors < 0.35).all(), errors


@pytest.mark.parametrize("has_a_moving_part", [False, True])
def test_an_affine_map_is_found_to_a_tenth_of_a_pixel(device, has_a_moving_part):
    for flow in MOTIONS[:2]:
        scene = motion.seen_through(PICTURE, flow), PICTURE, flow
        scene = motion.with_a_moving_part(scene) if has_a_moving_part else scene
        assert motion.error(motion.ours(dt.estimate_affine, device), scene) < 0.1


@ESTIMATORS
@pytest.mark.parametrize("shape", [(2, 3, 37, 50), (1, 1, 1, 1), (1, 2, 3, 200), (0, 1, 20, 20)])
def test_blank_and_identical_pairs_do_not_move(estimate, shape):
    for x in (
        noise(*shape),
        torch.zeros(shape),
        torch.full(shape, 0.3),
        1e-30 * noise(*shape).float(),
    ):
        first = x.clone().requires_grad_()
        found = estimate(first, x)
        assert torch.equal(found, still(estimate, x))
        assert torch.autograd.grad(found.sum(), first)[0].isfinite().all()
    assert_near(estimate(x, torch.ones_like(x)), still(estimate, x), 0)


@ESTIMATORS
def test_a_blank_channel_changes_nothing(estimate):
    first = noise(3, 1, 40, 48)
    second = torch.stack([x.roll(k, -1) for k, x in enumerate(first)])
    found = estimate(first, second)
    with_a_blank = [torch.cat([0 * x, x], 1) for x in (first, second)]
    assert (estimate(*with_a_blank) - found).abs().mean() < 0.02


@ESTIMATORS
def test_gradients_reach_both_images(estimate):
    first = torch.tensor(ndimage.gaussian_filter(noise(24, 24), 1))[None, None]
    second = dt.warp(first, torch.tensor([[[1, 0.01, 0.4], [0, 1, -0.3]]])) + 0.01 * noise(
        1, 1, 24, 24, seed=1
    )
    inputs = [x.requires_grad_() for x in (first, second)]
    assert torch.autograd.gradcheck(estimate, inputs, fast_mode=True, eps=1e-7, atol=1e-4)
    assert all(gradient.any() for gradient in torch.autograd.grad(estimate(*inputs).sum(), inputs))


@ESTIMATORS
def test_half_precision_and_autocast_work_in_float32(estimate):
    first = noise(1, 1, 32, 32).bfloat16()
    with torch.autocast("cpu"):
        found = estimate(first, first.roll(1, -1))
    assert_near(found, estimate(first.float(), first.float().roll(1, -1)), 0)


def shifted(across, down, size=(160, 200), picture=PICTURE):
    """Two windows on a picture, between which it moves so far."""
    (top, left), (height, width) = (max(down, 0), max(across, 0)), size
    first = picture[top : top + height, left : left + width]
    return batch(first), batch(picture[top - down :, left - across :][:height, :width])


def typical_shift(found):
    """Of a flow or an affine map, at the middle of the 160 by 200 window."""
    if found.ndim == 4:
        return found[0].flatten(1).median(1).values.tolist()
    middle = torch.tensor([100.0, 80, 1])
    return (found[0] @ middle - middle[:2]).tolist()


@ESTIMATORS
@pytest.mark.parametrize(("height", "shift"), [(96, 20), (32, 8), (32, 30)])
@pytest.mark.parametrize("is_tall", [False, True])
def test_the_reach_along_a_side_follows_that_side(estimate, height, shift, is_tall):
    pair = shifted(shift, 0, (height, 400), data.gravel() / 255)
    found = estimate(*[x.mT if is_tall else x for x in pair])
    assert typical_shift(found) == pytest.approx([0, shift] if is_tall else [shift, 0], abs=0.5)


@ESTIMATORS
@pytest.mark.parametrize("value", [-9999, 65535, -3e38])
def test_a_patch_of_no_data_does_not_hide_the_picture(estimate, value):
    first, second = shifted(4, -3)
    first[..., :12, :12] = second[..., :12, :12] = value
    assert typical_shift(estimate(first, second)) == pytest.approx([4, -3], abs=0.2)


@ESTIMATORS
def test_what_a_mask_leaves_out_does_not_count(estimate):
    first, second = shifted(4, -3)
    still_part, mask = noise(160, 130).float(), torch.arange(200) >= 130
    first[..., :130] = second[..., :130] = still_part
    assert typical_shift(estimate(first, second)) == pytest.approx([0, 0], abs=0.5)
    found = estimate(first, second, mask=mask)
    inside = found[..., 130:] if found.ndim == 4 else found
    assert typical_shift(inside) == pytest.approx([4, -3], abs=0.2)
    first[..., :130] = second[..., :130] = torch.nan
    again = estimate(first.requires_grad_(), second, mask=mask)
    assert torch.equal(again, found)
    assert torch.autograd.grad(again.sum(), first)[0].isfinite().all()


@ESTIMATORS
def test_each_image_may_have_its_own_mask(estimate):
    first, second = shifted(4, -3)
    first[..., 20:60, 30:80] = second[..., 90:, 150:] = torch.nan
    found = estimate(first, second, mask=(first.isfinite(), second.isfinite()))
    assert typical_shift(found) == pytest.approx([4, -3], abs=0.1)


@ESTIMATORS
def test_a_first_guess_brings_a_large_motion_within_reach(estimate):
    pair, truth = shifted(90, -50, picture=data.gravel() / 255), pytest.approx([90, -50], abs=0.3)
    assert typical_shift(estimate(*pair)) != truth
    flow = torch.tensor([85.0, -46]).view(1, 2, 1, 1).expand(1, 2, 160, 200)
    for guess in (flow, torch.tensor([[[1, 0, 85.0], [0, 1, -46]]])):
        found = estimate(*pair, initial=guess)
        assert typical_shift(found[..., 50:, :110] if found.ndim == 4 else found) == truth


@ESTIMATORS
@pytest.mark.parametrize("turns", [1, 2])
def test_a_first_guess_serves_a_large_turn(estimate, turns):
    first = batch(PICTURE[:96, :96])
    truth = torch.tensor([[[0.0, 1, 0], [-1, 0, 95]], [[-1, 0, 95], [0, -1, 95]]])[None, turns - 1]
    places = torch.tensor(np.indices((96, 96))[::-1].copy())[None].float()

    def as_flow(affine):
        return (
            torch.einsum("nij,njhw->nihw", affine, torch.cat([places, 1 + 0 * first], 1)) - places
        )

    guess = truth + torch.tensor([0.01, 0, 3])
    for initial in (guess, as_flow(guess)):
        found = estimate(first, first.rot90(turns, (2, 3)), initial=initial)
        errors = (found if found.ndim == 4 else as_flow(found)) - as_flow(truth)
        assert errors[..., 16:-16, 16:-16].norm(dim=1).mean() < 0.15


@ESTIMATORS
def test_one_reference_serves_a_batch(estimate):
    one = noise(1, 1, 32, 40)
    many = torch.cat([one.roll(k, -1) for k in range(3)])
    assert_near(estimate(one, many), estimate(one.expand_as(many), many), 0)
    assert_near(estimate(many, one), estimate(many, one.expand_as(many)), 0)


@pytest.mark.parametrize("dtype", [torch.bool, torch.uint8, torch.int64])
@pytest.mark.parametrize(("padding", "mode"), [("border", "nearest"), ("zeros", "grid-constant")])
def test_warp_moves_labels_without_mixing_them(device, dtype, padding, mode):
    labels, flow = torch.randint(2, (20, 30)), 3 * noise(2, 20, 30)
    largest = {torch.bool: 1, torch.uint8: 255, torch.int64: 2**60 + 1}[dtype]
    places = np.indices(labels.shape) + flow.flip(0).numpy()
    expected = ndimage.map_coordinates(labels.numpy(), places, order=0, mode=mode)
    given = (largest * labels).to(device, dtype)[None, None]
    found = dt.warp(given, flow[None].to(device), padding=padding)
    assert torch.equal(found[0, 0].cpu(), (largest * torch.tensor(expected)).to(dtype))


def test_warp_moves_both_parts_of_a_complex_image_and_one_image_by_many_flows():
    image, flow = noise(1, 2, 9, 12, dtype=torch.complex128), noise(3, 2, 9, 12)
    parts = [dt.warp(part.expand(3, -1, -1, -1), flow) for part in (image.real, image.imag)]
    assert_near(dt.warp(image, flow), torch.complex(*parts), 0)


@pytest.mark.parametrize("mode", ["bicubic", "bilinear", "nearest"])
@pytest.mark.parametrize("padding", ["border", "reflection", "zeros"])
@pytest.mark.parametrize("value", [torch.nan, torch.inf, 1e30])
def test_a_wild_motion_spoils_only_its_own_pixel(mode, padding, value):
    """torch's own backward pass would end the process."""
    image, flow = noise(1, 1, 16, 16).requires_grad_(), torch.zeros(1, 2, 16, 16)
    flow[0, 0, 3, 5] = value
    moved = dt.warp(image, flow.requires_grad_(), mode, padding)
    assert moved.isnan().nonzero().tolist() == [[0, 0, 3, 5]] * (not math.isfinite(value))
    assert torch.autograd.grad(moved.nansum(), image)[0].isfinite().all()


@pytest.mark.parametrize(
    ("mode", "order", "tolerance"),
    [("bilinear", 1, 1e-12), ("nearest", 0, 0), ("bicubic", 3, 0.06)],
)
def test_warp_takes_each_pixel_from_where_the_flow_points(mode, order, tolerance):
    affine, pixels = (
        np.array([[0.98, 0.0513, 2.3], [-0.0417, 1.01, -1.21]]),
        np.indices(PICTURE.shape)[::-1],
    )
    places = np.tensordot(affine[:, :2], pixels, 1) + affine[:, 2, None, None]
    expected = ndimage.map_coordinates(PICTURE, places[::-1], order=order, mode="nearest")
    images = torch.tensor(PICTURE).expand(2, 3, -1, -1)
    for given in (affine, places - pixels):
        errors = dt.warp(images, torch.tensor(given)[None], mode)[1, 2].numpy() - expected
        assert np.quantile(np.abs(errors), 0.999) <= tolerance


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda x: dt.estimate_flow(x[0], x[0]), ValueError, r"first must be \(N, C, H, W\)"),
        (lambda x: dt.estimate_flow(x, x.long()), TypeError, "second must be a real floating"),
        (lambda x: dt.estimate_affine(x, x[..., 1:]), ValueError, "one shape"),
        (lambda x: dt.estimate_flow(x, x, mask=x[:, 0]), ValueError, "mask is .* four axes"),
        (lambda x: dt.estimate_flow(x, x, mask=[x]), ValueError, "or a pair of them"),
        (lambda x: dt.estimate_flow(x, x, initial=x), ValueError, "initial must be a flow"),
        (lambda x: dt.warp(x, torch.zeros(2, 8, 8, 2)), ValueError, r"a flow \(2, 2, 8, 8\)"),
        (lambda x: dt.sample_bands(dt.DWT2d(1)(x), 1, x[0, 0]), ValueError, "takes a pyramid that"),
        (
            lambda x: dt.sample_bands(dt.DTCWT2d(1)(x), 0, x[0, 0]),
            ValueError,
            "level must be from 1",
        ),
        (lambda x: dt.sample_bands(dt.DTCWT2d(1)(x), 1, x[0, 0]), ValueError, r"points must be"),
        (
            lambda x: dt.sample_bands(dt.DTCWT2d(1)(x), 1, torch.zeros(3, 4, 2)),
            ValueError,
            "for 3 images",
        ),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call(noise(2, 1, 8, 8))


@pytest.mark.parametrize("level", [1, 2, 3, 4])
@pytest.mark.parametrize("size", [(160, 192), (150, 197)])
def test_bands_between_their_samples_are_those_of_the_undecimated_transform(level, size):
    x = torch.tensor(PICTURE[: size[0], : size[1]])[None, None]
    settings = (4, "near_sym_b", "qshift_b")
    every = dt.UndecimatedDTCWT2d(*settings)(x).highpasses[level - 1][..., 48:-48, 48:-48]
    points = torch.stack(
        torch.meshgrid([torch.arange(48, n - 48) + 0.5 for n in size[::-1]], indexing="xy"), -1
    )
    found = dt.sample_bands(dt.DTCWT2d(*settings)(x), level, points[None])
    assert (found - every).norm() < 0.4 * every.norm()
    assert_near(
        dt.sample_bands(dt.UndecimatedDTCWT2d(*settings)(x), level, points[None]),
        every,
        0.02 * every.abs().max(),
    )


@pytest.mark.parametrize(
    "transform", [dt.DTCWT2d(2, "near_sym_b", "qshift_b"), dt.FourierDTCWT2d(2)], ids=repr
)
def test_a_wave_turns_evenly_between_the_samples(transform):
    y, x = torch.meshgrid(torch.arange(64.0), torch.arange(64.0), indexing="ij")
    frequency = torch.tensor([12.0, 4]) * math.pi / 32
    pyramid = transform(torch.cos(frequency[0] * x + frequency[1] * y).expand(2, 1, 64, 64))
    points = (24 + 16 * torch.rand(2, 50, 2)).requires_grad_()
    values = dt.sample_bands(pyramid, 2, points)[:, 0, 2]
    steady = values * torch.exp(1j * points @ frequency.cfloat())
    assert (steady - steady.mean()).abs().max() < 0.1 * steady.mean().abs()
    (slopes,) = torch.autograd.grad(values.angle().sum(), points)
    assert_near(slopes.mean((0, 1)), -frequency, 0.03)
