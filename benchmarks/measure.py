"""Time and peak memory of a call, on the CPU or on CUDA."""

import contextlib
import ctypes
import gc
import math
import re
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import torch

Call = Callable[[], object]
TURN_SECONDS = 0.05


def best_seconds(calls: Mapping[str, Call], device: torch.device, rounds: int) -> dict[str, float]:
    """Return each call's time in its fastest turn."""
    return {name: min(times) for name, times in _turns(calls, device, rounds, False).items()}


def median_seconds(
    calls: Mapping[str, Call], device: torch.device, rounds: int, fresh: bool = False
) -> dict[str, float]:
    """Return each call's median time over its turns.

    With `fresh`, every call starts with no freed memory to reuse, and pays for page faults.
    """
    turns = _turns(calls, device, rounds, fresh)
    return {name: statistics.median(times) for name, times in turns.items()}


def _turns(
    calls: Mapping[str, Call], device: torch.device, rounds: int, fresh: bool
) -> dict[str, list[float]]:
    """Return each call's median time in each round.

    The calls take turns, so that a change in the machine's load falls on all of them.
    """

    def timed(call: Call) -> float:
        if fresh:
            release_freed_memory()
        return seconds(call, device)

    for call in calls.values():
        call()
    medians: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            turn = [timed(call)]
            while sum(turn) < TURN_SECONDS:
                turn.append(timed(call))
            medians[name].append(statistics.median(turn))
    return medians


def seconds(call: Call, device: torch.device) -> float:
    if device.type != "cuda":
        start = time.perf_counter()
        call()
        return time.perf_counter() - start
    with torch.cuda.device(device):
        begin, end = torch.cuda.Event(enable_timing=True), torch.cuda.Event(enable_timing=True)
        torch.cuda.synchronize()
        begin.record()
        call()
        end.record()
        end.synchronize()
    return begin.elapsed_time(end) / 1000


def peak_bytes(call: Call, device: torch.device) -> float:
    """The most memory that the call adds, its result included. On the CPU this needs glibc."""
    gc.collect()
    if device.type == "cuda":
        torch.cuda.reset_peak_memory_stats(device)
        before = torch.cuda.memory_allocated(device)
        call()
        return torch.cuda.max_memory_allocated(device) - before
    release_freed_memory()
    try:
        Path("/proc/self/clear_refs").write_text("5")  # Resets the high-water mark.
    except OSError:
        return math.nan
    before = resident_bytes()
    result = call()
    # The kernel updates the mark lazily, so read it while the result is alive.
    peak = _status_bytes("VmHWM")
    del result
    return peak - before


def release_freed_memory() -> None:
    """Make glibc release freed memory, so that page faults do not depend on what ran before."""
    with contextlib.suppress(OSError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)


def resident_bytes() -> float:
    return _status_bytes("VmRSS") if Path("/proc/self/status").exists() else math.nan


def _status_bytes(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0])
