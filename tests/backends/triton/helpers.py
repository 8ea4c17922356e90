"""What the tests of the Triton backend share."""

import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch.ops.common import log
from tests.gpu import mock
from tests.helpers import assert_near, noise

needs_mock = pytest.mark.skipif(not mock.IS_ACTIVE, reason="only the mock can watch a launch")


def assert_backends_agree(function, tolerance=1e-5):
    """Assert that `function()` runs only Triton kernels, and gives what the torch backend does."""
    with log.recorded() as runs:
        actual = function()
    assert {run.by for run in runs} == {"triton"}
    with dt.backend("torch"):
        assert_near(actual, function(), tolerance)


def float32(*shape, seed=0):
    """Return float32 noise on the GPU."""
    return noise(*shape, dtype=torch.float32, device="cuda", seed=seed)
