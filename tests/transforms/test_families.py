"""What every family with orthonormal filters must do."""

import math

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.autograd import gradcheck, gradgradcheck

import dtcwt_torch as dt
from tests.helpers import ORTHONORMAL, assert_near, energy, noise, tensors

VARIANTS = [(name, axes, {}) for name in ORTHONORMAL for axes in (1, 2)]
VARIANTS.append(("packet", 2, {"real": True}))


@pytest.fixture(params=VARIANTS, ids=lambda v: f"{v[0]}{v[1]}d{'-real' * bool(v[2])}")
def make(request):
    name, axes, extra = request.param
    return lambda levels, **options: ORTHONORMAL[name](axes, levels, **extra, **options)


@pytest.mark.kernels
@settings(max_examples=12)
@given(st.integers(0, 3), st.sampled_from([(), (2,), (17,)]), st.tuples(*[st.integers(1, 40)] * 2))
def test_round_trip(device, make, levels, leading, size):
    layer, x = make(levels), noise(*leading, *size, device=device)
    assert_near(layer.inverse(layer(x)), x, 1e-11)


def test_round_trip_of_a_large_input(make):
    layer = make(4)
    x = noise(*{1: (200_003,), 2: (301, 514)}[layer._axes])
    assert_near(layer.inverse(layer(x)), x, 1e-11)
    # MKL's own float32 round trip is off by 3e-5 at lengths with large prime factors.
    x = x[..., : 2**17].float()
    assert_near(layer.inverse(layer(x)), x, 5e-6)


def test_energy_is_kept(device, make):
    x = noise(64, 128, device=device)
    assert_near(energy(make(2)(x)), x.square().sum(), 1e-9)


@pytest.mark.slow
def test_derivatives(device, make):
    layer = make(2)
    x = noise(5, 7, device=device).requires_grad_()
    pyramid = layer(x.detach())

    def inverse(low, *highs):
        return layer.inverse(pyramid.replace(lowpass=low, highpasses=highs))

    def forward(x):
        return torch.cat([torch.view_as_real(t + 0j).flatten() for t in tensors(layer(x))])

    coefficients = [t.clone().requires_grad_() for t in tensors(pyramid)]
    for function, inputs in [(forward, [x]), (inverse, coefficients)]:
        assert gradcheck(function, inputs, fast_mode=True, check_forward_ad=True, nondet_tol=1e-12)
        assert gradgradcheck(function, inputs, fast_mode=True, nondet_tol=1e-12)


def test_options_and_bare_tensors(device, make):
    x = noise(2, 21, 37, device=device)
    whole, layer = make(3)(x), make(3, skip_levels=2, keep_lowpasses=True)
    pyramid = layer(x)
    fine, middle, coarse = whole.highpasses
    kept = [make(level)(x).lowpass for level in (1, 2, 3)]
    assert_near(pyramid, whole.replace(highpasses=[fine, None, coarse], lowpasses=kept), 1e-11)
    bare = layer.inverse((whole.lowpass, [fine, 0 * middle, coarse]), x.shape[-layer._axes :])
    assert_near(layer.inverse(pyramid), bare, 1e-11)


def test_empty_batches_and_the_meta_device(device, make):
    layer = make(2)
    for x in (torch.zeros(0, 9, 12, device=device), torch.empty(2, 9, 12, device="meta")):
        y = layer.inverse(layer(x.requires_grad_()))
        assert y.shape == torch.autograd.grad(y.sum(), x)[0].shape == x.shape


def test_energies_are_the_norms_of_the_bands(device, make):
    layer, x = make(3), noise(2, 20, 44, device=device)
    within = tuple(range(-layer._axes, 0))
    norms = [h.abs().square().sum(within).sqrt() for h in layer(x).highpasses]
    assert_near(layer.energies(x), torch.stack(norms, x.ndim - layer._axes), 1e-11)


def test_the_inverse_layer_and_the_functions(make):
    layer, x = make(2), noise(9, 12)
    name, arguments = type(layer).__name__, {key: getattr(layer, key) for key in layer._settings}
    function = name.replace("tDT", "t_DT").replace("rDT", "r_DT").lower()
    pyramid = getattr(dt.functional, function)(x, 2, **arguments)
    assert_near(pyramid, layer(x), 0)
    assert_near(getattr(dt.functional, f"i{function}")(pyramid, **arguments), x, 1e-11)
    assert_near(getattr(dt, f"I{name}")(**arguments)(pyramid), x, 1e-11)
    with pytest.raises(ValueError, match=f"made by {name}"):
        dt.IDTCWT2d()(pyramid)


@pytest.mark.parametrize("level", [1, 2])
def test_a_wave_peaks_in_the_band_that_claims_it(make, level):
    layer = make(level)
    time = torch.arange(256.0, dtype=torch.float64)
    frequencies = 2 * math.pi * layer.centre_frequencies[-1]
    if layer._axes == 1:
        phases = frequencies[:, None] * time
    else:
        angles = layer.orientations.deg2rad()[:, None, None]
        phases = frequencies[:, None, None] * (time[:, None] * angles.cos() + time * angles.sin())
    # A real band sees a wave at its centre frequency at one phase only, so give it both.
    waves = torch.stack([phases.cos(), phases.sin()])
    found = layer.energies(waves).square().sum(0).reshape(len(phases), -1)
    claimed = torch.arange(len(phases)) + (level - 1) * len(phases)
    missed = (found.argmax(1) != claimed).nonzero().flatten().tolist()
    # Along both axes these bands touch 0 or Nyquist, where the trees are 45 degrees short of
    # quadrature. Two real trees alone then cannot tell the wave from its mirror image.
    assert missed == ([17, 19, 28] if getattr(layer, "real", False) and level == 1 else [])
    assert (found[range(len(phases)), claimed] > 0.9 * found.amax(1)).all()


@pytest.mark.parametrize("name", ORTHONORMAL)
def test_coefficients_lie_over_the_samples_they_describe(name):
    layer, x = ORTHONORMAL[name](1, 2), torch.zeros(4096, dtype=torch.float64)
    x[2048] = 1
    for band in layer(x).highpasses:
        power = band.abs().square().reshape(-1, band.shape[-1]).sum(0)
        middle = (power * (torch.arange(len(power)) + 0.5)).sum() / power.sum()
        assert abs(middle - len(power) / 2) < 1
