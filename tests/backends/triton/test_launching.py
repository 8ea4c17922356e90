"""Launches in unusual conditions: a declined kernel, threads, the interpreter, another GPU."""

import threading

import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch import _cache as cache
from dtcwt_torch._torch.private import RELEASE
from dtcwt_torch.backends import Declined
from dtcwt_torch.backends.triton import binaries
from dtcwt_torch.ops.common import log
from dtcwt_torch.ops.common.magnitude import magnitude
from tests.backends.triton.helpers import assert_backends_agree, float32
from tests.helpers import all_four_passes, assert_near, noise, run_python, survivors, tensors

pytestmark = pytest.mark.cuda


def test_a_backward_kernel_that_is_declined_gives_way_to_the_reference(monkeypatch):
    def decline(*_):
        raise Declined("a test says so")

    monkeypatch.setattr("dtcwt_torch.ops.common.magnitude.triton.backward", decline)
    z = float32(16, 2).requires_grad_()
    with log.recorded() as runs:
        (gradient,) = torch.autograd.grad(magnitude(z).sum(), z)
    assert_near(gradient, z / z.norm(dim=1, keepdim=True), 1e-6)
    assert runs == [
        ("magnitude", "triton", ""),
        ("magnitude_backward", "reference", "a test says so"),
    ]


@pytest.mark.parametrize(
    "layer", [dt.DTCWT1d(2, "near_sym_b"), dt.FourierDTCWT1d(2, "db3")], ids=["fir", "fourier"]
)
def test_a_first_call_leaves_no_tensor_in_the_pool_of_a_cuda_graph(auto, layer):
    assert survivors(lambda: all_four_passes(layer, float32(3, 36))) == []


def test_two_cold_threads_both_get_a_loaded_kernel(monkeypatch):
    import triton

    utilities, load = (
        triton.runtime.driver.active.utils,
        triton.runtime.driver.active.utils.load_binary,
    )
    layer, x, loading, results = dt.DTCWT1d(1, "antonini"), float32(2, 30), threading.Event(), []

    def call():
        with dt.backend("triton"):
            results.append(tensors(layer(x)))

    def load_while_another_thread_calls(*arguments):
        if not loading.is_set():
            loading.set()
            other = threading.Thread(target=call)
            other.start()
            other.join()
        return load(*arguments)

    monkeypatch.setattr(binaries, "binary", cache.cached_for_ever(binaries.binary.__wrapped__))
    monkeypatch.setattr(utilities, "load_binary", load_while_another_thread_calls)
    cache.clear()
    call()
    with dt.backend("torch"):
        assert_near(results, [tensors(layer(x))] * 2, 1e-5)


@pytest.mark.skipif(RELEASE < (2, 12), reason="Triton 3.6 cannot interpret a loop with NumPy 2.4")
def test_the_interpreter_runs_the_same_kernels():
    code = """
import torch, dtcwt_torch as dt
from dtcwt_torch_cli import check
check._SHAPES = {1: (2, 3, 21), 2: (2, 3, 6, 8)}
for case in check.CASES:
    if case.name in ("DTCWT2d, float64", "Scattering1d", "compat.ScatLayer", "magnitudes"):
        error, _, problem = check.outcome(case, torch.device("cpu"), "triton", timed=False)
        print(problem or error)
"""
    errors = run_python("-c", code, TRITON_INTERPRET="1").split()
    assert len(errors) == 4
    assert 0 < max(map(float, errors)) < 2e-5


@pytest.mark.skipif(torch.cuda.device_count() < 2, reason="needs two GPUs")
def test_a_device_that_is_not_the_current_one():
    assert_backends_agree(
        lambda: all_four_passes(dt.DTCWT2d(), noise(19, 22, device="cuda:1")), 1e-12
    )
