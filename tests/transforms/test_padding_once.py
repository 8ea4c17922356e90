"""`padding="symmetric"` and `"zeros"`, against `numpy.pad` followed by the default transform."""

import pickle

import numpy as np
import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch.ops.common import log
from tests.helpers import all_four_passes, assert_near, dtcwt, noise, tensors, threads

FAMILIES = {
    "DTCWT1d": (3, {}),
    "DTCWT2d": (3, {"mode": "periodic"}),
    "DTCWT3d": (2, {}),
    "PacketDTCWT1d": (2, {}),
    "PacketDTCWT2d": (1, {"real": True}),
    "FourierDTCWT2d": (2, {}),
    "Orthoconjugate1d": (2, {"wavelet": "sinc", "projection": "ideal"}),
    "Orthoconjugate2d": (1, {}),
}
SIZES = {1: [(37,), (1,), (5,)], 2: [(19, 22), (2, 16)], 3: [(5, 4, 9)]}
each_padding = pytest.mark.parametrize("padding", ["symmetric", "zeros"])


def by_numpy(x, layer, padding):
    described = layer.description
    ends = [(0, -n % described.strides[-1]) for n in x.shape[-described.axes :]]
    mode = "constant" if padding == "zeros" else padding
    return torch.from_numpy(np.pad(x.numpy(), [(0, 0)] * (x.ndim - len(ends)) + ends, mode))


@each_padding
@pytest.mark.parametrize("name", FAMILIES)
def test_it_is_the_default_transform_of_a_padded_signal(device, name, padding):
    levels, filters = FAMILIES[name]
    default, layer = (getattr(dt, name)(levels, **filters, padding=p) for p in ("edge", padding))
    for size in SIZES[int(name[-2])]:
        x = noise(2, *size)
        pyramid, padded = layer(x.to(device)), by_numpy(x, layer, padding).to(device)
        assert_near(pyramid, default(padded), 1e-12)
        assert pyramid.size == size
        assert pyramid[1][0].shape[-len(size) :] == layer.description.band_size(size, 1)
        assert_near(getattr(dt, f"I{name}")(**filters, padding=padding)(pyramid), x, 1e-12)
    assert_near(layer.magnitudes(x.to(device)), default.magnitudes(padded), 1e-12)
    assert_near(layer.energies(x.to(device)), default.energies(padded), 1e-12)
    other = pyramid.map(torch.sin)
    product = (pyramid.flatten() * other.flatten()).sum().item()
    assert (x * layer.adjoint(other).cpu()).sum().item() == pytest.approx(product)


@each_padding
@pytest.mark.parametrize("name", FAMILIES)
def test_the_functions_and_bare_tensors(name, padding):
    (levels, filters), x = FAMILIES[name], noise(2, *SIZES[int(name[-2])][0])
    function = name.lower().replace("packet", "packet_").replace("fourier", "fourier_")
    pyramid = getattr(dt.functional, function)(x, levels, **filters, padding=padding)
    layer = pickle.loads(pickle.dumps(getattr(dt, name)(levels, **filters, padding=padding)))
    assert_near(pyramid, layer(x), 0)
    assert f"padding={padding!r}" in repr(layer)
    inverse = getattr(dt.functional, f"i{function}")
    assert_near(inverse(tuple(pyramid), **filters, size=x.shape[1:], padding=padding), x, 1e-12)
    assert_near(
        inverse(tuple(pyramid), **filters, padding=padding), by_numpy(x, layer, padding), 1e-12
    )
    with pytest.raises(ValueError, match=f"padding={padding}"):
        inverse(pyramid, **filters)


@each_padding
def test_the_grid_is_the_same_at_every_length(padding):
    layer, x = dt.DTCWT1d(7, padding=padding), noise(3000)
    near_the_start = [layer(x[:length]).highpasses[6][:2] for length in (1024, 1000, 3000, 1026)]
    assert_near(near_the_start[1:], near_the_start[:1] * 3, 1e-12)
    assert (dt.DTCWT1d(7)(x).highpasses[6][:2] - near_the_start[0]).abs().max() > 0.1


