"""On a GPU if there is one. Otherwise the compiled PTX runs on the stand-in."""

import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch._torch.private import triton_shortcoming
from dtcwt_torch.backends import choice as backends
from dtcwt_torch.backends.triton import self_check
from dtcwt_torch.families import kingsbury
from dtcwt_torch.ops.filterbank.triton import programs as plans
from tests.gpu import DEVICE, stand_in


@pytest.fixture(autouse=True)
def gpu():
    if shortcoming := triton_shortcoming(torch.device(DEVICE)):
        pytest.skip(shortcoming)
    simulated = stand_in() if DEVICE == "cpu" else None
    with dt.backend("triton"):
        yield simulated


def forget_programs():
    kingsbury._earlier_calls.clear()
    for cached in (plans._analysis, plans._synthesis):
        cached.cache_clear()


@pytest.fixture
def auto(monkeypatch):
    """What `auto` picks on a GPU, with nothing checked yet."""
    monkeypatch.setattr(backends, "TRITON", backends.CHECKED_TRITON)
    monkeypatch.setattr(self_check, "_verdicts", {})
    forget_programs()
    yield
    forget_programs()
