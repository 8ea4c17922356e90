"""A mock of CUDA, on which torch's own CUDA tensors, allocator, streams and graphs work.

    python -m tests.gpu.mock SCRIPT          # or any other arguments of Python's

The program needs no change, and the processes that it starts get the mock too. Device memory is
the host's. torch's CPU kernels replace its CUDA kernels, but keep CUDA's rules (`aten.py`), and
Triton's kernels are compiled for the GPU and then simulated (`../simulator.py`).

The mock catches tensors on the wrong device, and code that a graph cannot capture. It says nothing
of speed, races, cuFFT or cuDNN. It needs Linux, a C compiler, and a build of torch for CUDA 13.

MOCK_CUDA_DEVICES     how many GPUs there are; by default 1
MOCK_CUDA_CAPABILITY  by default 90, an H100's
MOCK_CUDA_MODE        the initial value of `gpu.mode`
"""

import hashlib
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

_HERE = Path(__file__).parent
_ROOT = _HERE.parents[2]
IS_ACTIVE = "MOCK_CUDA_FOLDER" in os.environ


class Gpu:
    """The mock's mode and listeners, which a test may change.

    Attributes:
        mode: "execute" computes everything. "ends" runs only the first and last blocks of each
            Triton kernel, and "skip" none. In those two modes, torch's operations also leave
            large results uncomputed.
        on_kernel: Functions that get each Triton launch, as a `simulator.Kernel`.
        on_operation: Functions that get `(operation, args, kwargs, result)` for each operator.
    """

    def __init__(self):
        self.mode = os.environ.get("MOCK_CUDA_MODE", "execute")
        self.on_kernel, self.on_operation = [], []


gpu = Gpu()


def why_unavailable():
    """Why the mock cannot run here, or None if it can."""
    if sys.platform != "linux" or not shutil.which("cc"):
        return "the mock of CUDA needs Linux and a C compiler"
    if len(_header_folders()) < 2:
        return "the mock of CUDA needs Triton, and a build of torch for CUDA 13"
    return None


def environment():
    """Return the environment variables that make a new process of this Python use the mock."""
    folder = _built()

    def ahead_of(name, *entries):
        return os.pathsep.join([*map(str, entries), *filter(None, [os.environ.get(name)])])

    return {
        "MOCK_CUDA_FOLDER": str(folder),
        "LD_PRELOAD": ahead_of("LD_PRELOAD", folder / "runtime.so"),
        "LD_LIBRARY_PATH": ahead_of("LD_LIBRARY_PATH", folder),
        "PYTHONPATH": ahead_of("PYTHONPATH", folder, _ROOT),
        "TRITON_LIBCUDA_PATH": str(folder),
        # Inductor's own launcher would bypass Triton's, and its workers would fork.
        "TORCHINDUCTOR_USE_STATIC_CUDA_LAUNCHER": "0",
        "TORCHINDUCTOR_COMPILE_THREADS": "1",
    }


def restart_on_it(**settings):
    """Runs this program again on the mock, unless it is there already."""
    if not IS_ACTIVE:
        if problem := why_unavailable():
            sys.exit(problem)
        os.execve(sys.executable, sys.orig_argv, os.environ | environment() | settings)


def _header_folders():
    """Return the folders of CUDA's headers.

    The runtime's headers come with torch. Triton has the ones that they include, and the driver's.
    """
    found = []
    for package, inside in (("nvidia", "cu13/include"), ("triton", "backends/nvidia/include")):
        spec = importlib.util.find_spec(package)
        folders = [Path(each, inside) for each in (spec and spec.submodule_search_locations) or ()]
        found += [folder for folder in folders if folder.is_dir()][:1]
    return found


def _built():
    """Build the two mock libraries and a `sitecustomize.py` if need be, and return their folder."""
    includes = [f"-I{folder}" for folder in _header_folders()]
    sources = [(_HERE / name).read_text() for name in ("runtime.c", "driver.c")]
    digest = hashlib.sha256(repr([sources, includes]).encode()).hexdigest()[:12]
    folder = _ROOT / "build" / f"mock-cuda-{digest}"
    if not folder.exists():
        folder.parent.mkdir(exist_ok=True)
        new = Path(tempfile.mkdtemp(dir=folder.parent))
        for source, library in (("runtime.c", "runtime.so"), ("driver.c", "libcuda.so.1")):
            flags = ["-shared", "-fPIC", f"-Wl,-soname,{library}", *includes]
            subprocess.check_call(["cc", *flags, _HERE / source, "-o", new / library])
        (new / "libcuda.so").symlink_to("libcuda.so.1")  # The name that Triton 3.5 links with.
        (new / "sitecustomize.py").write_text(
            "from tests.gpu.mock import start\n\nstart.install()\n"
        )
        try:
            new.rename(folder)
        except OSError:  # Another process was quicker.
            shutil.rmtree(new)
    return folder
