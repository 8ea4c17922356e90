"""`estimate_sigma`, which finds the level of the noise from a pyramid."""

import numpy as np
import pytest
import torch
from skimage import data

import dtcwt_torch as dt
from dtcwt_torch._torch.private import RELEASE
from tests.helpers import FIR_PAIR, IIR_PAIR, assert_near, noise

each_family = pytest.mark.parametrize(
    ("layer", "shape"),
    [
        (dt.DTCWT1d(), (2**16,)),
        (dt.PacketDTCWT1d(1, qshift="qshift_d"), (2**17,)),
        (dt.FourierDTCWT2d(2, "shannon"), (256, 256)),
        (dt.Orthoconjugate1d(2, "sinc", "ideal"), (2**17,)),
        (dt.DTCWT2d(), (256, 256)),
        (dt.DTCWT2d(biort="legall"), (256, 256)),
        (dt.DTCWT2d(3, skip_levels=1), (512, 512)),
        (dt.DTCWT2d(2, dt.filters.wavelet("db3"), FIR_PAIR, "periodic"), (256, 256)),
        (dt.DTCWT3d(1, mode="periodic"), (40, 40, 40)),
        (dt.UndecimatedDTCWT2d(1), (256, 256)),
        (dt.PacketDTCWT2d(1, real=True), (512, 512)),
        (dt.FourierDTCWT1d(wavelet=IIR_PAIR), (2**16,)),
        (dt.Orthoconjugate2d(), (512, 512)),
    ],
    ids=lambda value: type(value).__name__,
)


@each_family
@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
def test_the_estimate_of_pure_noise_has_no_bias(layer, shape, dtype):
    sigma = torch.tensor([0.01, 3.0])
    x = noise(2, *shape, dtype=dtype) * (2**0.5 if dtype.is_complex else 1)
    found = dt.estimate_sigma(layer(x * sigma.view(2, *[1] * len(shape))))
    assert_near(found / sigma, torch.ones(2), 0.025)


@pytest.mark.parametrize(
    "layer",
    [
        *[dt.DTCWT3d(2), dt.DTCWT3d(1, mode="periodic"), dt.UndecimatedDTCWT3d(1)],
        *[dt.DWT3d(1, "db4"), dt.UndecimatedDWT3d(1, "db2"), dt.DTCWT2d(), dt.PacketDTCWT2d(1)],
        *[dt.FourierDTCWT2d(2), dt.Orthoconjugate2d(2), dt.DWT2d(1, "sym8", "zero")],
    ],
    ids=repr,
)
@pytest.mark.parametrize("depth", [1, 2, 3, 5, 9])
def test_the_estimate_in_a_thin_stack(layer, depth):
    shape = (depth, 128, 128) if layer.description.axes == 3 else (depth, 2**14)
    assert dt.estimate_sigma(layer(noise(*shape).float())) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("layer", "shape"),
    [
        (dt.DTCWT3d(3, skip_levels=(1, 2)), (32, 32, 32)),
        (dt.DWT3d(3, "db8", "periodization", skip_levels=(1, 2)), (32, 32, 32)),
        (dt.PacketDTCWT2d(3, skip_levels=(1, 2)), (128, 128)),
    ],
    ids=repr,
)
def test_the_estimate_from_a_deep_level_of_a_small_signal(layer, shape):
    """A signal that holds the whole wavelet of such a level would not fit in memory."""
    assert dt.estimate_sigma(layer(noise(32, *shape).float())).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", ["camera", "astronaut", "chelsea", "coffee", "coins", "brick"])
def test_the_estimate_on_photographs(name):
    image = torch.from_numpy(getattr(data, name)()) / 255
    noisy, layer = image + 20 / 255 * noise(*image.shape).float(), dt.DTCWT2d(dim=(0, 1))
    pyramid = layer(noisy)
    sigma = dt.estimate_sigma(pyramid)
    assert_near(sigma * 255 / 20, torch.ones(image.shape[2:]), 0.1)
    for kind in (dt.SoftThreshold, dt.BivariateShrinkage):
        expected = kind(layer)(pyramid, sigma)
        assert_near(kind(layer, sigma="auto")(pyramid), expected, 1e-6)
        assert (layer.inverse(expected) - image).norm() < 0.7 * (noisy - image).norm()


