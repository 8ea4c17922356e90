"""The operations behind the real DWT, decimated or not."""

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import dtcwt_torch as dt
from dtcwt_torch.families.dwt import Dwt, UndecimatedDwt
from dtcwt_torch.plans.real_bank import MODES
from tests.gpu import mock, simulator
from tests.helpers import assert_near, noise, tensors, threads
from tests.ops.comparison import assert_kernels_match_references
from tests.ops.contract import Contract, both_ways


def cases(label, transform, shape, wanted=(True, True), first=0, inverse=False, **options):
    text = transform.banks[inverse]
    return both_ways(label, transform.operation, shape, text, first, wanted, **options)


QUICK = {"on_triton": "quick"}


class TestDwt(Contract):
    CASES = (
        *cases("1D", Dwt(1, "db2", "smooth"), (2, 3, 41), (True, True, True), **QUICK),
        *cases("2D", Dwt(2, "db2", "symmetric"), (2, 7, 30), **QUICK),
        *cases("2D, long", Dwt(2, "db5", "periodic"), (2, 5, 12), (True, False, True)),
        *cases("2D, inverse", Dwt(2, "db2", "periodization"), (2, 7, 9), inverse=True),
        *cases("2D, stacked", Dwt(2, "haar", "zero", is_stacked=True), (2, 7, 10), (True,)),
        *cases("3D", Dwt(3, "db2", "antireflect"), (2, 5, 4, 7), (False, True, True)),
    )


class TestUndecimatedDwt(Contract):
    CASES = (
        *cases("1D", UndecimatedDwt(1, "db2"), (2, 3, 21), (True, True, True), **QUICK),
        *cases("2D, later levels", UndecimatedDwt(2, "db2"), (2, 7, 10), first=2, inverse=True),
        *cases("3D", UndecimatedDwt(3, "haar"), (2, 3, 4, 5), (True, False, True)),
    )


def there_and_back(transform):
    def both(x):
        pyramid = transform(x)
        return [*tensors(pyramid), transform.inverse(pyramid.map(torch.sin))]

    return both


@pytest.mark.kernels
@pytest.mark.parametrize("mode", [*MODES, "undecimated"])
@pytest.mark.parametrize(
    "shape", [(17, 9), (2, 301), (18, 5, 11), (2, 37, 150), (17, 3, 4, 5), (1, 9, 6, 70)]
)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_packed_planes_and_long_rows(native_build, mode, shape, dtype):
    kind, options = ("UndecimatedDWT", ()) if mode == "undecimated" else ("DWT", (mode,))
    transform = getattr(dt, f"{kind}{len(shape) - 1}d")(2, "db3", *options)
    assert_kernels_match_references(there_and_back(transform), [noise(*shape, dtype=dtype)])


@pytest.mark.kernels
@pytest.mark.parametrize("shape", [(17, 8, 12), (2, 12, 76), (3, 10, 70), (1, 200, 256)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_filters_of_two_taps(native_build, shape, dtype):
    both = there_and_back(dt.DWT2d(2, noise(4, 2)))
    with threads(2):
        assert_kernels_match_references(both, [noise(*shape, dtype=dtype)])


@pytest.mark.kernels
@pytest.mark.parametrize("kind", ["DWT", "UndecimatedDWT"])
@pytest.mark.parametrize("size", [(70001,), (191, 300), (33, 32, 35)])
def test_threads_share_one_large_signal(native_build, kind, size):
    both, x = there_and_back(getattr(dt, f"{kind}{len(size)}d")(2)), noise(*size)
    with threads(1):
        expected = both(x)
    with threads(2):
        assert_near(both(x), expected, 0)


@pytest.mark.slow
@settings(max_examples=40)
@given(
    st.lists(st.integers(1, 9), min_size=1, max_size=3) | st.tuples(st.integers(1, 90)),
    st.sampled_from(["haar", "db2", "bior2.2", "db5"]),
    st.sampled_from([*MODES, "undecimated"]),
)
def test_any_size_wavelet_and_mode(fast_backend, size, wavelet, mode):
    kind, options = ("UndecimatedDWT", ()) if mode == "undecimated" else ("DWT", (mode,))
    transform = getattr(dt, f"{kind}{len(size)}d")(
        2, wavelet, *options, dim=tuple(range(-len(size), 0))
    )
    x = noise(2, *size, dtype=torch.float32, device=fast_backend)
    assert_kernels_match_references(there_and_back(transform), [x])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("wavelet", ["haar", "db4"])
@pytest.mark.cuda
@pytest.mark.skipif(not mock.IS_ACTIVE, reason="the mock counts the launches")
def test_a_gpu_takes_one_launch_for_each_level_each_way(triton, mode, wavelet):
    layer = dt.DWT2d(3, wavelet, mode)
    x = noise(2, 21, 18, dtype=torch.float32, device="cuda").requires_grad_()

    def four_passes():
        pyramid = layer(x)
        y = layer.inverse(pyramid)
        (gradient,) = torch.autograd.grad(y, x, y.detach())
        return [*tensors(pyramid), y, gradient]

    with dt.backend("torch"):
        expected = four_passes()
    with dt.backend("triton"):
        for found, wanted in zip(four_passes(), expected, strict=True):
            assert (found - wanted).norm() < 1e-4 * wanted.norm()
        with simulator.measure() as cost:
            four_passes()
    assert cost["launches"] == 4 * 3
