"""Runs this folder's tests on the Triton backend: on a GPU, or else simulated on the mock."""

import pytest

import dtcwt_torch as dt
from dtcwt_torch import _cache as cache
from dtcwt_torch.backends.triton import binaries, self_check
from dtcwt_torch.backends.triton.switches import switches


@pytest.fixture(autouse=True)
def _on_triton(_only_cuda_tests_see_a_gpu, triton):
    with dt.backend("triton"):
        yield


@pytest.fixture
def auto(_on_triton, monkeypatch):
    """Select the default backend, with no kernel self-checked yet."""
    monkeypatch.setattr(self_check, "_verdicts", {})
    cache.clear()
    with dt.backend("auto"):
        yield
    cache.clear()


@pytest.fixture
def rewritten(monkeypatch):
    """Have each kernel's source generated again, with the environment that the test sets."""
    monkeypatch.setattr(
        binaries, "source_of", cache.cached_for_ever(binaries.source_of.__wrapped__)
    )
    switches.cache_clear()
    cache.clear()
    yield
    switches.cache_clear()
    cache.clear()
