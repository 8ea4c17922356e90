"""The packet and frequency-domain transforms with a mirrored border, and in three axes."""

import itertools

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data
from torch.autograd import gradcheck, gradgradcheck

import dtcwt_torch as dt
from tests.helpers import MODES, assert_near, energy, noise, tensors

FAMILIES = ["PacketDTCWT", "FourierDTCWT"]
each_family = pytest.mark.parametrize("family", FAMILIES)


def make(family, axes, levels, mode="symmetric", **options):
    return getattr(dt, f"{family}{axes}d")(levels, mode=mode, **options)


@each_family
@pytest.mark.parametrize("mode", MODES)
def test_round_trip_at_every_length(family, mode):
    for levels, length in itertools.product((1, 3), range(1, 100)):
        layer, x = make(family, 1, levels, mode), noise(2, length)
        assert_near(layer.inverse(layer(x)), x, 1e-11)


@each_family
@pytest.mark.kernels
@settings(max_examples=10)
@given(st.data())
def test_round_trip_and_adjoint(device, family, data):
    axes, levels = data.draw(st.integers(1, 3)), data.draw(st.integers(1, 2))
    mode = data.draw(st.sampled_from(MODES)) if axes == 3 else "symmetric"
    padding = data.draw(st.sampled_from(["edge", "edge", "symmetric", "zeros"]))
    size = [data.draw(st.integers(1, (0, 300, 70, 11)[axes])) for _ in range(axes)]
    leading = data.draw(st.sampled_from([(), (2,), (17,)][: 5 - axes]))
    layer, x = make(family, axes, levels, mode, padding=padding), noise(*leading, *size)
    pyramid = layer(x.to(device))
    assert_near(layer.inverse(pyramid), x, 1e-11)
    other = pyramid.map(lambda t: noise(*t.shape, dtype=t.dtype, device=device, seed=1))
    inner = sum(
        (a * b.conj()).real.sum() for a, b in zip(*map(tensors, (pyramid, other)), strict=True)
    )
    assert_near(inner, (x * layer.adjoint(other).cpu()).sum(), 1e-9)
    wrapped = make(family, axes, levels, "periodic", padding=padding)(x.to(device))
    assert [t.shape for t in tensors(pyramid)] == [t.shape for t in tensors(wrapped)]


@pytest.mark.parametrize(("bands", "extension"), [(8, None), (16, None), (4, "db5"), (4, "haar")])
def test_round_trip_of_other_packets(bands, extension):
    layer = make("PacketDTCWT", 1, 2, bands=bands, extension=extension)
    for length in (1, 7, 64, 1000):
        assert_near(layer.inverse(layer(noise(length))), noise(length), 1e-11)


def test_the_packet_has_the_periodic_forms_values_away_from_the_border(device):
    x = noise(1024, device=device)
    mirrored, wrapped = (make("PacketDTCWT", 1, 2, mode)(x) for mode in MODES)
    for ours, theirs in zip(tensors(mirrored), tensors(wrapped), strict=True):
        assert_near(ours[..., 16:-16], theirs[..., 16:-16], 1e-12)
        assert (ours[..., 0] - theirs[..., 0]).abs().max() > 0.01


