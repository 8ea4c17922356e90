"""Indices that do not fit in 32 bits. The mock runs only each launch's first and last blocks."""

import pytest
import torch
from torch.utils._pytree import tree_leaves

import dtcwt_torch as dt
from benchmarks.gpu.checks import error_at_the_ends
from dtcwt_torch import _cache as cache
from dtcwt_torch.backends.triton import program
from dtcwt_torch_cli import check
from tests.backends.triton.helpers import assert_backends_agree, float32, needs_mock
from tests.gpu import mock, simulator
from tests.helpers import all_four_passes, assert_near, noise

pytestmark = pytest.mark.cuda


@pytest.fixture
def only_the_ends(monkeypatch):
    if torch.cuda.mem_get_info()[0] < 40 << 30:
        pytest.skip("it needs 40 GB on the GPU")
    monkeypatch.setattr(mock.gpu, "mode", "ends")
    yield
    torch.cuda.empty_cache()


def test_64_bit_offsets(monkeypatch):
    monkeypatch.setattr(program, "_MOST_VALUES_FOR_32_BITS", 0)
    assert_backends_agree(lambda: all_four_passes(dt.DTCWT2d(1), float32(3, 10, 51)))
    cache.clear()


def test_more_than_2_to_the_31_values(only_the_ends):
    assert error_at_the_ends(dt.DTCWT1d(1, mode="periodic"), 2**31 + 2**13) < 1e-5


def test_long_filters_on_a_signal_whose_offsets_fit_in_32_bits(only_the_ends):
    """The period times the filters' reach does not."""
    assert (
        error_at_the_ends(dt.DTCWT1d(1, dt.filters.wavelet("db38"), mode="periodic"), 240_000_000)
        < 1e-5
    )


def test_far_more_threads_than_values(only_the_ends):
    """A whole warp adds up each band."""
    layer, x = dt.SubbandEnergy(dt.DTCWT1d(1)), torch.empty(2**26 + 4, 2, device="cuda")
    x[-2:] = last = noise(2, 2, dtype=torch.float32)
    found = layer(x)[-2:]
    with dt.backend("torch"):
        assert_near(found, layer(last), 1e-5)


NEAR_THE_LIMIT = {
    "long filters": check._forward_and_inverse(
        dt.DTCWT1d(1, dt.filters.wavelet("db12"), mode="periodic", dim=-1)
    ),
    "scattering": dt.Scattering1d(2, 1, dt.DTCWT1d(dim=-1), log=True),
    "energies": dt.SubbandEnergy(dt.DTCWT1d(1, dim=-1)),
    "undecimated": dt.UndecimatedDTCWT1d(1, dim=-1),
    "dwt": check._forward_and_inverse(dt.DWT1d(1, "db2", "periodization", dim=-1)),
    "gain": torch.nn.Sequential(dt.DTCWT1d(1, dim=-1), dt.BandGain(dt.DTCWT1d(1))),
    "shrinkage": torch.nn.Sequential(dt.DTCWT1d(1, dim=-1), dt.SoftThreshold(dt.DTCWT1d(1))),
}


@needs_mock
@pytest.mark.parametrize("name", NEAR_THE_LIMIT)
def test_no_integer_overflows_in_a_long_signal_or_in_many_short_ones(
    only_the_ends, rewritten, monkeypatch, name
):
    """In its debug mode, Triton checks each sum and product of 32-bit integers."""
    import triton

    monkeypatch.setattr(triton.knobs.runtime, "debug", True)
    layer, kernels = NEAR_THE_LIMIT[name].cuda(), []
    for shape in [(1, 2**k - 2) for k in (26, 27, 28)] + [(2**k - 2, 2) for k in (25, 26, 27)]:
        x = torch.empty(shape, device="cuda", requires_grad=True)
        with simulator.watch(lambda *_: None, lambda kernel: kernels.append(kernel.ptx)):
            outputs = tree_leaves(layer(x))
            torch.autograd.grad(outputs, x, outputs)
    assert any("__assertfail" in code for code in kernels)
