"""Compiles one kernel into Triton's cache on disk.

`workers.py` also runs this file as a program. So that it starts quickly, it imports neither torch
nor the rest of the package.
"""

import gc
import json
import os
import re
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

_IDLE_SECONDS = 30
_REGISTERS_OF_A_BLOCK, _REGISTERS_OF_A_THREAD = 65536, 255


class CompileJob(NamedTuple):
    """Everything that determines a binary, in a form that JSON can hold.

    Attributes:
        path: The file in which the function `name` is defined. Triton reads it from there.
        signature: Triton's name for the type of each parameter.
        target: The backend, architecture and warp size of a GPU.
    """

    name: str
    path: str
    signature: dict[str, str]
    target: tuple[str, int | str, int]
    options: dict[str, Any]
    cache_folder: str

    @property
    def receipt(self) -> Path:
        """A file beside the source, which exists once the kernel has been compiled."""
        return Path(self.path).with_name("compiled")


def function_in(path: str, name: str) -> Callable[..., None]:
    namespace: dict[str, Any] = {"__name__": "dtcwt_torch_kernels"}
    exec(compile(Path(path).read_text(), path, "exec"), namespace)
    return namespace[name]


def compiled(job: CompileJob) -> Any:
    """Return Triton's compiled kernel, from its cache if it is there.

    Unlike the JIT, this assumes nothing of sizes and addresses, so one binary serves them all.
    """
    import triton
    from triton.backends.compiler import GPUTarget

    source = triton.compiler.ASTSource(triton.jit(function_in(job.path, job.name)), job.signature)
    target = GPUTarget(*job.target)
    kernel = triton.compile(source, target, job.options)
    # ptxas spills a few registers of some kernels to fit more threads, unless it is allowed every
    # register. Only those kernels are allowed that, since others would take twice what they need.
    if target.backend == "cuda" and _spills(kernel):
        threads = job.options["num_warps"] * target.warp_size
        registers = min(_REGISTERS_OF_A_BLOCK // threads, _REGISTERS_OF_A_THREAD)
        kernel = triton.compile(source, target, job.options | {"maxnreg": registers})
    if not job.receipt.exists():
        job.receipt.touch()
    return kernel


def _spills(kernel: Any) -> bool:
    """Whether cuobjdump, which comes with Triton, reports spilled registers. False without it."""
    import triton

    try:
        cubin = kernel.metadata_group[f"{kernel.name}.cubin"]
        command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", cubin]
        listing = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    except (OSError, RuntimeError):
        return False
    return re.search(r"STACK:[1-9]", listing) is not None


def _serve() -> None:
    """Compile the job on each line of input, and answer with an empty line. Exit when left idle."""
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # Triton prints some of its errors.
    gc.disable()
    import triton

    while True:
        idle = threading.Timer(_IDLE_SECONDS, os._exit, [0])
        idle.start()
        line = sys.stdin.readline()
        idle.cancel()
        if not line:
            return
        job = CompileJob(*json.loads(line))
        triton.knobs.cache.dir = job.cache_folder
        compiled(job)
        answers.write("\n")
        gc.collect()


if __name__ == "__main__":
    _serve()