def by_linear_phase_filters(x, levels, order=3):
    """Butterworth's magnitudes with linear phase, on the signal followed by its mirror image."""

    def filtered(y, is_high, advance, turn=0.0):
        omega = 2 * np.pi * np.fft.fftfreq(len(y))
        stop, passes = np.sin(omega / 2) ** (2 * order), np.cos(omega / 2) ** (2 * order)
        gain = np.sqrt(2 * (stop if is_high else passes) / (passes + stop))
        phase = advance * omega + turn * np.sign(omega)
        return np.fft.ifft(np.fft.fft(y) * gain * np.exp(1j * phase)).real[::2]

    y = np.concatenate([x, x[::-1]]) / 2**0.5
    trees = [filtered(y, False, tree) for tree in (0, 1)]
    bands = [filtered(y, True, 0) + 1j * filtered(y, True, 1)]
    for _ in range(levels - 1):
        a, b = trees
        bands.append(filtered(a, True, 0.75, np.pi / 4) - 1j * filtered(b, True, 0.25, -np.pi / 4))
        trees = [filtered(a, False, 0.25), filtered(b, False, 0.75)]
    return [torch.tensor(t[: len(t) // 2]) for t in (np.stack(trees, -1).ravel(), *bands)]


@pytest.mark.parametrize("length", [8, 40, 296])
def test_the_frequency_domain_form_is_its_filters_on_the_doubled_signal(device, length):
    x = noise(length)
    pyramid = make("FourierDTCWT", 1, 3)(x.to(device))
    assert_near(pyramid, by_linear_phase_filters(x.numpy(), 3), 1e-12)
    assert_near(energy(pyramid), x.square().sum(), 1e-10)


@each_family
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("axes", [2, 3])
def test_the_bands_of_a_product_of_signals_are_products_of_their_bands(family, mode, axes):
    lines = [noise(16, seed=k) for k in range(axes)]
    x = torch.einsum(",".join("ijk"[:axes]), *lines)
    each = []
    for line in lines:
        lowpass, (bands,) = make(family, 1, 1, mode)(line)
        low = torch.complex(lowpass[::2], lowpass[1::2])
        each.append(torch.cat([low[None], bands.reshape(-1, len(low))]).abs())
    factors = [*itertools.product(*each)][1:]
    expected = torch.stack([torch.einsum(",".join("ijk"[:axes]), *f).flatten() for f in factors])
    (found,) = make(family, axes, 1, mode)(x).highpasses
    distances = torch.cdist(2 ** ((axes - 1) / 2) * found.abs().flatten(1), expected)
    assert distances.amin(1).max() < 1e-6
    assert (distances.argmin(1).bincount() == 2 ** (axes - 1)).all()


@each_family
def test_a_slope_leaks_far_less_into_the_finest_level(family):
    x = torch.linspace(0, 1, 64, dtype=torch.float64).expand(64, 64)
    mirrored, wrapped = (make(family, 2, 1, mode).energies(x).norm() for mode in MODES)
    assert mirrored < wrapped / 20


@each_family
def test_mirrored_bands_are_as_one_sided_as_periodic_ones(family):
    mirrored, wrapped = (dt.metrics.wrong_side_energy(make(family, 1, 2, m))[1] for m in MODES)
    assert (mirrored < wrapped.clamp(min=-200) + 0.1).all()


@each_family
@pytest.mark.slow
@pytest.mark.parametrize("size", [(21,), (5, 7), (3, 2, 5)])
def test_derivatives(device, family, size):
    layer = make(family, len(size), 2)

    def function(x):
        pyramid = layer(x)
        return layer.inverse(pyramid.replace(highpasses=[h * h for h in pyramid.highpasses]))

    x = [noise(*size, device=device).requires_grad_()]
    assert gradcheck(function, x, fast_mode=True, check_forward_ad=True, nondet_tol=1e-12)
    assert gradgradcheck(function, x, fast_mode=True, nondet_tol=1e-12)


@each_family
def test_a_pyramid_says_that_it_is_mirrored(family):
    pyramid = make(family, 2, 1)(noise(8, 8))
    assert_near(getattr(dt, f"I{family}2d")(mode="symmetric")(pyramid), noise(8, 8), 1e-11)
    with pytest.raises(ValueError, match="symmetric"):
        getattr(dt, f"I{family}2d")()(pyramid)


@each_family
@pytest.mark.kernels
@pytest.mark.parametrize("axes", [1, 2])
def test_scattering_and_the_losses(device, family, axes):
    transform = make(family, axes, 1 if "Packet" in family else 2)
    layers = getattr(dt, f"Scattering{axes}d")(2, transform=transform), dt.CWSSIM(transform, 3)
    loss = dt.WaveletLoss(transform)

    def results(x):
        outputs = [layers[0](x), layers[1](x, x.flip(-1)), loss(x, x.flip(-1).square())]
        return [*outputs, *[torch.autograd.grad(y.sin().sum(), x)[0] for y in outputs]]

    x = noise(2, 1, *(20, 36)[-axes:])
    with dt.backend("torch"):
        expected = results(x.clone().requires_grad_())
    assert_near(results(x.to(device).requires_grad_()), expected, 1e-9)


@each_family
def test_extraction(family, tmp_path):
    x, name = noise(3, 1, 20, 24, dtype=torch.float32), family.removesuffix("DTCWT").lower()
    options = {"transform": name, "mode": "symmetric", "levels": 2, "layout": "NCHW", "quiet": True}
    dt.extract_features(x.numpy(), tmp_path / "store", features="coefficients", **options)
    layer, (pyramid, _) = make(family, 2, 2), dt.load_features(tmp_path / "store")[1]
    assert_near(pyramid, layer(x[1]), 1e-5)
    assert_near(layer.inverse(pyramid), x[1], 1e-5)


def test_tiles_of_a_mirrored_packet():
    forward, x = make("PacketDTCWT", 1, 2), noise(3001)
    shrink = dt.BivariateShrinkage(forward, 0.5).double()
    model = torch.nn.Sequential(forward, shrink, dt.IPacketDTCWT1d(mode="symmetric"))
    assert_near(dt.tiled(model, x, 256), model(x), 1e-10)


def test_bivariate_shrinkage_of_a_packet_adapts_to_texture():
    """Its control is the best of one threshold for all the bands."""
    clean = torch.from_numpy(data.brick()[:128, :128] / 255)
    forward = make("PacketDTCWT", 2, 2)
    pyramid = forward(clean + 0.1 * noise(128, 128))

    def error(layer):
        return (forward.inverse(layer.double()(pyramid)) - clean).square().mean()

    controls = [error(dt.SoftThreshold(forward, 0.02 * k)) for k in range(2, 12)]
    assert error(dt.BivariateShrinkage(forward, 0.1)) < 0.9 * min(controls)