@each_padding
def test_every_option_and_derivative(padding):
    qshift = dt.LearnableQShift().double()
    options = {"skip_levels": 1, "keep_lowpasses": True, "dim": (0, 2), "padding": padding}
    layer, x = dt.DTCWT2d(2, qshift=qshift, **options), noise(5, 2, 7, dtype=torch.complex128)

    def there_and_back(x):
        pyramid = layer(x)
        return *tensors(pyramid), layer.inverse(pyramid), layer.adjoint(pyramid)

    x.requires_grad_()
    assert [y.shape for y in there_and_back(x)[-2:]] == [x.shape] * 2
    assert torch.autograd.gradcheck(there_and_back, x, fast_mode=True, check_forward_ad=True)


@each_padding
def test_a_size_that_needs_no_padding_is_not_copied(padding):
    layer = dt.Orthoconjugate2d(2, padding=padding)  # The DT-CWT's kernel pads as it reads.
    for size, expected in (((16, 24), set()), ((16, 23), {"pad", "unpad"})):
        with log.recorded() as runs:
            layer.inverse(layer(noise(*size)))
        assert {run.operation for run in runs} == {"analyse", "synthesise"} | expected


@each_padding
@pytest.mark.kernels
@pytest.mark.parametrize("shape", [(17, 13), (17, 5, 14), (1, 181, 203), (3, 2, 5, 6)])
def test_in_a_plain_call_the_transforms_own_kernel_pads(native_build, shape, padding):
    """Small planes share a vector's lanes, and threads share a large one."""
    layer, x = dtcwt(len(shape) - 1, 2, padding=padding), noise(*shape, dtype=torch.float32)
    with log.recorded() as runs, threads(2):
        found = all_four_passes(layer, x, "every other")
    assert {run[:2] for run in runs} == {("analyse", "native"), ("synthesise", "native")}
    with dt.backend("torch"):
        assert_near(found, all_four_passes(layer, x), 2e-5)


@each_padding
@pytest.mark.parametrize(
    ("name", "levels", "size"),
    [
        ("DTCWT2d", 6, (65, 129)),
        ("DTCWT3d", 4, (3, 40, 40)),
        ("FourierDTCWT1d", 10, (1025,)),
        ("PacketDTCWT2d", 3, (20, 130)),
    ],
)
def test_padding_is_not_taken_for_noise(name, levels, size, padding):
    estimates = dt.estimate_sigma(getattr(dt, name)(levels, padding=padding)(noise(8, *size)))
    assert estimates.mean().item() == pytest.approx(1, abs=0.05)


@each_padding
def test_bands_are_sampled_on_the_fixed_grid(padding):
    layer = dt.DTCWT2d(3, padding=padding)
    pyramid, (rows, columns) = layer(noise(21, 26)), layer.description.positions((21, 26), 3)
    found = dt.sample_bands(pyramid, 3, torch.stack([columns[2], rows[1]])[None])
    assert_near(found[..., 0], pyramid.highpasses[2][:, 1, 2], 1e-9)


def test_what_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'zeros'"):
        dt.DTCWT1d(padding="zero")
    with pytest.raises(TypeError, match="padding must be one of edge, symmetric, zeros"):
        dt.IFourierDTCWT2d(padding=1)
    with pytest.raises(ValueError, match="use fewer levels"):
        dt.DTCWT2d(30, padding="zeros")(noise(9, 9))


def test_stored_coefficients_keep_their_padding(tmp_path):
    x, options = noise(2, 1, 21, dtype=torch.float32), {"quiet": True, "device": "cpu"}
    settings = {"features": "coefficients", "padding": "symmetric"}
    store = dt.extract_features(list(x), tmp_path / "one", **settings, **options)
    assert_near(dt.IDTCWT1d(padding="symmetric")(store[1][0]), x[1], 1e-5)
    with pytest.raises(ValueError, match="padding has no meaning with transform = 'dwt'"):
        dt.extract_features(list(x), tmp_path / "other", transform="dwt", **settings, **options)
    with pytest.raises(ValueError, match="lowpass has no meaning with features = 'scattering'"):
        dt.extract_features(list(x), tmp_path / "other", lowpass=True, **options)
