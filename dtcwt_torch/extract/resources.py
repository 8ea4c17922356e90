"""Refuses a job that cannot fit, and chooses how many processes decode."""

import contextlib
import io
import multiprocessing
import os
import pickle
import shutil
import sys
import tempfile
from pathlib import Path

import psutil

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_needed(values: int, axes: int, features: int) -> int:
    """Estimate generously the bytes that one item needs, from its counts of values and features.

    Several copies of the input wait to be transformed. The bands are 2^axes times as large, and
    are held in up to four forms. Features are computed, gathered and written at the same time.
    """
    return 4 * (values * (4 + 4 * 2**axes) + 3 * features)


def check_memory(needed: int, max_memory: float | None, what: str) -> None:
    """Raise if more bytes are needed than `max_memory`, in GB, allows.

    By default a job may take half of the memory, shared among the ranks of the machine.
    """
    allowed = _memory() / 2 / _ranks_here() if max_memory is None else max_memory * 1e9
    if needed > allowed:
        raise ValueError(
            f"{what} needs about {needed / 1e9:.3g} GB of memory, and a job may take "
            f"{allowed / 1e9:.3g} GB; give a smaller size or fewer channels, or raise max_memory"
        )


def check_disk(folder: Path, needed: int) -> None:
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise OSError(
            f"the features need {needed / 1e9:.3g} GB, and the disk of {folder} has "
            f"{free / 1e9:.3g} GB free; give a smaller size, more levels, or another folder"
        )


def check_temporary_space(needed: int) -> None:
    free = shutil.disk_usage(tempfile.gettempdir()).free
    if needed > free:
        raise OSError(
            f"unpacking it needs {needed / 1e9:.3g} GB, and {tempfile.gettempdir()} has "
            f"{free / 1e9:.3g} GB free; set TMPDIR to another folder"
        )


def default_workers(batches: int, bytes_in_a_batch: int) -> int:
    cores = (os.cpu_count() or 1) // _ranks_here()
    # Each worker holds about four batches.
    fitting = _memory() // _ranks_here() // (16 * bytes_in_a_batch)
    return max(min(cores, 8, batches - 1, fitting), 0)


def why_workers_cannot_start(source: object) -> str | None:
    """Return the reason why DataLoader workers cannot be used, or None if they can.

    Unless it is forked, a worker runs the main script again, to find what that defines.
    """
    method = multiprocessing.get_start_method(allow_none=True)
    if (method or multiprocessing.get_all_start_methods()[0]) == "fork":
        return None
    script = getattr(sys.modules["__main__"], "__file__", None)
    if script is None:
        advice = "workers cannot see what a notebook defines; for more speed, put it in a module"
        return advice if _needs_main(source) else None
    with contextlib.suppress(OSError):
        if Path(script).name == "__main__.py" or b"__main__" in Path(script).read_bytes():
            return None
    return (
        "workers would run this script again; for more speed, put its code under "
        "`if __name__ == '__main__':`"
    )


def _needs_main(source: object) -> bool:
    """Whether the source refers, at any depth, to a class or function from `__main__`."""
    found = False

    class Finder(pickle.Pickler):
        def persistent_id(self, obj: object) -> int | None:
            nonlocal found
            found = found or getattr(obj, "__module__", None) == "__main__"
            return 0 if found or hasattr(obj, "__dlpack__") else None  # Arrays are not copied.

    Finder(io.BytesIO()).dump(source)
    return found


def _ranks_here() -> int:
    return int(os.environ.get("LOCAL_WORLD_SIZE", 1))


def _memory() -> int:
    """Return the machine's memory in bytes, or a container's or process's limit if lower."""
    limits = [psutil.virtual_memory().total]
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    if sys.platform == "linux":
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)