@each_family
@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
def test_constant_regions_are_left_out_of_the_estimate(layer, shape, dtype):
    shape = (*shape[:-1], max(shape[-1], 160))
    x = 0.5 + 0.1 * noise(3, *shape, dtype=dtype) * (2**0.5 if dtype.is_complex else 1)
    x[0, ..., : shape[-1] * 5 // 8] = 0
    x[1, ..., shape[-1] * 3 // 8 :] = 1
    pyramid = layer(x)
    assert_near(dt.estimate_sigma(pyramid), torch.full((3,), 0.1), 0.005)
    assert_near(dt.estimate_sigma(pyramid)[2], dt.estimate_sigma(layer(x[2])), 1e-6)


def test_the_estimate_of_a_masked_scan_and_of_a_clipped_signal():
    rows, columns = torch.meshgrid(*[torch.linspace(-1, 1, 256)] * 2, indexing="ij")
    scan = (0.5 + 0.05 * noise(256, 256).float()) * (rows.hypot(columns) < 0.4)
    assert dt.estimate_sigma(dt.DTCWT2d()(scan)).item() == pytest.approx(0.05, rel=0.06)
    clipped = (3 * torch.sin(torch.arange(2**15) / 100) + 0.05 * noise(2**15).float()).clamp(-1, 1)
    assert dt.estimate_sigma(dt.DTCWT1d()(clipped)).item() == pytest.approx(0.05, rel=0.06)


@pytest.mark.parametrize("layer", [dt.DTCWT2d(), dt.DTCWT2d(biort="near_sym_b")], ids=repr)
def test_the_edges_of_a_clean_drawing_are_not_taken_for_noise(layer):
    for drawing in (data.shepp_logan_phantom(), data.horse(), np.ones((32, 32))):
        assert dt.estimate_sigma(layer(torch.from_numpy(drawing).float())) < 1e-6


def test_an_export_and_a_deterministic_gpu_take_the_same_median(monkeypatch):
    class Estimate(torch.nn.Module):
        def forward(self, x):
            return dt.estimate_sigma(dt.DTCWT2d(1)(x))

    x = noise(2, 32, 64)
    x[0, :, :40] = 0
    program = torch.export.export(Estimate(), (x,), strict=False)
    assert_near(program.module()(x), Estimate()(x), 1e-12)
    # On CUDA, torch refuses both of these when it is asked to be deterministic.
    for name in ("nanmedian", "kthvalue"):
        monkeypatch.setattr(torch.Tensor, name, lambda *_: pytest.fail("not deterministic"))
    monkeypatch.setattr(torch, "are_deterministic_algorithms_enabled", lambda: True)
    assert Estimate()(x.to("meta")).shape == (2,)


def test_what_cannot_be_estimated():
    with pytest.raises(ValueError, match="no bands"):
        dt.estimate_sigma(dt.DTCWT2d(0)(noise(8, 8)))
    with pytest.raises(ValueError, match="a number or 'auto'"):
        dt.SoftThreshold(sigma="automatic")
    for origin in ("Curvelet2d(angles=8)", "DTCWT2d()", "mine"):
        with pytest.raises(ValueError, match="no transform of this package makes"):
            dt.estimate_sigma(dt.DTCWT2d()(noise(8, 8)).replace(origin=origin))


@pytest.mark.parametrize(
    "layer",
    [
        dt.DTCWT1d(2, qshift=FIR_PAIR, mode="periodic"),
        dt.PacketDTCWT1d(1, qshift=FIR_PAIR),
        dt.FourierDTCWT1d(wavelet=IIR_PAIR),
        dt.Orthoconjugate1d(wavelet=IIR_PAIR),
    ],
    ids=lambda layer: type(layer).__name__,
)
def test_a_saved_pyramid_of_filters_that_this_process_never_made(layer):
    pyramid = layer(noise(64))
    elsewhere = pyramid.replace(origin=pyramid.origin.replace("#", "#0"))
    with pytest.raises(ValueError, match="first make the layer that made it"):
        dt.estimate_sigma(elsewhere)


@pytest.mark.parametrize(
    "transform",
    [dt.DTCWT2d(2), dt.DTCWT2d(3, skip_levels=1), dt.FourierDTCWT2d(2), dt.DWT2d(2)],
    ids=["plain", "skipped", "fourier", "real"],
)
def test_compiled_code_finds_the_median_as_eager_code_does(transform):
    x, targets = noise(2, 3, 48, 64), []
    x[0, :, :, :40] = 0
    x.requires_grad_()

    def estimate(x):
        return dt.estimate_sigma(transform(x))

    def record(graph, _):
        targets.extend(str(node.target) for node in graph.graph.nodes)
        return graph

    torch.compiler.reset()
    found, expected = torch.compile(estimate, fullgraph=True, backend=record)(x), estimate(x)
    assert ("dtcwt_torch.median_places.default" in targets) == (RELEASE >= (2, 7))
    assert_near(found, expected, 1e-12)
    assert_near(*[torch.autograd.grad(sigma.sum(), x) for sigma in (found, expected)], 1e-12)


def test_the_estimate_of_a_small_image_rests_on_many_coefficients():
    assert dt.estimate_sigma(dt.DWT2d(1, "db8")(noise(200, 16, 16))).std() < 0.25


@pytest.mark.skipif(RELEASE < (2, 7), reason="its compiler cannot call the median's operator")
def test_one_compiled_graph_estimates_at_every_small_size():
    def estimate(x):
        return dt.estimate_sigma(dt.functional.dtcwt2d(x, 1))

    torch.compiler.reset()
    compiled = torch.compile(estimate, fullgraph=True, dynamic=True, backend="aot_eager")
    for height in range(12, 34, 2):
        assert_near(compiled(noise(3, height, 40)), estimate(noise(3, height, 40)), 1e-12)


@pytest.mark.parametrize(
    "forward", [dt.DTCWT2d(2), dt.DWT2d(2), dt.DTCWT1d(2), dt.DTCWT2d(2, dim=(0, 1))], ids=repr
)
@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_the_estimate_of_each_band(forward, dtype):
    x = noise(2, 256, 256, dtype=dtype) * (2**0.5 if dtype.is_complex else 1)
    x = x.movedim(0, 2) if forward.dim else x.flatten(1) if forward._axes == 1 else x
    pyramid = forward(x)
    louder = pyramid.replace(highpasses=[pyramid.highpasses[0], 3 * pyramid.highpasses[1]])
    expected = torch.tensor([1.0, 3.0]).double().view(2, 1).expand(2, 2, forward.description.bands)
    assert_near(
        dt.estimate_sigma(louder, per_band=True) / expected, torch.ones_like(expected), 0.06
    )
