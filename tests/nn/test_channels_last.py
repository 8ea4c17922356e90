"""Resampling and scattering give their result in the memory format of their input."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import dtcwt_torch as dt
from dtcwt_torch.ops.common import base
from tests.helpers import assert_near, noise, threads
from tests.nn.zoo import value_and_gradients

# Each with the multiple that its channels must be of.
LAYERS = {
    "down": (dt.WaveletDown2d(), 1),
    "up": (dt.WaveletUp2d(), 16),
    "real down": (dt.WaveletDown2d(wavelet="db2"), 1),
    "real up": (dt.WaveletUp2d(wavelet="haar"), 4),
    "down in 3d": (dt.WaveletDown3d(wavelet="haar"), 1),
    "up in 3d": (dt.WaveletUp3d(wavelet="haar"), 8),
    "scattering": (dt.Scattering2d(2, log=True, log_offset=0.1), 1),
    "oversampled": (dt.Scattering2d(1, oversampling=1), 1),
}
each_layer = pytest.mark.parametrize("name", LAYERS)


def with_channels_last(x):
    return x.movedim(1, -1).contiguous().movedim(-1, 1)


def images(name, channels=3, size=(6, 10), **options):
    shape = (2, channels * LAYERS[name][1], *[3] * ("3d" in name), *size)
    return with_channels_last(noise(*shape, **options))


@each_layer
@pytest.mark.kernels
@settings(max_examples=8)
@given(st.integers(2, 37), st.tuples(st.integers(2, 9), st.integers(2, 40)), st.booleans())
def test_values_and_strides(device, name, channels, size, is_double):
    dtype = torch.float64 if is_double else torch.float32
    x = images(name, channels, size, dtype=dtype, device=device)
    found, expected = (value_and_gradients(LAYERS[name][0], y) for y in (x, x.contiguous()))
    assert_near(found, expected, 1e-10 if is_double else 2e-3)
    assert (found[0].movedim(1, -1).is_contiguous(), expected[0].is_contiguous()) == (True, True)


@each_layer
def test_the_kernels_write_it_with_no_copy(fastest_build, monkeypatch, name):
    layer, x, made = LAYERS[name][0], images(name), []
    computed = base.FusedOp.computed
    monkeypatch.setattr(base.FusedOp, "computed", lambda *a: made.append(computed(*a)) or made[-1])
    y = layer(x.requires_grad_())
    (gradient,) = torch.autograd.grad(y, x, y)
    assert [each[0].data_ptr() for each in made] == [y.data_ptr(), gradient.data_ptr()]
    assert gradient.stride() == x.stride()


@pytest.mark.kernels
def test_one_large_image_on_two_threads(native_build):
    layer, x = dt.WaveletDown2d(), with_channels_last(noise(1, 3, 300, 301))
    with threads(2):
        assert_near(layer(x), layer(x.contiguous()), 1e-12)


@pytest.mark.parametrize("name", ["down", "real up", "scattering"])
def test_half_precision_and_compiled_code(name):
    layer, x = LAYERS[name][0], images(name, dtype=torch.float32)
    torch.compiler.reset()
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    for y in (layer(x.bfloat16()), compiled(x)):
        assert y.is_contiguous(memory_format=torch.channels_last)
        assert_near(y.float(), layer(x), 0.1 if y.itemsize == 2 else 1e-5)


@pytest.mark.kernels
@pytest.mark.parametrize("wavelet", [None, "haar"])
@pytest.mark.parametrize(
    "shape", [(2, 1, 8, 6), (1, 1, 2, 2), (2, 3, 2, 2), (2, 3, 1, 1), (2, 3, 1, 6)]
)
def test_one_channel_or_one_position(native_build, wavelet, shape):
    x = noise(*shape).contiguous(memory_format=torch.channels_last).requires_grad_()
    bands = dt.WaveletDown2d(wavelet=wavelet)(x)
    last = bands.detach().contiguous(memory_format=torch.channels_last)
    assert_near(dt.WaveletUp2d(wavelet=wavelet)(last, size=shape[2:]), x, 1e-10)
    found, expected = (
        torch.autograd.grad(bands, x, g, retain_graph=True) for g in (last, last.contiguous())
    )
    assert_near(found, expected, 1e-10)
