"""Whether the installed Triton can run the kernels. Asking imports it, which takes a while."""

import contextlib
import importlib.util
import logging
import os
from concurrent.futures import ThreadPoolExecutor

import torch

from ..._cache import cached_for_ever
from ..._torch.private import release_of
from . import disk_cache


def interpreting() -> bool:
    return os.environ.get("TRITON_INTERPRET") == "1"


def has_a_device() -> bool:
    return interpreting() or torch.cuda.is_available()


@cached_for_ever
def is_usable(device: torch.device) -> bool:
    """Whether Triton can run the kernels on this device. If not, log the reason once."""
    if problem := why_unusable(device):
        logging.getLogger("dtcwt_torch").warning(
            "dtcwt_torch runs on %s with torch operations, and so more slowly: %s. "
            "DTCWT_TORCH_BACKEND=torch silences this.",
            device,
            problem,
        )
    return problem is None


def why_unusable(device: torch.device | None = None) -> str | None:
    """Return why Triton cannot run the kernels, on this device or on any, or None if it can."""
    if problem := _shortcoming_of_the_release(device):
        return problem
    try:
        _start_driver()
    except Exception as error:  # It may be the compiler's, the linker's or the file system's.
        return (
            "Triton's driver cannot start. It needs a C compiler, Python.h, and a folder that it "
            f"can write to, which TRITON_CACHE_DIR may name ({type(error).__name__}: {error})"
        )
    return None


@cached_for_ever
def _start_driver() -> None:
    """Start Triton's driver, which compiles a C module. A failure is retried on the next call."""
    import triton

    if torch.cuda.is_available() and not interpreting():
        with disk_cache.in_use(), ThreadPoolExecutor(1) as beside:
            # A first compilation needs a digest of Triton's files, so hash them meanwhile.
            with contextlib.suppress(RuntimeError):  # The main thread has ended.
                beside.submit(lambda: triton.runtime.cache.triton_key())
            triton.runtime.driver.active  # noqa: B018


@cached_for_ever
def _shortcoming_of_the_release(device: torch.device | None) -> str | None:
    try:
        if importlib.util.find_spec("triton") is None:
            return "Triton is not installed"
        # A folder called triton imports too, but has neither of these.
        import triton.language

        version = triton.__version__
        release = release_of(version)
    except Exception as error:  # A broken installation can raise anything.
        return f"Triton cannot be imported ({type(error).__name__}: {error})"
    if release < (3, 5):
        return f"Triton {version} is older than 3.5, which comes with torch 2.9"
    # Before 3.8, compiling for these GPUs can kill the process, which no self-check catches.
    is_nvidia = device is not None and device.type == "cuda" and torch.version.hip is None
    if is_nvidia and release < (3, 8) and torch.cuda.get_device_capability(device) >= (10, 0):
        return f"this GPU needs Triton 3.8, from torch 2.14, and has {version}"
    return None
