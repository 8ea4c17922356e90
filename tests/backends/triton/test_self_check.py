"""The self-check by which the "auto" backend tries each Triton kernel before it trusts it."""

import re
import threading

import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch import _cache as cache
from dtcwt_torch.backends.triton import binaries, self_check
from dtcwt_torch.ops.common import log
from dtcwt_torch.ops.filterbank.triton import filters, passes
from dtcwt_torch_cli import check
from tests.backends.triton.helpers import assert_backends_agree, float32
from tests.helpers import all_four_passes, assert_near, warnings_set_to

pytestmark = pytest.mark.cuda


def _round_trip(layer):
    return check._Calling(layer, lambda f, x: f.inverse(f(x)))


def test_auto_checks_each_kernel_once_and_then_trusts_it(auto):
    layer = dt.DTCWT1d(2)
    with warnings_set_to("error", RuntimeWarning):
        assert_backends_agree(lambda: all_four_passes(layer, float32(5, 14)))
    assert list(self_check._verdicts.values()) == [True] * 6
    x = float32(2, 99)
    with log.recorded() as runs:
        assert_near(layer.inverse(layer(x)), x, 1e-5)
    assert ([run.by for run in runs], len(self_check._verdicts)) == (["triton"] * 2, 6)


@pytest.mark.parametrize(
    "layer",
    [
        _round_trip(dt.DWT2d(1, "db2", "smooth", skip_levels=1)),
        _round_trip(dt.DWT3d(1, "haar")),
        _round_trip(dt.DWT1d(2, "db5", "periodization")),
        _round_trip(dt.UndecimatedDWT2d(2, "db2")),
        _round_trip(dt.PacketDTCWT1d(2, 8)),
        _round_trip(dt.FourierDTCWT1d(3)),
        dt.Scattering1d(4, log=True, oversampling=1),
        dt.Scattering1d(4, per_octave=2),
        dt.SubbandEnergy(dt.DTCWT1d(3)),
    ],
    ids=lambda layer: type(getattr(layer, "layer", layer)).__name__,
)
def test_every_binary_that_runs_has_run_in_a_self_check(auto, monkeypatch, layer):
    x, binary, used = (
        float32(2, 5, 14).requires_grad_(),
        binaries.binary,
        {True: set(), False: set()},
    )

    def noted(*arguments):
        used[threading.current_thread() is caller].add(arguments)
        return binary(*arguments)

    caller = threading.current_thread()  # A trial has a thread of its own.
    monkeypatch.setattr(binaries, "binary", noted)
    with torch.autograd.set_multithreading_enabled(False):
        layer.cuda()(x).sum().backward()
    assert len(used[True]) >= 2
    assert used[True] == used[False]


def _fails(*_):
    raise RuntimeError("no such architecture")


def _disagrees(bank, adjoint):
    """It leaves a tap out."""
    return {channel: own[1:] for channel, own in passes.terms(bank, adjoint).items()}


@pytest.mark.parametrize(
    ("spoiled", "message"),
    [
        ((binaries, "Binary", _fails), "no such architecture"),
        ((filters, "terms", _disagrees), "disagrees"),
    ],
)
def test_auto_warns_once_and_falls_back(auto, monkeypatch, spoiled, message):
    monkeypatch.setattr(*spoiled)
    monkeypatch.setattr(
        binaries, "source_of", cache.cached_for_ever(binaries.source_of.__wrapped__)
    )
    monkeypatch.setattr(binaries, "binary", binaries.binary.__wrapped__)
    layer, x = dt.DTCWT1d(1, "legall"), float32(2, 22)

    def results():
        return [all_four_passes(layer, x), dt.Scattering1d(1, 1, layer)(x.clone().requires_grad_())]

    with pytest.warns(RuntimeWarning, match=message) as caught, log.recorded() as runs:
        found = [results(), results()]
    with dt.backend("torch"):
        assert_near(found, [results()] * 2, 1e-6)
    (warning,) = caught
    kernel = re.search(r"dtcwt_filterbank1d_analysis_level1_\w+", str(warning.message))[0]
    assert ("analyse", "reference", f"{kernel} failed its self-check") in runs


def test_auto_checks_nothing_during_a_capture_and_uses_its_kernels_afterwards(auto):
    layer, x, graph = dt.DTCWT1d(1), float32(8), torch.cuda.CUDAGraph()
    with dt.backend("torch"):  # cuDNN must have started before a capture.
        layer.inverse(layer(x))
    with torch.cuda.graph(graph):
        y = layer.inverse(layer(x))
    graph.replay()
    assert_near(y, x, 1e-6)
    assert self_check._verdicts == {}
    layer(x)
    assert list(self_check._verdicts.values()) == [True]
