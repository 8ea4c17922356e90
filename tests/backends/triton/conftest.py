"""On a GPU if there is one. Otherwise the compiled PTX runs on the stand-in."""

import pytest

import dtcwt_torch as dt
from dtcwt_torch.backends import cache, choice
from dtcwt_torch.backends.triton import self_check
from tests.gpu import use_triton


@pytest.fixture(autouse=True)
def gpu():
    simulated = use_triton()
    with dt.backend("triton"):
        yield simulated


@pytest.fixture
def auto(monkeypatch):
    """What `auto` picks on a GPU, with nothing checked yet."""
    monkeypatch.setattr(choice, "TRITON", choice.CHECKED_TRITON)
    monkeypatch.setattr(self_check, "_verdicts", {})
    cache.clear()
    yield
    cache.clear()
