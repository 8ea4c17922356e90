"""Every layer against each part of PyTorch that a model passes through."""

import copy
import io
import pickle
import re

import onnxruntime
import pytest
import torch
from torch.export import Dim
from torch.utils.checkpoint import checkpoint
from torch.utils.data import DataLoader
from torchvision.datasets import FakeData
from torchvision.transforms import v2

from dtcwt_torch._torch.private import RELEASE
from tests.helpers import DATA, assert_near, noise, threads, torchrun
from tests.nn import zoo
from tests.nn.distributed_check import CHECKS
from tests.nn.zoo import value_and_gradients

each_model = pytest.mark.parametrize("name", zoo.MODELS)
SHAPE = (2, 3, 9, 14)
RELEASED = {
    form: torch.load(DATA / f"models_format{form}.pt", weights_only=False) for form in (1, 2, 3)
}
# The losses counted the padding of that input, and estimate_sigma was biased by its borders. These
# are the outputs of the last such release for an input at whose size it was right.
CORRECTED = torch.load(DATA / "outputs_1ed232e.pt", weights_only=True)


@each_model
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_autocast_and_half_input(device, name, dtype):
    model, x = zoo.build(name).to(device), noise(*SHAPE, device=device).to(dtype)
    expected = value_and_gradients(model, x.float(), model.parameters())
    mixed = torch.autocast(device.type, dtype)(model.forward)
    assert_near(value_and_gradients(mixed, x.float(), model.parameters()), expected, 2e-5)
    y, gradient, *_ = value_and_gradients(model.to(dtype), x, model.parameters())
    assert gradient.dtype == dtype
    assert gradient.isfinite().all()
    assert (y - expected[0]).norm() < 4 * torch.finfo(dtype).eps * expected[0].norm()


@each_model
@pytest.mark.slow
def test_compile_with_dynamic_shapes(name):
    if name == "histogram" and RELEASE < (2, 7):
        pytest.skip("torch 2.6 compiles it again for each length")
    model = zoo.build(name).double()
    torch.compiler.reset()
    compiled = torch.compile(model, fullgraph=True, dynamic=True, backend="aot_eager")
    runs = [((4, 3, 24, 48), "default"), ((5, 3, 32, 64), "fail_on_recompile")]
    if name == "octaves":  # One graph serves the lengths that pad to the same FFT.
        runs = [((4, 3, 24, 72), "default"), ((5, 3, 32, 80), "fail_on_recompile"), runs[0]]
    for shape, stance in runs:
        expected = value_and_gradients(model, noise(*shape), model.parameters())
        with torch.compiler.set_stance(stance):
            assert_near(
                value_and_gradients(compiled, noise(*shape), model.parameters()), expected, 1e-9
            )


@pytest.mark.parametrize("name", ["packet", "scattering2d", "compat-dwt"])
@pytest.mark.slow
def test_compile_with_inductor(name):
    model, x = zoo.build(name), noise(*SHAPE, dtype=torch.float32)
    torch.compiler.reset()
    compiled = torch.compile(model, fullgraph=True)
    with threads(1):  # As under torchrun. Inductor then writes other code.
        assert_near(value_and_gradients(compiled, x), value_and_gradients(model, x), 2e-5)


@each_model
@pytest.mark.slow
def test_export_and_onnx(name):
    model, x = zoo.build(name).eval(), noise(5, *SHAPE[1:], dtype=torch.float32)
    example, dims = x[:2].clone(), [{0: Dim.DYNAMIC}]
    if name in zoo.BY_FFT and RELEASE < (2, 7):  # It cannot take a dynamic batch through an FFT.
        example, dims = x, None
    program = torch.export.export(model, (example,), dynamic_shapes=dims, strict=False)
    assert not any("dtcwt_torch" in str(node.target) for node in program.graph.nodes)
    assert_near(program.module()(x), model(x), 2e-5)
    exported = torch.onnx.export(program, verbose=False).model_proto.SerializeToString()
    session = onnxruntime.InferenceSession(exported, providers=["CPUExecutionProvider"])
    (y,) = session.run(None, {session.get_inputs()[0].name: x.numpy()})
    assert_near(torch.from_numpy(y), model(x), 2e-5)


