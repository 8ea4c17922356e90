"""The real transforms against PyWavelets, and with every layer that takes a transform."""

import copy
import io
import itertools

import numpy as np
import pytest
import pywt
import torch
from torch import nn

import dtcwt_torch as dt
from dtcwt_torch import functional
from tests.helpers import assert_near, noise, tensors, warnings_set_to

MODES = pywt.Modes.modes
WAVELETS = pywt.wavelist(kind="discrete")
KINDS = ["DWT", "UndecimatedDWT"]
each_kind = pytest.mark.parametrize("kind", KINDS)
each_dimension = pytest.mark.parametrize("axes", [1, 2, 3])
SIZES = {1: (45,), 2: (19, 22), 3: (6, 9, 8)}


def layer_of(kind, axes, *settings, **options):
    return getattr(dt, f"{kind}{axes}d")(*settings, **options)


def in_our_order(bands, axes):
    keys = ["da", "ad", "dd"] if axes == 2 else sorted(bands.keys() - {"a" * axes})
    stacked = np.stack([bands[key] for key in keys], -axes - 1)
    return torch.from_numpy(stacked if axes > 1 else stacked[..., 0, :])


def by_pywt(x, axes, levels, wavelet, mode):
    with warnings_set_to("ignore"):  # It warns of levels that are mostly border.
        lowpass, *bands = pywt.wavedecn(x.cpu().numpy(), wavelet, mode, levels, range(-axes, 0))
    return [torch.from_numpy(lowpass), *[in_our_order(each, axes) for each in bands[::-1]]]


