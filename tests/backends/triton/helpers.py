import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch.ops import log
from tests.gpu import DEVICE
from tests.helpers import (
    assert_near,
    noise,
)

needs_gpu = pytest.mark.skipif(DEVICE == "cpu", reason="needs a GPU")
needs_stand_in = pytest.mark.skipif(DEVICE != "cpu", reason="the stand-in is for where no GPU is")


def assert_backends_agree(function, tolerance=1e-5):
    with log.recorded() as runs:
        actual = function()
    assert {run.by for run in runs} == {"triton"}
    with dt.backend("torch"):
        assert_near(actual, function(), tolerance)


def float32(*shape, seed=0):
    return noise(*shape, dtype=torch.float32, device=DEVICE, seed=seed)