@each_model
def test_torch_func(device, name):
    model, x = zoo.build(name).double().to(device), noise(1, 3, 3, 6, device=device)
    tangent = noise(*x.shape, device=device, seed=1)
    y, gradient = value_and_gradients(model, x)
    assert_near(torch.func.grad(lambda x: model(x).sin().sum())(x), gradient, 1e-10)
    assert_near(
        torch.vmap(model)(torch.stack([x, tangent])), torch.stack([y, model(tangent)]), 1e-10
    )
    jacobian = torch.func.jacrev(model)(x).reshape(y.numel(), -1)
    assert_near(y.cos().flatten() @ jacobian, gradient.flatten(), 1e-9)
    assert_near(
        torch.func.jvp(model, (x,), (tangent,))[1].flatten(), jacobian @ tangent.flatten(), 1e-9
    )


@each_model
@pytest.mark.parametrize("reentrant", [False, True])
def test_activation_checkpointing(name, reentrant):
    model, x = zoo.build(name).double(), noise(*SHAPE).requires_grad_()
    checkpoint(model, x, use_reentrant=reentrant).sin().sum().backward()
    assert_near(x.grad, value_and_gradients(model, x)[1], 1e-12)


@each_model
def test_the_meta_device(name):
    model, x = zoo.build(name), noise(*SHAPE)
    with torch.device("meta"):
        lazy = zoo.build(name)
        assert value_and_gradients(lazy, torch.empty(SHAPE))[0].shape == model(x).shape
    lazy.to_empty(device="cpu").load_state_dict(model.state_dict())
    assert_near(lazy(x), model(x), 0)


@pytest.mark.parametrize(
    "name", ["denoiser", "learnable", "fourier", "compat", "compat-scattering"]
)
def test_reset_parameters_fills_everything_after_to_empty(name):
    with torch.device("meta"):
        lazy = zoo.MODELS[name]()
    lazy.to_empty(device="cpu")
    for tensor in (*lazy.parameters(), *lazy.buffers()):
        tensor.data.fill_(torch.nan)
    fresh = zoo.MODELS[name]()
    for model in (lazy, fresh):
        torch.manual_seed(0)
        for module in model.modules():
            getattr(module, "reset_parameters", lambda: None)()
    assert_near([*lazy.parameters(), *lazy.buffers()], [*fresh.parameters(), *fresh.buffers()], 0)


@pytest.mark.parametrize(
    ("form", "name"),
    [(k, name) for k, saved in RELEASED.items() for name in saved if name != "input"],
)
def test_what_a_release_pickled_or_saved_gives_the_same_values(form, name):
    saved = RELEASED[form]
    pickled, state, expected = saved[name]
    rebuilt = zoo.build(name, seed=1)
    rebuilt.load_state_dict(state)
    x = saved["input"]
    if name in CORRECTED:
        x, expected = CORRECTED["input"], CORRECTED[name]
    for model in (pickled, rebuilt):
        assert_near(model(x), expected, 1e-9)
    assert repr(pickled) == repr(rebuilt)
    for module in pickled.modules():
        getattr(module, "reset_parameters", lambda: None)()
    assert_near(dict(pickled.named_buffers()), dict(rebuilt.named_buffers()), 0)


@each_model
def test_copies_pickles_and_checkpoints(name):
    model, other, x, file = zoo.build(name), zoo.build(name, seed=1), noise(*SHAPE), io.BytesIO()
    torch.save(model.state_dict(), file)
    other.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    for twin in (other, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert_near(twin(x), model(x), 0)


@pytest.mark.slow
def test_distributed_data_parallel_and_fully_shard():
    passed = re.findall("<(.+?)>", torchrun("-m", "tests.nn.distributed_check"))
    assert passed == [name for _, name in CHECKS]


@each_model
def test_a_torchvision_pipeline_in_a_worker(name):
    to_batch_of_one = [
        v2.ToImage(),
        v2.ToDtype(torch.float32, scale=True),
        v2.Lambda(_with_batch_axis),
    ]
    pipeline = v2.Compose([*to_batch_of_one, zoo.build(name).requires_grad_(False)])
    images = FakeData(2, SHAPE[1:], transform=pipeline)
    ((batch, _),) = DataLoader(images, 2, num_workers=1, timeout=120)
    assert_near(batch, torch.stack([images[0][0], images[1][0]]), 1e-6)


def _with_batch_axis(image):
    return image[None]
