"""Each fused kernel against the torch operations that spell it, in values and gradients."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch import nn
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt
from dtcwt_torch import compat
from dtcwt_torch.kernels import fused, native
from tests.helpers import IIR_PAIR, MODES, assert_near, noise, restrided, tensors, threads

pytestmark = [
    pytest.mark.kernels,
    pytest.mark.skipif(not native.builds(), reason="needs the native backend"),
]
few = settings(max_examples=25)
dtypes = st.sampled_from([torch.float64, torch.float32])
layouts = st.sampled_from(["contiguous", "contiguous", "reversed axes", "every other", "offset"])


def _kingsbury(axes):
    filters = st.sampled_from(
        [("near_sym_a", "qshift_a"), ("near_sym_b", "qshift_b"), ("near_sym_b_bp", "qshift_b_bp")]
    )
    kind = getattr(dt, f"DTCWT{axes}d")
    return st.builds(
        lambda n, f, m: kind(n, *f, m), st.integers(1, 3), filters, st.sampled_from(MODES)
    )


def _learnable(axes):
    def make(levels, start, mode):
        return getattr(dt, f"DTCWT{axes}d")(levels, qshift=dt.LearnableQShift(start), mode=mode)

    starts = st.sampled_from(["qshift_06", "qshift_b"])
    return st.builds(make, st.integers(2, 3), starts, st.sampled_from(MODES))


def _spectral(axes):
    fourier, other = getattr(dt, f"FourierDTCWT{axes}d"), getattr(dt, f"Orthoconjugate{axes}d")
    return st.builds(fourier, st.integers(1, 4), st.sampled_from(["db2", IIR_PAIR])) | st.builds(
        other, st.integers(1, 3), st.just("sinc"), st.just("ideal")
    )


def transforms(axes, packets=True):
    if axes == 3:
        return _kingsbury(3) | _learnable(3)
    others = [_learnable(axes), _spectral(axes), st.just(getattr(dt, f"Orthoconjugate{axes}d")(2))]
    if packets:
        others.append(st.builds(getattr(dt, f"PacketDTCWT{axes}d"), st.integers(1, 2)))
        others += [st.just(dt.PacketDTCWT2d(1, real=True))] * (axes == 2)
    return st.booleans().flatmap(lambda usual: _kingsbury(axes) if usual else st.one_of(others))


@st.composite
def cases(draw, make=transforms, axes=(1, 2, 2, 3)):
    """A transform and an input. 17 or 18 planes fill the lanes, and wide rows span blocks."""
    count = draw(st.sampled_from(axes))
    longest = {1: 1500, 2: 45, 3: 9}[count]
    size = [draw(st.integers(1, 9) | st.integers(1, longest)) for _ in range(count)]
    if count == 2 and draw(st.integers(0, 5)) == 0:
        size = [min(size[0], 6), draw(st.integers(130, 600))]
    leading = draw(st.sampled_from([(1,), (3,), (2, 2), (17, 1), (6, 3)]))
    x = noise(*leading, *size, dtype=draw(dtypes))
    return draw(make(count)), restrided(x, draw(layouts))


@pytest.fixture
def any_noise_gains(monkeypatch):
    """The true ones take a second to compute in 3D."""
    monkeypatch.setattr(
        "dtcwt_torch.nn._base.noise_gains",
        lambda transform, levels: 0.3 + noise(levels, transform.bands).abs(),
    )


def randomised(*modules):
    torch.manual_seed(0)
    parameters = [p for p in nn.ModuleList(modules).double().parameters() if p.requires_grad]
    for parameter in parameters:
        parameter.data = 0.3 * torch.randn_like(parameter)
    return parameters


def values_and_gradients(function, inputs, parameters=(), used=slice(None)):
    inputs = [x.detach().requires_grad_() for x in inputs]
    outputs = tree_leaves(function(*inputs))
    given = [noise(*y.shape, dtype=y.dtype, device=y.device, seed=1) for y in outputs[used]]
    found = torch.autograd.grad(
        outputs[used], [*inputs, *parameters], given, materialize_grads=True
    )
    return [*outputs, *found]


def assert_fused_is_spelled(function, inputs, parameters=(), used=slice(None)):
    actual = values_and_gradients(function, inputs, parameters, used)
    with torch.no_grad():
        without_gradients = tree_leaves(function(*inputs))
    # Not to the bit, since torch's own matrix product rounds differently without gradients.
    eps = torch.finfo(inputs[0].dtype).eps
    torch.testing.assert_close(
        without_gradients, actual[: len(without_gradients)], rtol=8 * eps, atol=8 * eps
    )
    with dt.backend("torch"):
        expected = values_and_gradients(function, inputs, parameters, used)
    exact = inputs[0].dtype == torch.float64
    for k, (found, wanted) in enumerate(zip(actual, expected, strict=True)):
        assert (found.shape, found.dtype) == (wanted.shape, wanted.dtype)
        # The phase of a coefficient near zero, and so its gradient, is sensitive to rounding.
        is_value = k < len(without_gradients)
        tolerance = (1e-11 if is_value else 1e-8) if exact else (2e-5 if is_value else 2e-3)
        assert (found - wanted).norm() <= tolerance * (wanted.norm() + 1)


@few
@given(cases(), st.sampled_from([slice(None), slice(1), slice(-1, None)]), st.booleans())
def test_magnitudes(native_build, case, used, keep):
    layer, x = case
    layer.keep_lowpasses, layer.skip_levels = keep, (1,) if keep and layer.levels > 1 else ()
    expected = layer(x)
    bands = [None if h is None else h.abs() for h in expected.highpasses]
    assert_near(layer.magnitudes(x), expected.replace(highpasses=bands), 1e-5)
    # Squares, because padding makes bands of rounding noise, whose phases mean nothing.
    assert_fused_is_spelled(
        lambda x: [t.square() for t in tensors(layer.magnitudes(x))], [x], randomised(layer), used
    )


@few
@given(cases())
def test_energies(native_build, case):
    layer, x = case
    assert_fused_is_spelled(lambda x: layer.energies(x).square(), [x], randomised(layer))


@few
@given(cases(axes=(1, 2)), st.integers(1, 3), st.booleans(), st.integers(0, 2), st.data())
def test_scattering(native_build, case, order, log, oversampling, data):
    transform, x = case
    kind = getattr(dt, f"Scattering{transform._axes}d")
    levels = 1 if "Packet" in repr(transform) and transform._axes == 2 else transform.levels
    stride = kind(levels, 1, transform).stride
    oversampling = min(oversampling, stride.bit_length() - 1, 3 - transform._axes)
    layer = kind(levels, order, transform, log=log, log_offset=0.5, oversampling=oversampling)
    with dt.backend("torch"):
        expected = layer(x)
    assert_near(layer(x), expected, 1e-11 if x.dtype == torch.float64 else 2e-5)
    # Gradients, where no padding is wide enough to be flat.
    size = [
        stride * data.draw(st.integers(3, 5)) - data.draw(st.integers(0, 1))
        for _ in range(transform._axes)
    ]
    x = noise(*x.shape[: -transform._axes], *size, dtype=x.dtype)
    if stride <= 8 or not oversampling:
        assert_fused_is_spelled(layer, [x], randomised(layer))


@pytest.mark.parametrize(
    ("layer", "shape"),
    [
        (dt.Scattering2d(3, log=True, oversampling=1), (1, 231, 248)),
        (dt.Scattering2d(2, 3, dt.DTCWT2d(mode="periodic"), oversampling=1), (2, 99, 112)),
        (dt.Scattering2d(3, 1, log=True, oversampling=2), (1, 160, 165)),
        (dt.Scattering1d(5, 3, log=True, oversampling=1), (3, 3001)),
        (dt.Scattering1d(4, 2, dt.DTCWT1d(1, "near_sym_b", "qshift_d"), oversampling=2), (1, 999)),
        (dt.Scattering1d(2, 2, dt.PacketDTCWT1d(), log=True, oversampling=1), (2, 2000)),
        (dt.Scattering1d(3, 2, dt.Orthoconjugate1d(), oversampling=1), (2, 4000)),
    ],
)
def test_shifted_copies_of_a_large_plane_share_levels_and_keep_their_borders(
    native_build, layer, shape
):
    assert_fused_is_spelled(layer, [noise(*shape)])


@few
@given(cases(), st.sampled_from(["magnitude", "complex"]), st.sampled_from([1, 2]), st.booleans())
def test_the_loss(native_build, case, on, p, both):
    transform, x = case
    transform.skip_levels = (2,) if both and transform.levels > 1 else ()
    if p == 1 and min(x.shape[-transform._axes :]) < 2 * transform._transform().sizes.stride(
        transform.levels
    ):
        p = 2  # As above.
    weights = [0.5, 2.0, 0.0, 1.0][: transform.levels]
    loss, y = dt.WaveletLoss(transform, on, p, weights, 3.0, "none"), noise(*x.shape, seed=2).to(x)
    function = loss if both else lambda x: loss(x, y)
    assert_fused_is_spelled(function, [x, y] if both else [x], randomised(loss))


@few
@given(
    cases(lambda axes: transforms(axes, packets=False)), st.sampled_from([1, 3, 7]), st.booleans()
)
def test_the_rules_on_a_pyramid(native_build, any_noise_gains, case, window, skip):
    transform, x = case
    transform.skip_levels = (2,) if skip and transform.levels > 1 else ()
    channels, pyramid = x.shape[-transform._axes - 1], transform(x).detach()
    sigma = 0.3 + noise(*x.shape[: -transform._axes]).abs().to(x)

    def rebuilt(lowpass, *bands):
        each = iter(bands)
        return pyramid.replace(
            lowpass=lowpass, highpasses=[None if h is None else next(each) for h in pyramid[1]]
        )

    inputs = [
        noise(*t.shape, dtype=t.dtype)
        for t in tensors(pyramid)[: 1 + sum(h is not None for h in pyramid[1])]
    ]
    pyramid = pyramid.replace(lowpasses=[])
    for rule in (dt.SoftThreshold(transform), dt.BivariateShrinkage(transform, window=window)):
        assert_fused_is_spelled(
            lambda s, *t, rule=rule: rule(rebuilt(*t), s),
            [sigma, *inputs],
            randomised(rule),
            slice(skip * 2 - 3, None),
        )
    for layer in (dt.ChannelMix(channels, 2, transform), dt.BandGain(transform, channels)):
        assert_fused_is_spelled(
            lambda *t, layer=layer: layer(rebuilt(*t)), inputs, randomised(layer)
        )


@few
@given(
    cases(_learnable) | cases(_spectral, (1, 2)),
    st.sampled_from([slice(None), slice(1), slice(-1, None)]),
)
def test_learnable_and_frequency_domain_transforms(native_build, case, used):
    layer, x = case
    parameters, pyramid = randomised(layer), layer(x)
    assert_fused_is_spelled(layer, [x], parameters, used)
    free = [noise(*t.shape, dtype=t.dtype) for t in tensors(pyramid)]
    assert_fused_is_spelled(
        lambda low, _, *highs: layer.inverse((low, [None, *highs]), pyramid.size), free, parameters
    )
    assert_fused_is_spelled(
        lambda low, *highs: layer.inverse((low, highs), pyramid.size), free, parameters
    )


@few
@given(cases(_kingsbury, (1, 2)))
def test_down_and_up(native_build, case):
    transform, x = case
    axes, settings = transform._axes, (transform.biort, transform.mode)
    down, up = (getattr(dt, f"Wavelet{way}{axes}d")(*settings) for way in ("Down", "Up"))
    assert_fused_is_spelled(down, [x])
    assert_fused_is_spelled(lambda y: up(y, x.shape[-axes:]), [noise(*down(x).shape).to(x)])


@few
@given(cases(_kingsbury, (2,)), st.sampled_from([0.01, 0.5]))
def test_compat_scattering(native_build, case, bias):
    transform, x = case
    x, mode = x if x.ndim == 4 else x[None], transform.mode.replace("periodic", "zero")
    assert_fused_is_spelled(compat.ScatLayer(transform.biort, mode, bias), [x])
    assert_fused_is_spelled(
        compat.ScatLayerj2(transform.biort, transform.qshift, magbias=bias), [x]
    )


def _around(rule):
    return nn.Sequential(dt.DTCWT2d(), rule, dt.IDTCWT2d())


LAYERS = {
    "scattering": lambda: dt.Scattering2d(2, log=True),
    "oversampled": lambda: dt.Scattering2d(2, oversampling=1),
    "fourier-scattering": lambda: dt.Scattering2d(2, 2, dt.FourierDTCWT2d()),
    "energy": lambda: dt.SubbandEnergy(dt.DTCWT2d()),
    "loss": lambda: _AgainstItself(dt.WaveletLoss(reduction="none")),
    "complex-loss": lambda: _AgainstItself(dt.WaveletLoss(on="complex", reduction="none")),
    "soft": lambda: _around(dt.SoftThreshold(sigma=0.5)),
    "bivariate": lambda: _around(dt.BivariateShrinkage(sigma=0.5)),
    "mix": lambda: _around(dt.ChannelMix(3)),
    "gain": lambda: _around(dt.BandGain(channels=3)),
    "resampling": lambda: nn.Sequential(dt.WaveletDown2d(), nn.Tanh(), dt.WaveletUp2d()),
    "learnable": lambda: dt.SubbandEnergy(dt.DTCWT2d(qshift=dt.LearnableQShift())),
    "fourier": lambda: nn.Sequential(dt.FourierDTCWT2d(), dt.IFourierDTCWT2d(), nn.Tanh()),
    "compat": lambda: compat.ScatLayerj2(),
}
each_layer = pytest.mark.parametrize("name", LAYERS)


class _AgainstItself(nn.Module):
    """The target is computed from the input, and a gradient must count each path once."""

    def __init__(self, loss):
        super().__init__()
        self.loss = loss

    def forward(self, x):
        return self.loss(x, x.flip(-1).sin())


@each_layer
def test_a_training_step_runs_fused_and_never_by_its_spelling(name, monkeypatch):
    calls, forward = [], fused._Fused.apply
    monkeypatch.setattr(fused._Fused, "apply", lambda *a: calls.append(a[0]) or forward(*a))
    if name != "fourier-scattering":
        monkeypatch.setattr(fused, "_spelled_backward", lambda *_: pytest.fail("spelled"))
    LAYERS[name]()(noise(2, 3, 16, 16).requires_grad_()).sum().backward()
    assert any(calls)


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
    if name == "fourier":  # Tanh keeps its output.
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
    assert_fused_is_spelled(layer, [noise(*shape, dtype=dtype)], randomised(layer))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64])
@pytest.mark.parametrize("shape", [(2, 3, 9, 70), (2, 32, 9, 14), (7, 3, 9, 14), (1, 16, 3, 300)])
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
    for function in (
        dt.Scattering2d(2, 2, transform, log=True, oversampling=1),
        lambda x: dt.WaveletLoss(transform)(x, target),
        lambda x: dt.WaveletLoss(transform, on="complex")(x, target),
    ):
        saved = []
        with torch.autograd.graph.saved_tensors_hooks(lambda t, s=saved: s.append(t.nbytes), id):
            function(x)
        # The loss also holds the gradient that it has found, which is as large as the input.
        assert x.nbytes <= sum(saved) <= 2.1 * x.nbytes
