"""The cache: its budget, its order of eviction, and its safety under threads and `fork`."""

import multiprocessing
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch import _cache as cache
from dtcwt_torch.backends import constants
from tests.helpers import assert_near, noise

CPU, MEGABYTE = torch.device("cpu"), 2**20


@pytest.fixture
def blocks(monkeypatch):
    """A constant of so many kilobytes, in an empty cache of a megabyte, and each that was made."""
    made = []
    monkeypatch.setattr(cache, "BUDGET", MEGABYTE)
    cache.clear()
    return made, constants.cached_tensors(lambda n, _: made.append(n) or torch.zeros(256 * n))


def test_what_was_used_least_recently_goes_first(blocks):
    made, block = blocks
    for size in range(100, 130):
        block(99, CPU), block(size, CPU)
        assert cache.held_bytes() <= MEGABYTE
    block(129, CPU), block(100, CPU)
    assert made == [99, *range(100, 130), 100]


def test_constants_larger_than_the_budget_are_kept_while_they_are_in_use(blocks):
    made, block = blocks
    for _ in range(3):
        block(2000, CPU), block(2001, CPU), block(1, CPU)
    assert made == [2000, 2001, 1]
    for size in range(100, 200):
        block(size, CPU)
    assert cache.held_bytes() <= MEGABYTE


def test_signals_of_many_lengths_stay_within_the_budget(blocks):
    layer = dt.FourierDTCWT1d(2)
    for length in range(4000, 4400, 8):
        x = noise(length)
        assert_near(layer.inverse(layer(x)), x, 1e-12)
    assert 0 < cache.held_bytes() <= 4 * MEGABYTE
    cache.clear()
    assert cache.held_bytes() == 0


def test_threads_that_miss_together_get_one_value():
    together = threading.Barrier(4)
    function = cache.cached(lambda _: [together.wait()])
    with ThreadPoolExecutor(4) as pool:
        assert len({id(value) for value in list(pool.map(function, [0] * 4))}) == 1


def test_settings_that_are_equal_but_of_another_type_are_not_confused():
    dt.PacketDTCWT1d(bands=4)
    with pytest.raises(TypeError, match="bands must be an integer"):
        dt.PacketDTCWT1d(bands=4.0)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.parametrize(
    "decorator",
    [cache.cached, cache.cached_for_compiler, cache.cached_for_ever, constants.cached_tensors],
)
def test_a_child_that_is_forked_while_a_thread_fills_the_cache_does_not_hang(decorator):
    started, forked = threading.Event(), threading.Event()

    @decorator
    def slow(waits, device):
        started.set()
        return torch.tensor(not waits or forked.wait(60))

    thread = threading.Thread(target=slow, args=(True, CPU))
    thread.start()
    started.wait(60)
    child = multiprocessing.get_context("fork").Process(target=slow, args=(False, CPU))
    child.start()
    child.join(20)
    child.kill()
    forked.set()
    thread.join()
    assert child.exitcode == 0