def assert_equal_to_rounding(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        assert_near(ours.cpu(), theirs.cpu(), 1e-10 * max(1, theirs.abs().max().item()))


def check_against_pywt(device, size, wavelet, mode, levels=2):
    axes, x = len(size), noise(2, *size, device=device)
    layer = layer_of("DWT", axes, levels, wavelet, mode)
    pyramid = layer(x)
    assert_equal_to_rounding(tensors(pyramid), by_pywt(x, axes, levels, wavelet, mode))
    if wavelet != "dmey":  # Its taps only approximate a wavelet. Others have 11 digits or more.
        assert_near(layer.inverse(pyramid), x, 1e-9 * max(1, pyramid.lowpass.abs().max().item()))


@pytest.mark.kernels
@pytest.mark.parametrize("mode", MODES)
def test_every_wavelet_in_every_mode(device, mode):
    for wavelet, length in zip(WAVELETS, itertools.cycle([23, 64, 9, 331])):
        check_against_pywt(device, (length,), wavelet, mode)


@pytest.mark.kernels
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("wavelet", ["haar", "db2", "sym5", "bior2.2", "rbio3.1"])
def test_every_short_length_and_each_dimension(device, mode, wavelet):
    # PyWavelets refuses to reflect one sample.
    lengths = range(3 if "reflect" in mode else 1, 70)
    for size in [*[(n,) for n in lengths], (3, 4), (19, 22), (64, 75), (6, 9, 8), (3, 4, 37)]:
        check_against_pywt(device, size, wavelet, mode)


@pytest.mark.parametrize("mode", MODES)
def test_one_sample_comes_back_in_every_mode(device, mode):
    layer, x = dt.DWT2d(3, "db2", mode), noise(3, 1, 2, device=device)
    assert_near(layer.inverse(layer(x)), x, 1e-11)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("wavelet", ["db3", "bior3.5"])
def test_the_inverse_of_any_coefficients(device, mode, wavelet):
    pyramid = dt.DWT2d(2, wavelet, mode)(noise(2, 21, 18, device=device)).map(torch.sin)
    levels = [tuple(h.cpu().numpy().swapaxes(0, 1)) for h in pyramid.highpasses[::-1]]
    expected = torch.from_numpy(
        pywt.waverec2([pyramid.lowpass.cpu().numpy(), *levels], wavelet, mode)
    )
    inverse = dt.IDWT2d(wavelet, mode)
    assert_near(inverse(tuple(pyramid)).cpu(), expected, 1e-10)
    assert_near(inverse(pyramid).cpu(), expected[:, :21], 1e-10)


@pytest.mark.kernels
@pytest.mark.parametrize("size", [(8,), (200,), (16, 24), (8, 8, 16)])
def test_the_undecimated_transform_is_swtn(device, size):
    axes, x = len(size), noise(2, *size, device=device)
    for wavelet in WAVELETS if axes == 1 else ["haar", "db4", "bior2.4"]:
        layer = layer_of("UndecimatedDWT", axes, 3, wavelet)
        levels = pywt.swtn(x.cpu().numpy(), wavelet, 3, axes=range(-axes, 0))
        expected = [torch.from_numpy(levels[0]["a" * axes])]
        expected += [in_our_order(each, axes) for each in levels[::-1]]
        assert_equal_to_rounding(tensors(layer(x)), expected)
    changed = [{key: np.sin(band) for key, band in each.items()} for each in levels]
    expected = torch.from_numpy(pywt.iswtn(changed, wavelet, axes=range(-axes, 0)))
    assert_near(layer.inverse(layer(x).map(torch.sin)).cpu(), expected, 1e-10)


@pytest.mark.parametrize("size", [(1,), (37,), (5, 19), (3, 7, 2)])
def test_the_undecimated_transform_takes_any_size_as_one_period(device, size):
    layer, x = layer_of("UndecimatedDWT", len(size), 3, "db3"), noise(*size, device=device)
    one_period = (..., *[slice(n) for n in size])
    repeated = layer(x.repeat(*[8] * len(size)))
    assert_near(tensors(layer(x)), [y[one_period] for y in tensors(repeated)], 1e-11)
    assert_near(layer.inverse(layer(x)), x, 1e-10)


@each_kind
@each_dimension
def test_options_and_functions(device, kind, axes):
    x, name = noise(2, *SIZES[axes], device=device), {"DWT": "dwt"}.get(kind, "undecimated_dwt")
    whole = layer_of(kind, axes, 3, "db2")(x)
    layer = layer_of(kind, axes, 3, "db2", skip_levels=[2], keep_lowpasses=True)
    pyramid = layer(x)
    assert pyramid.highpasses[1] is None
    assert_near(
        [pyramid.lowpass, pyramid.highpasses[2]], [whole.lowpass, whole.highpasses[2]], 1e-12
    )
    assert_near(pyramid.lowpasses[0], layer_of(kind, axes, 1, "db2")(x).lowpass, 1e-12)
    other = pyramid.map(torch.sin)
    assert_near((pyramid.flatten() * other.flatten()).sum(), (x * layer.adjoint(other)).sum(), 1e-9)
    assert_near(tensors(getattr(functional, f"{name}{axes}d")(x, 3, "db2")), tensors(whole), 0)
    assert_near(getattr(functional, f"i{name}{axes}d")(whole, "db2"), x, 1e-10)
    assert_near(layer.magnitudes(x).highpasses[0], whole.highpasses[0].abs(), 1e-12)
    assert layer.description.band_size(SIZES[axes], 3) == whole.lowpass.shape[1:]


@each_kind
def test_other_axes_complex_and_half_input(device, kind):
    z = torch.complex(noise(19, 3, 22, device=device), noise(19, 3, 22, device=device, seed=1))
    layer, last = layer_of(kind, 2, 2, dim=(0, 2)), layer_of(kind, 2, 2)
    pyramid = layer(z)
    expected = torch.complex(
        *[last(part.transpose(0, 1)).highpasses[1] for part in (z.real, z.imag)]
    )
    assert_near(pyramid.highpasses[1], expected.permute(1, 2, 0, 3), 1e-12)
    assert_near(layer.inverse(pyramid), z, 1e-10)
    for dtype in (torch.float16, torch.bfloat16):
        x = z.real.transpose(0, 1).to(dtype)
        assert_near(tensors(last(x)), tensors(last(x.float())), 1e-5)
        assert layer_of(f"I{kind}", 2, dtype=dtype)(last(x)).dtype == dtype


@each_kind
@pytest.mark.parametrize("form", [list, np.array, lambda bank: pywt.Wavelet("own", bank)])
def test_a_filter_bank_of_the_users(kind, form):
    bank, x = (
        [
            np.array(taps) * gain
            for taps, gain in zip(pywt.Wavelet("bior2.2").filter_bank, (2, 1, 0.5, 1), strict=True)
        ],
        noise(3, 32),
    )
    layer, named = layer_of(kind, 1, 1, form(bank)), layer_of(kind, 1, 1, "bior2.2")
    assert_near(layer(x).lowpass, 2 * named(x).lowpass, 1e-12)
    saved = io.BytesIO()
    torch.save(layer, saved)
    saved.seek(0)
    assert_near(torch.load(saved, weights_only=False).inverse(copy.deepcopy(layer)(x)), x, 1e-12)
    assert dt.estimate_sigma(layer(x)).shape == (3,)
    with pytest.raises(ValueError, match="was made by"):
        named.inverse(layer(x))


def test_an_odd_bank_is_padded_as_in_pywavelets_and_filter_objects_are_taken():
    bank, x = noise(4, 5).tolist(), noise(2, 20)
    expected = by_pywt(x, 1, 2, pywt.Wavelet("odd", bank), "reflect")
    assert_near(tensors(dt.DWT1d(2, bank, "reflect")(x)), expected, 1e-11)
    assert_near(
        tensors(dt.DWT1d(2, dt.filters.wavelet("db3"))(x)), tensors(dt.DWT1d(2, "db3")(x)), 1e-10
    )
    assert_near(dt.IDWT1d("db1")(dt.DWT1d(2, pywt.Wavelet("haar"))(x)), x, 1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dt.DWT2d(wavelet="db44"), "Did you mean 'db4'"),
        (lambda: dt.DWT2d(wavelet="morl"), "discrete wavelet"),
        (lambda: dt.DWT2d(wavelet=[[1, 1], [1, -1]]), "rec_lo"),
        (lambda: dt.DWT2d(wavelet=[[1, 1], [1, -1], [1, 1], [1, 0, 0, 1]]), "one length"),
        (lambda: dt.DWT2d(mode="symetric"), "Did you mean 'symmetric'"),
        (lambda: dt.IDWT2d(mode="zero")(dt.DWT2d()(noise(9, 9))), "was made by"),
        (lambda: dt.IDWT2d()(tuple(dt.DWT2d(wavelet="db2")(noise(40, 40)))), "has shape"),
        (lambda: dt.IDWT2d()(dt.DTCWT2d()(noise(9, 9)).replace(origin=None)), "must be a real"),
        (lambda: dt.Scattering2d(transform=dt.DWT2d()), "real DWT"),
        (lambda: dt.CWSSIM(dt.DWT2d()), "complex bands"),
        (lambda: dt.WaveletDown2d("legall", wavelet="haar"), "only one"),
        (lambda: dt.WaveletDown2d("haar"), "wavelet='haar'"),
        (lambda: dt.SoftThreshold()(dt.DWT2d()(noise(9, 9))), "the layer that makes"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@each_kind
@each_dimension
def test_layers_on_bands(device, kind, axes):
    transform, x = layer_of(kind, axes, 2, "db2"), noise(2, 3, *SIZES[axes], device=device)
    pyramid = transform(x)
    for layer in (
        dt.BandGain(transform, 3),
        dt.ChannelMix(3, 3, transform),
        dt.BandConv(3, 3, 3, transform),
    ):
        assert_near(transform.inverse(layer.to(device)(pyramid)), x, 1e-10)
    mix = dt.ChannelMix(3, 5, transform).to(device)
    assert transform.inverse(mix(pyramid)).shape == (2, 5, *SIZES[axes])
    shrunk = dt.SoftThreshold(transform, 0.5).to(device)(pyramid).highpasses[1]
    assert_near(shrunk, nn.functional.softshrink(pyramid.highpasses[1], 0.5), 1e-6)
    norms = [h.flatten(-axes).norm(dim=-1).reshape(2, 3, -1) for h in pyramid.highpasses]
    assert_near(dt.SubbandEnergy(transform)(x), torch.cat(norms, -1), 1e-10)
    for on, size in (("complex", lambda h: h), ("magnitude", torch.abs)):
        other = transform(x.flip(0))
        errors = [
            size(a) - size(b) for a, b in zip(pyramid.highpasses, other.highpasses, strict=True)
        ]
        expected = sum(e.abs().mean() for e in (pyramid.lowpass - other.lowpass, *errors))
        assert_near(dt.WaveletLoss(transform, on)(x, x.flip(0)), expected, 1e-10)


@each_kind
@pytest.mark.parametrize("wavelet", ["haar", "bior3.1", "db20"])
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_noise_gains_and_estimates(kind, wavelet, dtype):
    transform = layer_of(kind, 2, 2, wavelet, *["periodization"] * (kind == "DWT"))
    parts = 1 + dtype.is_complex
    pyramid = transform(0.3 * parts**0.5 * torch.randn(2, 256, 256, dtype=dtype))
    measured = torch.stack([h.abs().square().mean((0, 2, 3)).sqrt() for h in pyramid.highpasses])
    assert_near(
        measured / transform.noise_gains / parts**0.5,
        torch.full((2, 3), 0.3, dtype=torch.float64),
        0.015,
    )
    assert_near(dt.estimate_sigma(pyramid), torch.full((2,), 0.3, dtype=torch.float64), 0.01)
    # A threshold of one RMS magnitude leaves a Gaussian's tail, or a Rayleigh's.
    kept = (dt.SoftThreshold(transform, "auto")(pyramid).highpasses[0] != 0).double().mean()
    assert abs(kept - (0.368 if dtype.is_complex else 0.317)) < 0.02


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(("size", "skipped"), [((32, 32, 32), ()), ((64, 64), (1,)), ((60,), ())])
def test_the_border_does_not_bias_the_estimate_of_the_noise(mode, size, skipped):
    pyramid = layer_of("DWT", len(size), 2, "db6", mode, skip_levels=skipped)(
        torch.randn(60, *size)
    )
    assert abs(dt.estimate_sigma(pyramid).mean() - 1) < 0.07


@each_kind
def test_a_coefficients_parent_is_the_one_at_its_place(kind):
    transform, x = layer_of(kind, 1, 2, "sym8"), torch.zeros(200, dtype=torch.float64)
    x[100] = 50
    pyramid, rule = transform(x), dt.BivariateShrinkage(transform, 0.5, 1)
    with_parent = rule(
        pyramid.replace(highpasses=[torch.ones_like(pyramid.highpasses[0]), pyramid.highpasses[1]])
    )
    assert abs(with_parent.highpasses[0].argmax() - pyramid.highpasses[0].abs().argmax()) <= 2


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("options", [{}, {"mode": "symmetric"}])
def test_down_and_up(device, axes, options):
    x = noise(2, 3, *SIZES[axes], device=device)
    down, up = [
        layer_of(name, axes, wavelet="db2", **options) for name in ("WaveletDown", "WaveletUp")
    ]
    lowpass, bands = by_pywt(x, axes, 1, "db2", options.get("mode", "periodization"))
    channels = [lowpass[:, :, None], bands.reshape(2, 3, -1, *lowpass.shape[2:])]
    assert_near(down(x).cpu(), torch.cat(channels, 2).flatten(1, 2), 1e-12)
    assert_near(up(down(x), SIZES[axes]), x, 1e-11)
    assert up(down(x)).shape[2:] == tuple(n + n % 2 for n in SIZES[axes])


@pytest.mark.parametrize("transform", ["dwt", "undecimated_dwt"])
def test_extraction(tmp_path, transform):
    x, layer = (
        noise(5, 1, 40, dtype=torch.float32),
        layer_of(KINDS[transform != "dwt"], 1, 2, "db2"),
    )
    settings = {"transform": transform, "wavelet": "db2", "levels": 2, "quiet": True}
    with pytest.raises(ValueError, match="features = 'energies'"):
        dt.extract_features(x, tmp_path / "scattering", **settings)
    dt.extract_features(x, tmp_path / "bands", features="coefficients", **settings)
    pyramid, _ = dt.load_features(tmp_path / "bands")[3]
    assert_near(tensors(pyramid), tensors(layer(x[3])), 1e-5)
    assert_near(layer.inverse(pyramid), x[3], 1e-5)
    dt.extract_features(x, tmp_path / "energies", features="energies", **settings)
    assert_near(dt.load_features(tmp_path / "energies")[3][0], dt.SubbandEnergy(layer)(x[3]), 1e-5)


@each_kind
def test_plots(kind):
    from matplotlib.figure import Figure

    from dtcwt_torch import plot

    line, image = layer_of(kind, 1, 2), layer_of(kind, 2, 2)
    for layer, x in ((line, noise(64)), (image, noise(32, 32))):
        assert len(plot.pyramid(layer(x), Figure().subplots()).images) == 2
    assert len(plot.wavelets(line, ax=Figure().subplots()).lines) == 1
    assert len(plot.spectra(line, ax=Figure().subplots()).lines) == 2
    labels = [text.get_text() for text in plot.atoms(image, ax=Figure().subplots()).texts]
    assert labels == ["0°", "90°", "45°"]
