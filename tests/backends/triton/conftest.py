"""On a GPU, or else on the mock, where the compiled PTX runs in the simulator."""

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
    """The default backend, with no kernel checked yet."""
    monkeypatch.setattr(self_check, "_verdicts", {})
    cache.clear()
    with dt.backend("auto"):
        yield
    cache.clear()


@pytest.fixture
def rewritten(monkeypatch):
    """Every kernel is written anew, by the environment as the test then sets it."""
    monkeypatch.setattr(
        binaries, "source_of", cache.cached_for_ever(binaries.source_of.__wrapped__)
    )
    switches.cache_clear()
    cache.clear()
    yield
    switches.cache_clear()
    cache.clear()
