"""Every layer under torch.jit, torch.fx, the older ONNX exporter, and dynamic image sizes."""

import io

import onnxruntime
import pytest
import torch
from torch import fx, nn
from torch.export import Dim
from torchvision.models.feature_extraction import create_feature_extractor, get_graph_node_names

import dtcwt_torch as dt
from dtcwt_torch._torch.private import RELEASE
from tests.helpers import assert_near, noise, warnings_set_to
from tests.nn import zoo
from tests.nn.zoo import value_and_gradients

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
each_model = pytest.mark.parametrize("name", zoo.MODELS)
OTHER_SIZES = [(14, 9), (9, 13), (18, 28), (1, 14)]


def images(*shape):
    return noise(*shape, dtype=torch.float32)


def assert_right_or_raises(run, model, x, errors):
    try:
        y = run(x)
    except errors:
        return
    assert_near(y, model(x), 2e-5)


def onnx_runner(exported):
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    session = onnxruntime.InferenceSession(exported, options, ["CPUExecutionProvider"])
    name = session.get_inputs()[0].name
    return lambda x: torch.from_numpy(session.run(None, {name: x.numpy()})[0])


_state = onnxruntime.capi.onnxruntime_pybind11_state
ONNX_ERRORS = (_state.Fail, _state.InvalidArgument, _state.RuntimeException)


class OfComplexInput(nn.Module):
    def forward(self, x):
        pyramid = dt.functional.orthoconjugate1d(torch.complex(x, x.flip(-1)), 1)
        return dt.functional.iorthoconjugate1d(pyramid.replace(lowpass=2 * pyramid.lowpass)).imag


COMPLEX_ARITHMETIC = {
    "complex-input": OfComplexInput,
    "real-packet": lambda: nn.Sequential(
        dt.PacketDTCWT2d(1, real=True), dt.IPacketDTCWT2d(real=True)
    ),
}


@pytest.mark.parametrize("name", zoo.MODELS | COMPLEX_ARITHMETIC)
@pytest.mark.parametrize("batch", [1, 2])
@pytest.mark.slow
def test_a_trace_takes_any_batch_and_no_wrong_size(name, batch):
    model, file = (zoo.MODELS | COMPLEX_ARITHMETIC)[name]().double(), io.BytesIO()
    with warnings_set_to("error", torch.jit.TracerWarning):
        torch.jit.save(torch.jit.trace(model, noise(batch, 3, 9, 14)), file)
    traced = torch.jit.load(io.BytesIO(file.getvalue()))
    # From its second call on, TorchScript uses derivatives of its own.
    for x in (noise(1, 3, 9, 14), noise(5, 3, 9, 14)):
        assert_near(value_and_gradients(traced, x), value_and_gradients(model, x), 1e-9)
    for size in OTHER_SIZES:
        assert_right_or_raises(traced, model, noise(2, 3, *size), RuntimeError)


def test_a_traced_inverse_takes_no_wrong_size():
    def coefficients(*size):
        return tuple(dt.DTCWT2d(1)(images(2, *size)))

    traced = torch.jit.trace(dt.IDTCWT2d(), (coefficients(8, 12),))
    assert_near(traced(coefficients(8, 12)), images(2, 8, 12), 1e-5)
    with pytest.raises(RuntimeError, match="one_size_only"):
        traced(coefficients(12, 8))


def test_a_trace_sees_a_band_changed_in_place():
    def function(x):
        pyramid = dt.DTCWT1d(1)(x)
        pyramid.highpasses[0] *= 2
        return dt.IDTCWT1d()(pyramid)

    assert_near(
        torch.jit.trace(function, noise(8))(noise(8, seed=1)), function(noise(8, seed=1)), 1e-12
    )


