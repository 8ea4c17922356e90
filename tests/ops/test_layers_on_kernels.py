"""How layers behave on the fused kernels: autograd, threads, precision and memory."""

import pytest
import torch
from torch import nn
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt
from dtcwt_torch import compat
from dtcwt_torch.algorithms.margins import margins_for, with_mirror_images
from dtcwt_torch.backends import native
from dtcwt_torch.nn._base import transform_of
from dtcwt_torch.ops.common import log
from tests.helpers import assert_near, noise, threads
from tests.ops.comparison import assert_kernels_match_references, randomised, values_and_gradients

pytestmark = [
    pytest.mark.kernels,
    pytest.mark.skipif(not native.builds(), reason="needs the native backend"),
]


def _around(rule):
    return nn.Sequential(dt.DTCWT2d(), rule, dt.IDTCWT2d())


LAYERS = {
    "scattering": lambda: dt.Scattering2d(2, log=True),
    "oversampled": lambda: dt.Scattering2d(2, oversampling=1),
    "fourier-scattering": lambda: dt.Scattering2d(2, 2, dt.FourierDTCWT2d()),
    "energy": lambda: dt.SubbandEnergy(dt.DTCWT2d()),
    "loss": lambda: _AgainstItself(dt.WaveletLoss(reduction="none")),
    "complex-loss": lambda: _AgainstItself(dt.WaveletLoss(on="complex", reduction="none")),
    "similarity": lambda: _AgainstItself(dt.CWSSIM(reduction="none")),
    "soft": lambda: _around(dt.SoftThreshold(sigma=0.5)),
    "bivariate": lambda: _around(dt.BivariateShrinkage(sigma=0.5)),
    "mix": lambda: _around(dt.ChannelMix(3)),
    "gain": lambda: _around(dt.BandGain(channels=3)),
    "resampling": lambda: nn.Sequential(dt.WaveletDown2d(), nn.Tanh(), dt.WaveletUp2d()),
    "learnable": lambda: dt.SubbandEnergy(dt.DTCWT2d(qshift=dt.LearnableQShift())),
    "fourier": lambda: nn.Sequential(dt.FourierDTCWT2d(), dt.IFourierDTCWT2d(), nn.Tanh()),
    "compat": lambda: compat.ScatLayerj2(),
    "undecimated": lambda: nn.Sequential(
        dt.UndecimatedDTCWT2d(2), dt.IUndecimatedDTCWT2d(), nn.Tanh()
    ),
    "dwt": lambda: nn.Sequential(compat.DWT(2, "db2", "symmetric"), compat.IDWT("db2"), nn.Tanh()),
}
each_layer = pytest.mark.parametrize("name", LAYERS)


class _AgainstItself(nn.Module):
    """The target is computed from the input, and a gradient must count each path once."""

    def __init__(self, loss):
        super().__init__()
        self.loss = loss

    def forward(self, x):
        return self.loss(x, x.flip(-1).sin())


# What runs in a training step of each.
BOTH_WAYS, SPECTRAL = {"analyse", "synthesise"}, {"spectral_analyse", "spectral_synthesise"}
KERNELS = {
    "scattering": {"scattering", "scattering_backward"},
    "oversampled": {"scattering", "scattering_backward"},
    "fourier-scattering": {"scattering", "scattering_backward"},
    "energy": {"scattering", "scattering_backward"},
    "loss": {"wavelet_loss"},
    "complex-loss": {"wavelet_loss"},
    "soft": BOTH_WAYS | {"soft_threshold", "soft_threshold_backward"},
    "bivariate": BOTH_WAYS | {"bivariate_shrinkage", "bivariate_shrinkage_backward"},
    "mix": BOTH_WAYS | {"channel_mix", "channel_mix_backward"},
    "gain": BOTH_WAYS | {"gain", "gain_backward"},
    "similarity": BOTH_WAYS | {"similarity"},
    "resampling": {"planar_analyse", "planar_synthesise"},
    "learnable": BOTH_WAYS
    | {"learnable_analyse", "learnable_analyse_backward", "lattice", "lattice_backward"},
    "fourier": SPECTRAL,
    "compat": {"scattering", "scattering_backward"},
    "undecimated": {"undecimated_analyse", "undecimated_synthesise"},
    "dwt": {"dwt_analyse", "dwt_synthesise"},
}


@each_layer
@pytest.mark.parametrize("compiles", [False, True], ids=["eager", "compiled"])
def test_kernels_return_every_result_of_a_training_step(native_build, name, compiles):
    layer, x = LAYERS[name](), noise(2, 3, 16, 16).requires_grad_()
    torch.compiler.reset()
    layer = torch.compile(layer, fullgraph=True, backend="aot_eager") if compiles else layer
    with log.recorded() as runs:
        layer(x).sum().backward()
    assert {run[:2] for run in runs} == {(operation, "native") for operation in KERNELS[name]}


@each_layer
def test_second_and_repeated_and_batched_backward_passes(name):
    layer, x = LAYERS[name](), noise(2, 3, 16, 24).requires_grad_()
    wanted = [x, *randomised(layer)]

    def derivatives():
        y = layer(x)
        given = noise(2, *y.shape)
        once, twice = (torch.autograd.grad(y, wanted, g, retain_graph=True) for g in given)
        batched = torch.autograd.grad(y, x, given, retain_graph=True, is_grads_batched=True)
        (gradient,) = torch.autograd.grad(y.square(), x, given[0], create_graph=True)
        return once, twice, batched, torch.autograd.grad(gradient.square().sum(), wanted)

    actual = derivatives()
    with dt.backend("torch"):
        torch.testing.assert_close(actual, derivatives(), rtol=1e-7, atol=1e-7)


