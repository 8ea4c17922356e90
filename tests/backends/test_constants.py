"""What CUDA graphs and Apple's and Intel's GPUs need of constant tensors, checked on the CPU."""

import types

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt
from dtcwt_torch import compat
from dtcwt_torch.backends import constants, precision
from tests.helpers import all_four_passes, noise, survivors
from tests.nn import zoo
from tests.test_compat import ASYMMETRIC

META = torch.device("meta")


@pytest.mark.parametrize(
    "layer",
    [
        dt.DTCWT2d(3, "antonini", "qshift_06"),
        dt.DTCWT3d(2, "legall", "qshift_06"),
        dt.FourierDTCWT2d(3, "db7"),
        dt.DTCWT1d(3, qshift=dt.LearnableQShift("qshift_c")),
    ],
    ids=lambda layer: type(layer).__name__,
)
def test_a_first_call_keeps_no_tensor_that_its_own_thread_made(layer):
    """`mode="reduce-overhead"` gives that thread's allocations to a pool where none may stay."""
    with dt.backend("torch"):
        assert survivors(lambda: all_four_passes(layer, noise(5, 13, 11))) == []


def test_that_check_sees_a_tensor_that_is_kept():
    kept = []
    assert survivors(lambda: kept.append(torch.ones(3) + 1)) == [(3,)]


def test_no_copy_to_a_device_is_left_in_flight(monkeypatch):
    options, to = [], torch.Tensor.to
    monkeypatch.setattr(torch.Tensor, "to", lambda *a, **k: options.append(k) or to(*a, **k))
    for layer in (dt.DTCWT2d(2, "near_sym_b", "qshift_32"), dt.FourierDTCWT2d(2, "db11")):
        layer(torch.empty(12, 20, device=META))
    assert options
    assert not any(each.get("non_blocking") for each in options)


def test_an_error_in_the_clean_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        constants.in_clean_thread(lambda: 1 / 0)


class NoFloat64(TorchDispatchMode):
    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **kwargs or {})
        for x in tree_leaves((args, result)):
            if isinstance(x, torch.Tensor) and x.is_meta:
                assert x.dtype not in (torch.float64, torch.complex128), operation
        return result


@pytest.mark.parametrize("name", zoo.MODELS)
def test_no_layer_needs_float64_on_a_device_without_it(monkeypatch, name):
    monkeypatch.setattr(precision, "WITHOUT_FLOAT64", ("meta",))
    model, x = zoo.MODELS[name](), torch.empty(2, 3, 16, 16, device=META)
    with NoFloat64():
        model.to(META)
        assert zoo.value_and_gradients(model, x, model.parameters())[1].shape == x.shape
        for layer in model.modules():
            getattr(layer, "reset_parameters", int)()
            getattr(layer, "penalty", int)()


class NoComplexGather(TorchDispatchMode):
    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        if any(word in str(operation) for word in ("gather", "scatter", "index")):
            assert not (args[0].is_meta and args[0].is_complex()), operation
        return operation(*args, **kwargs or {})


@pytest.mark.parametrize("name", zoo.BY_FFT)
def test_no_layer_gathers_complex_numbers_on_a_gpu(name):
    model, x = zoo.MODELS[name]().to(META), torch.empty(2, 3, 16, 16, device=META)
    with NoComplexGather():
        assert zoo.value_and_gradients(model, x)[1].shape == x.shape


@pytest.mark.parametrize("has_fp64", [True, False])
def test_an_intel_gpu_is_asked_whether_it_has_float64(monkeypatch, has_fp64):
    properties = types.SimpleNamespace(has_fp64=has_fp64)
    monkeypatch.setattr(torch.xpu, "get_device_properties", lambda _: properties)
    assert (precision.finest_precision(torch.device("xpu", 0)) == torch.float64) == has_fp64


def test_compat_uploads_nothing_after_its_first_call():
    model = torch.nn.Sequential(compat.DTCWT(ASYMMETRIC, J=1), compat.IDTCWT(ASYMMETRIC))
    x = torch.empty(1, 1, 8, 8, device=META)
    model(x)
    with pytest.MonkeyPatch.context() as patch:
        for owner, name in ((torch, "tensor"), (torch.Tensor, "new_tensor")):
            patch.setattr(owner, name, lambda *_, **__: pytest.fail("made from host values"))
        assert model(x).shape == x.shape


def test_filters_learned_in_float32_freeze_in_float64(monkeypatch):
    qshift = dt.LearnableQShift()
    qshift.offsets.data.normal_(0, 0.1)
    expected = qshift().detach().numpy()
    monkeypatch.setattr(precision, "WITHOUT_FLOAT64", ("meta",))
    assert qshift.frozen().h0a == pytest.approx(expected, abs=1e-15)
    assert qshift.to(META)().dtype == torch.float32