@each_model
@pytest.mark.slow
def test_the_older_onnx_exporter(name):
    model, file = zoo.build(name), io.BytesIO()
    options = {"input_names": ["x"], "dynamic_axes": {"x": [0, 2, 3]}, "dynamo": False}
    if name in zoo.BY_FFT:
        with pytest.raises(RuntimeError, match=r"no FFT.*dynamo=True"):
            torch.onnx.export(model, (images(2, 3, 9, 14),), file, **options)
        return
    with warnings_set_to("ignore", UserWarning):
        torch.onnx.export(model, (images(2, 3, 9, 14),), file, **options)
    run = onnx_runner(file.getvalue())
    assert_near(run(images(5, 3, 9, 14)), model(images(5, 3, 9, 14)), 2e-5)
    for size in OTHER_SIZES:
        assert_right_or_raises(run, model, images(2, 3, *size), ONNX_ERRORS)


@each_model
def test_scripting_says_what_to_use(name):
    with pytest.raises(RuntimeError, match=r"Use torch\.export"):
        torch.jit.script(nn.Sequential(nn.ReLU(), zoo.build(name)))


def test_what_scripting_advises_works():
    with pytest.raises(RuntimeError, match=r"Use torch\.export"):
        torch.jit.script(dt.functional.dtcwt2d)
    layer, x = dt.Scattering2d(), images(2, 3, 8, 8)
    scripted = torch.jit.script(nn.Sequential(torch.jit.trace(layer, x), nn.ReLU()))
    assert_near(scripted(x), layer(x).relu(), 1e-6)


@each_model
def test_fx(name):
    model = zoo.build(name).double()
    traced = fx.symbolic_trace(model)
    for x in (noise(2, 3, 9, 14), noise(1, 3, 16, 8)):
        expected = value_and_gradients(model, x, model.parameters())
        assert_near(value_and_gradients(traced, x, model.parameters()), expected, 0)


@each_model
def test_a_feature_extractor(name):
    model, x = nn.Sequential(nn.ReLU(), zoo.build(name), nn.Tanh()), noise(2, 3, 9, 14)
    assert_near(create_feature_extractor(model, {"1": "y"})(x), {"y": model[1](x.relu())}, 0)


def test_a_feature_extractor_names_layers_and_returns_pyramids():
    model, x = zoo.build("denoiser"), noise(2, 3, 9, 14)
    assert get_graph_node_names(model)[0] == ["input", "0", "1", "2", "3", "4"]
    assert_near(create_feature_extractor(model, ["1"])(x)["1"], model[:2](x), 0)


class ByHand(nn.Module):
    def __init__(self):
        super().__init__()
        self.transform, self.filters = dt.DTCWT2d(2), dt.filters.qshift("qshift_b")
        self.transform.register_forward_pre_hook(lambda _, args: 2 * args[0])

    def forward(self, x):
        lowpass, highpasses = self.transform(x)
        x = self.transform.inverse(dt.Pyramid(lowpass, [None, highpasses[1]], size=(9, 14)))
        pyramid = dt.functional.dtcwt1d(x, 2, qshift=self.filters)
        x = dt.functional.idtcwt1d(
            pyramid.replace(lowpass=0 * pyramid.lowpass), qshift=self.filters
        )
        return self.transform.energies(x)


def test_fx_with_functions_methods_and_hooks():
    model, x = ByHand(), noise(2, 9, 14)
    assert_near(fx.symbolic_trace(model)(x), model(x), 0)


class OfDoubled(dt.Scattering2d):
    def forward(self, x):
        return super().forward(2 * x)


def test_fx_runs_a_subclass_once():
    for model in (OfDoubled(), nn.Sequential(OfDoubled())):
        assert_near(fx.symbolic_trace(model)(noise(1, 8, 8)), model(noise(1, 8, 8)), 0)