@each_layer
def test_the_input_and_the_output_may_be_changed_in_place(name):
    layer, x = nn.Sequential(LAYERS[name]()), noise(2, 3, 16, 16).requires_grad_()
    if name in ("fourier", "undecimated", "dwt"):  # Tanh keeps its output.
        del layer[0][2]
    (expected,) = torch.autograd.grad(3 * layer(x).sum(), x)
    given = x.clone()
    y = layer(given)
    given.zero_()
    assert_near(torch.autograd.grad(y.mul_(3).sum(), x)[0], expected, 1e-10)


@each_layer
def test_any_number_of_threads_gives_the_same_bits(native_build, name):
    layer, x = LAYERS[name](), noise(1, 3, 192, 200, dtype=torch.float32)
    with threads(1):
        expected = values_and_gradients(layer, [x])
    with threads(2):
        # torch's own FFTs and products may add in another order.
        exact = name in ("scattering", "oversampled", "energy", "soft", "bivariate", "compat")
        torch.testing.assert_close(
            values_and_gradients(layer, [x]), expected, rtol=0, atol=0 if exact else 1e-3
        )


@each_layer
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("shape", [(1, 3, 200, 184), (6, 3, 32, 24)])
def test_large_and_packed_planes(name, dtype, shape):
    layer = LAYERS[name]()
    assert_kernels_match_references(layer, [noise(*shape, dtype=dtype)], randomised(layer))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64])
@pytest.mark.parametrize(
    "shape",
    [(2, 3, 9, 70), (2, 32, 9, 14), (7, 3, 9, 14), (1, 16, 3, 300), (2, 3, 8, 72), (2, 32, 8, 16)],
)
@pytest.mark.parametrize("memory_format", [torch.channels_last, torch.contiguous_format])
def test_channels_last_and_half_input_is_read_in_place(
    native_build, monkeypatch, dtype, shape, memory_format
):
    x = noise(*shape).to(dtype).contiguous(memory_format=memory_format)
    plain = x.to(torch.promote_types(dtype, torch.float32)).contiguous()
    functions = [dt.DTCWT2d(), dt.DTCWT2d().magnitudes, lambda x: dt.WaveletLoss()(x, x.flip(0))]
    expected = [tree_leaves(function(plain)) for function in functions]
    read, to_dlpack = [], native.to_dlpack
    monkeypatch.setattr(native, "to_dlpack", lambda t: read.append(t.data_ptr()) or to_dlpack(t))
    assert_near([tree_leaves(function(x)) for function in functions], expected, 1e-5)
    assert read.count(x.data_ptr()) == len(functions)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_every_half_precision_number_is_read_exactly(native_build, dtype):
    x = torch.arange(-(2**15), 2**15, dtype=torch.int16).view(dtype).view(-1, 1).repeat(1, 2)
    found, expected = (dt.DTCWT1d(1)(signal).lowpass for signal in (x, x.float()))
    torch.testing.assert_close(found, expected, rtol=0, atol=0, equal_nan=True)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_kernels_logarithm_and_magnitude_are_right_to_rounding(native_build, dtype):
    limit, eps = (28, 3e-7) if dtype == torch.float32 else (280, 6e-16)
    x = (
        noise(4001, 1, 2, dtype=dtype)
        * torch.logspace(-limit + 3, limit, 4001, dtype=dtype)[:, None, None]
    )
    bands, magnitudes = dt.DTCWT1d(1)(x).highpasses[0], dt.DTCWT1d(1).magnitudes(x).highpasses[0]
    torch.testing.assert_close(magnitudes, bands.abs(), rtol=eps, atol=2.0**-99)
    logs = dt.Scattering1d(1, 1, log=True, log_offset=1e-30)(x)[:, 1:]
    torch.testing.assert_close(logs, (magnitudes + 1e-30).log(), rtol=eps, atol=eps)


@pytest.mark.parametrize("shape", [(2, 3, 32, 32), (2, 3, 29, 35)])
@pytest.mark.parametrize(
    "transform",
    [
        dt.DTCWT2d(),
        dt.PacketDTCWT2d(),
        dt.FourierDTCWT2d(),
        dt.DTCWT2d(qshift=dt.LearnableQShift()),
    ],
    ids=lambda t: type(t).__name__,
)
def test_scattering_and_the_loss_keep_little_for_backward(transform, shape):
    x, target = noise(*shape).requires_grad_(), noise(*shape, seed=1)
    mirrored_bytes = with_mirror_images(
        x, margins_for(transform_of(transform), shape[2:], transform.levels)
    ).nbytes
    # The loss also holds the gradient that it has found, and the weights that leave margins out.
    for_the_loss = (2.1 if mirrored_bytes == x.nbytes else 2.5) * mirrored_bytes
    for function, most in (
        (dt.Scattering2d(2, 2, transform, log=True, oversampling=1), 2.1 * x.nbytes),
        (lambda x: dt.WaveletLoss(transform)(x, target), for_the_loss),
        (lambda x: dt.WaveletLoss(transform, on="complex")(x, target), for_the_loss),
    ):
        saved = []
        with torch.autograd.graph.saved_tensors_hooks(lambda t, s=saved: s.append(t.nbytes), id):
            function(x)
        assert x.nbytes <= sum(saved) <= most
