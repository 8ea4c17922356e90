"""Scattering and the losses on complex signals, against the pyramids of those signals."""

import math

import pytest
import torch
from torch.nn.functional import avg_pool2d

import dtcwt_torch as dt
from tests.helpers import assert_near, noise

Z, W = (noise(2, 3, 16, 24, dtype=torch.complex128, seed=k) for k in (0, 1))


@pytest.mark.parametrize(
    "transform",
    [dt.DTCWT2d(2), dt.DTCWT1d(2, dim=2), dt.DWT2d(2), dt.UndecimatedDTCWT2d(1)],
    ids=repr,
)
@pytest.mark.parametrize("on", ["magnitude", "complex"])
def test_the_loss(device, transform, on):
    a, b = transform(Z.to(device)), transform(W.to(device))
    pairs = zip(a.highpasses, b.highpasses, strict=True)
    errors = [
        a.lowpass - b.lowpass,
        *[p - q if on == "complex" else p.abs() - q.abs() for p, q in pairs],
    ]
    found = dt.WaveletLoss(transform, on)(Z.to(device), W.to(device))
    assert_near(found, sum(error.abs().mean() for error in errors), 1e-12)


def test_the_similarity_ignores_a_common_phase_and_sees_each_side():
    similarity = dt.CWSSIM(dt.DTCWT2d(2))
    assert similarity(Z, Z * (0.6 + 0.8j)) == pytest.approx(1)
    assert similarity(Z, Z.conj()) < 0.5
    assert_near(similarity(Z, W.real), similarity(Z, W.real + 0j), 0)


def test_scattering_starts_on_each_side(device):
    found = dt.Scattering2d(2)(Z.to(device)).unflatten(1, (3, 2, 49))
    first, second = dt.DTCWT2d(2).magnitudes(Z.to(device)).highpasses
    later = dt.DTCWT2d(1).magnitudes(first).highpasses[0]
    means = avg_pool2d(torch.stack([Z.real, Z.imag], 2).flatten(0, 2)[:, None], 4).view(
        2, 3, 2, 1, 4, 6
    )
    pooled = avg_pool2d(first.flatten(0, 2), 2).view(2, 3, 2, 6, 4, 6)
    assert_near(found, torch.cat([means.to(device), pooled, second, later.flatten(3, 4)], 3), 1e-12)


@pytest.mark.parametrize(
    "options", [{}, {"per_octave": 4, "log": True}, {"oversampling": 1}], ids=str
)
def test_scattering_tells_a_frequency_from_its_negative_and_ignores_phase(options):
    layer, tone = (
        dt.Scattering1d(4, **options),
        torch.exp(2j * math.pi * 0.09 * torch.arange(250.0)),
    )
    tone = tone + 0.01 * noise(250, dtype=torch.complex64)
    up, down, turned = (
        layer(z[None]).unflatten(0, (2, -1))[:, 1:] for z in (tone, tone.conj(), 1j * tone)
    )
    assert up.dtype == torch.float32
    assert_near([down, turned], [up.flip(0), up], 2e-3)
    strongest = (up.exp() if layer.log else up)[..., 3:-3].amax((1, 2))
    assert strongest.max() > 5 * strongest.min()


@pytest.mark.parametrize(
    "function",
    [
        dt.Scattering1d(2),
        lambda z: dt.WaveletLoss(dt.DTCWT1d(2))(z, z.flip(-1), mask=torch.arange(12.0)),
    ],
)
def test_gradients_and_compiling(function):
    z = noise(1, 12, dtype=torch.complex128).requires_grad_()
    assert torch.autograd.gradcheck(function, z)
    assert_near(
        torch.compile(lambda z: function(z), fullgraph=True, backend="aot_eager")(z),
        function(z),
        1e-12,
    )