def test_a_trace_keeps_sigma_as_an_input():
    rule = dt.SoftThreshold().requires_grad_(False)

    def denoised(x, sigma):
        return dt.IDTCWT2d()(rule(dt.DTCWT2d()(x), sigma))

    traced = torch.jit.trace(denoised, (noise(2, 1, 8, 8), torch.ones(2, 1, 1, 1)))
    inputs = noise(3, 1, 8, 8), torch.rand(3, 1, 1, 1)
    assert_near(traced(*inputs), denoised(*inputs), 1e-12)


def _round_trip(name, *settings):
    return nn.Sequential(getattr(dt, name)(2, *settings), getattr(dt, f"I{name}")(*settings))


# Each with its stride.
CONVOLUTIONAL = {
    "scattering": (dt.Scattering2d, 4),
    "oversampled": (lambda: dt.Scattering2d(1, oversampling=1), 2),
    "denoiser": (lambda: zoo.build("denoiser"), 4),
    "orthoconjugate": (lambda: _round_trip("Orthoconjugate2d", "haar", "d2"), 8),
    "packet": (lambda: dt.SubbandEnergy(dt.PacketDTCWT1d(1)), 4),
    "learnable": (lambda: zoo.build("learnable"), 4),
    "loss": (lambda: zoo.build("loss"), 4),
    "resampling": (lambda: zoo.build("resampling"), 2),
    "compat": (lambda: zoo.build("compat"), 4),
    "compat-scattering": (lambda: zoo.build("compat-scattering"), 8),
}


def exported_with(model, size, example=(32, 48)):
    batch = Dim("n", max=1024 if RELEASE < (2, 7) else None)
    dims = {0: batch, 2: size("h"), 3: size("w")}
    return torch.export.export(
        model.eval(), (images(2, 3, *example),), dynamic_shapes=[dims], strict=False
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", CONVOLUTIONAL)
def test_dynamic_height_and_width(name):
    make, stride = CONVOLUTIONAL[name]
    model = make()
    program = exported_with(model, lambda name: stride * Dim(name))
    run = onnx_runner(torch.onnx.export(program, verbose=False).model_proto.SerializeToString())
    for x in (images(3, 3, 64, 16), images(1, 3, 2 * stride, 5 * stride)):
        if name == "denoiser" and RELEASE < (2, 7):  # Its ONNX exporter fixes ChannelMix's batch.
            x = images(2, *x.shape[1:])
        assert_near([program.module()(x), run(x)], [model(x)] * 2, 2e-5)
    assert_right_or_raises(run, model, images(2, 3, 33, 47), ONNX_ERRORS)


@pytest.mark.parametrize("name", CONVOLUTIONAL)
def test_a_dynamic_size_that_is_no_multiple_of_the_stride_is_refused(name):
    make, stride = CONVOLUTIONAL[name]
    for size, example in [(Dim, (32, 48)), (lambda _: Dim.DYNAMIC, (33, 47))]:
        with pytest.raises(ValueError, match=rf"multiple of {stride}.*{stride} \* Dim"):
            exported_with(make(), size, example)


@pytest.mark.slow
@pytest.mark.skipif(RELEASE < (2, 7), reason="torch 2.6 cannot keep the batch dynamic here")
def test_sizes_that_are_left_to_the_exporter():
    model, x = dt.Scattering2d(1), images(3, 3, 10, 6)
    with pytest.warns(UserWarning, match="multiple of 2"):
        program = exported_with(model, lambda _: Dim.DYNAMIC)
    assert_near(program.module()(x), model(x), 2e-5)
    for model in (dt.Scattering2d(1), dt.SubbandEnergy(dt.FourierDTCWT2d(1))):
        x = images(3, 3, 9, 7)
        assert_near(exported_with(model, lambda _: Dim.AUTO, (9, 7)).module()(x), model(x), 2e-5)


@pytest.mark.parametrize("name", zoo.BY_FFT)
def test_a_frequency_domain_transform_asks_for_a_fixed_size(name):
    with pytest.raises(ValueError, match="fix that size"):
        exported_with(zoo.build(name), lambda name: 16 * Dim(name))
