"""What a step on the Triton backend costs: compilations, launches, bytes and modelled time."""

import pytest
import torch
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt
from benchmarks.triton_report import eager_and_compiled
from dtcwt_torch.backends.triton import program
from dtcwt_torch_cli import check
from tests.backends.triton.helpers import assert_backends_agree, float32, needs_mock
from tests.gpu import simulator
from tests.gpu.binding import compiling_nothing
from tests.gpu.mock import gpu
from tests.helpers import all_four_passes, assert_near, noise, run_python, tensors

pytestmark = pytest.mark.cuda


@needs_mock
@pytest.mark.parametrize(
    ("make", "launches", "traffic"),
    [
        (lambda: dt.Scattering2d(2, log=True), 11, 40),
        (lambda: dt.Scattering2d(3, oversampling=1), 18, 200),
        (lambda: dt.Scattering1d(8, per_octave=8), 50, 120),
        (lambda: dt.SubbandEnergy(dt.DTCWT2d(3)), 12, 21),
        (dt.WaveletLoss, 16, 30),
        (dt.CWSSIM, 16, 25),
        (lambda: check._around(dt.SoftThreshold()), 24, 55),
        (lambda: check._around(dt.BivariateShrinkage()), 32, 80),
        (lambda: check._around(dt.BandGain()), 18, 51),
        (dt.WaveletDown2d, 2, 11),
        (dt.PacketDTCWT2d, 8, 35),
        (lambda: dt.DTCWT2d(qshift=dt.LearnableQShift()), 20, 20),
        (lambda: dt.FourierDTCWT1d(6), 18, 30),
        (dt.FourierDTCWT2d, 12, 35),
        (dt.DTCWT3d, 12, 95),
        (dt.DWT2d, 6, 8),
    ],
)
def test_launches_and_bytes_of_a_training_step(monkeypatch, make, launches, traffic):
    monkeypatch.setattr(gpu, "mode", "skip")
    layer, x = make().cuda(), float32(4, 8 if make is dt.DTCWT3d else 3, 64, 64)
    x = (x.flatten(2) if "1d" in type(layer).__name__ else x).requires_grad_()
    inputs = [x, x.detach() + 1] if make in (dt.WaveletLoss, dt.CWSSIM) else [x]
    gradients = [torch.ones_like(y) for y in tree_leaves(layer(*inputs))]
    for _ in range(2):  # The first uploads constants.
        with simulator.measure() as cost:
            torch.autograd.grad(tree_leaves(layer(*inputs)), [x, *layer.parameters()], gradients)
    assert 2 <= cost["kernels"] <= cost["launches"] <= launches
    assert 2 <= cost["bytes"] / x.nbytes <= traffic


@needs_mock
def test_an_operation_that_torch_can_decompose_in_python_counts_once():
    x = float32(1, 2, 4, 4)
    with simulator.measure() as cost:
        torch.nn.functional.interpolate(x, scale_factor=2)
    assert (cost["launches"], cost["bytes"]) == (1, 5 * x.nbytes)


@needs_mock
@pytest.mark.parametrize(
    "name",
    [
        "Scattering2d(2, log=True)",
        "WaveletLoss()",
        "Transform, SoftThreshold, inverse",
        "Transform, BivariateShrinkage, inverse",
        "FourierDTCWT2d(3)",
    ],
)
def test_compiling_adds_few_launches_and_bytes(monkeypatch, name):
    monkeypatch.setattr(gpu, "mode", "skip")
    for eager, compiled in zip(*eager_and_compiled(name), strict=True):
        assert 0.5 * eager < compiled <= 1.2 * eager


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_is_read_directly(monkeypatch, dtype):
    read, call = [], program.Bound.__call__
    monkeypatch.setattr(program.Bound, "__call__", lambda b, x: read.append(x.dtype) or call(b, x))
    x = noise(3, 21, device="cuda").to(dtype)
    assert_backends_agree(lambda: tensors(dt.DTCWT1d(1)(x)))
    assert read == [dtype]


def test_a_second_call_works_nothing_out_again(monkeypatch):
    layer, x = dt.DTCWT1d(2), float32(2, 33)
    expected = all_four_passes(layer, x)
    monkeypatch.setattr(program.Bound, "__init__", lambda *_: pytest.fail("bound again"))
    assert_near(all_four_passes(layer, x), expected, 0)


@pytest.mark.parametrize(
    ("layer", "shape"),
    [
        (check._forward_and_inverse(dt.PacketDTCWT2d(bands=16)), (1, 256, 256)),
        (dt.Scattering1d(10, 3, log=True, oversampling=1, per_octave=8), (2, 1, 3000)),
        (dt.Scattering2d(4, 3, log=True, oversampling=1), (1, 40, 40)),
        (dt.Scattering3d(3, log=True), (1, 8, 8, 8)),
        (check._forward_and_inverse(dt.DTCWT3d(qshift=dt.LearnableQShift())), (8, 8, 8)),
    ],
    ids=["packet", "octaves", "scattering", "volumes", "learnable"],
)
def test_a_first_use_compiles_at_most_20_kernels(layer, shape):
    with compiling_nothing() as sources:
        check._step(layer.cuda(), float32(*shape))()
    assert 2 <= len(sources) <= 20


@needs_mock
@pytest.mark.matrix  # It compiles for an A100.
def test_the_modelled_time_stays_near_that_of_the_traffic():
    code = """
from benchmarks.triton_model import USUAL, modelled
for layer in USUAL.values():
    _, total, least = modelled(layer, (8, 64, 56, 56))
    print(total / least)
"""
    found = run_python("-c", code, MOCK_CUDA_CAPABILITY="80").split()
    for multiple, most in zip(found, (2.2, 6.8, 13, 4.6, 5.6), strict=True):
        assert 1 < float(multiple) < most
