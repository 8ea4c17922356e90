"""The scattering layers: their paths, derivatives, oversampling and padding."""

import numpy as np
import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck
from torch.nn.functional import avg_pool2d

import dtcwt_torch as dt
from tests.helpers import ORTHONORMAL, assert_near, noise

TRANSFORMS = [dt.DTCWT2d(), dt.PacketDTCWT2d(real=True)]
TRANSFORMS += [ORTHONORMAL[name](2, 1) for name in ("packet", "fourier", "orthoconjugate")]


@pytest.mark.parametrize("transform", TRANSFORMS, ids=lambda t: type(t).__name__)
def test_each_channel_is_what_its_path_says(device, transform):
    layer, x = (
        dt.Scattering2d(2 + isinstance(transform, dt.Orthoconjugate2d), 2, transform),
        noise(2, 32, 48, device=device),
    )
    y, paths = layer(x), layer.paths
    assert y.shape == (layer.out_channels(2), 32 // layer.stride, 48 // layer.stride)
    assert {len(path) for path in paths} == {0, 1, 2}
    for k in range(0, len(paths), len(paths) // 13):
        signal = x
        for level, band in paths[k]:
            pyramid = transform._transform().forward(signal, level, (), False)
            signal = pyramid.highpasses[-1][:, band].abs()
        assert_near(y[k :: len(paths)], avg_pool2d(signal, signal.shape[-1] // y.shape[-1]), 1e-12)


@pytest.mark.kernels
@pytest.mark.parametrize(
    "shape", [(17, 1, 9, 14), (1, 3, 70, 131), (1, 1), (0, 3, 8, 8), (2, 3, 1001)]
)
def test_the_fused_magnitudes_match_the_differentiable_ones(every_build, shape):
    layer = dt.Scattering1d(4, 3) if len(shape) == 3 else dt.Scattering2d(3)
    for dtype, tolerance in [(torch.float64, 1e-13), (torch.float32, 2e-6)]:
        x = noise(*shape, dtype=dtype, device=every_build)
        assert_near(layer(x), layer(x.clone().requires_grad_()), tolerance)
    assert layer(x).shape[-1] == -(-shape[-1] // layer.stride)


def test_derivatives(device):
    layer, x = (
        dt.Scattering2d(2, log=True, oversampling=1),
        noise(5, 7, device=device).requires_grad_(),
    )
    assert gradcheck(layer, [x], fast_mode=True, check_forward_ad=True, nondet_tol=1e-10)
    assert gradgradcheck(layer, [x], fast_mode=True, nondet_tol=1e-8)


def test_log_leaves_the_average_alone():
    x = noise(1, 16)
    plain, logged = dt.Scattering1d()(x), dt.Scattering1d(log=True, log_offset=0.5)(x)
    assert_near([logged[0], logged[1:]], [plain[0], (plain[1:] + 0.5).log()], 1e-14)


def test_oversampling_makes_smaller_shifts_exact():
    layer, x = dt.Scattering2d(2, oversampling=1), noise(1, 63, 81)
    y, shifted = layer(x), layer(x[:, 2:, 2:])
    assert y.shape == (49, 32, 41)
    assert_near(shifted[:, 11:-11, 11:-11], y[:, 12:-11, 12:-11], 1e-12)
    assert_near(y[0, 5, 7], x[0, 9:13, 13:17].mean(), 1e-12)


SYMMETRIC = [
    (dt.Scattering1d, {"levels": 4}, (37,)),
    (dt.Scattering1d, {"levels": 4}, (5,)),
    (dt.Scattering1d, {"levels": 4, "per_octave": 2}, (37,)),
    (dt.Scattering1d, {"levels": 2, "transform": dt.PacketDTCWT1d()}, (37,)),
    (dt.Scattering2d, {"levels": 3}, (28, 19)),
    (dt.Scattering2d, {"levels": 2, "transform": dt.FourierDTCWT2d()}, (9, 14)),
    (dt.Scattering3d, {"levels": 2, "order": 1}, (5, 6, 7)),
]


@pytest.mark.parametrize(("kind", "settings", "size"), SYMMETRIC)
def test_symmetric_padding_is_numpys(device, kind, settings, size):
    layer, x = kind(**settings, padding="symmetric"), noise(2, 1, *size)
    padded = np.pad(x, [(0, 0), (0, 0), *[(0, -n % layer.stride) for n in size]], "symmetric")
    assert_near(layer(x.to(device)), kind(**settings)(torch.from_numpy(padded).to(device)), 1e-12)


def test_each_shift_of_an_oversampled_grid_is_mirrored_too(device):
    x = noise(1, 21)
    found = dt.Scattering1d(3, oversampling=1, padding="symmetric")(x.to(device))
    padded = torch.from_numpy(np.pad(x, [(0, 0), (2, 5)], "symmetric")).to(device)
    for k in (0, 1):
        assert_near(found[:, k::2], dt.Scattering1d(3)(padded[:, 4 * k : 4 * k + 24]), 1e-12)


@pytest.mark.parametrize(("axes", "size"), [(1, 65), (2, 28), (3, 9)])
def test_symmetric_padding_keeps_the_last_window_as_strong_as_the_others(axes, size):
    x, kind = noise(64, 1, *[size] * axes), getattr(dt, f"Scattering{axes}d")

    def last_over_first(padding):
        windows = kind(3, 1, padding=padding)(x)[:, 1:2].mean((0, 1)).flatten()
        return windows[-1] / windows[0]

    assert last_over_first("edge") < 0.6 < 0.8 < last_over_first("symmetric")


def test_scattering_of_volumes_is_the_mean_of_magnitudes_of_magnitudes(device):
    x, one_level = noise(1, 1, 8, 8, 12, device=device), dt.DTCWT3d(1)
    fine, coarse = (h.abs()[0] for h in dt.DTCWT3d(2)(x).highpasses)
    second = one_level(fine).highpasses[0].abs().flatten(1, 2)
    pool = torch.nn.functional.avg_pool3d
    assert_near(
        dt.Scattering3d(2)(x), torch.cat([pool(x, 4), pool(fine, 2), coarse, second], 1), 1e-12
    )


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: dt.Scattering2d(0), ValueError, "levels must be from 1"),
        (lambda: dt.Scattering2d(12)(noise(8, 8)), ValueError, "fewer levels"),
        (lambda: dt.Scattering2d(order=0), ValueError, "order must be at least 1"),
        (lambda: dt.Scattering2d(transform=dt.DTCWT1d()), TypeError, "in 2D, got DTCWT1d"),
        (lambda: dt.Scattering2d(oversampling=3), ValueError, "2 at most"),
        (lambda: dt.Scattering1d(padding="reflect"), ValueError, "'edge', 'symmetric'"),
        (lambda: dt.Scattering2d(log_offset=0), ValueError, "above 0"),
        (lambda: dt.Scattering2d()(torch.zeros(8, 8, dtype=torch.uint8)), TypeError, "uint8"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
