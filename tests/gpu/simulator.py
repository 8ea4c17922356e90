"""A stand-in for an NVIDIA GPU: Triton's real JIT, compiler and launcher, on CPU tensors.

    from tests.gpu import simulator       # before triton and dtcwt_torch
    gpu = simulator.install(capability=80)
    with dt.backend("triton"):
        pyramid = layer(x)                # the compiled PTX is executed, and checked for bounds
        with gpu.measure() as cost:       # launches and bytes, torch's operations included
            layer(x)
        gpu.mode = "count"                # launches are counted, and compute nothing
        gpu.mode = "skip"                 # launches only reach the driver: time the host's share

It relies on one thing in dtcwt_torch: with TRITON_INTERPRET=1 the triton backend takes CPU
tensors. Triton itself is told not to interpret. Streams, graphs and races are not modelled, and
time only by `roofline.py`.
"""

import contextlib
import ctypes
import functools
import os
import re
import subprocess
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from . import ptx

_CPU = torch._C.DispatchKeySet(torch._C.DispatchKey.CPU)
_COMPOSITE = torch._C.DispatchKey.CompositeImplicitAutograd
_FREE = re.compile("empty|_unsafe_view|detach|alias|lift|profiler")


class Kernel(NamedTuple):
    """A launch of a Triton kernel. `block` counts threads, and `shared` bytes."""

    name: str
    ptx: str
    cubin: str
    grid: tuple
    block: int
    shared: int
    arguments: list

    @property
    def tensors(self):
        return list({v.data_ptr(): v for v in _tensors(self.arguments)}.values())

    def launch(self, executor=ptx.Launch, only=None):
        values = [v.data_ptr() if isinstance(v, torch.Tensor) else v for v in self.arguments]
        memory = list(map(_memory, self.tensors))
        return executor(self.ptx, self.grid, self.block, values, memory, self.shared, only)


class Gpu:
    def __init__(self, library):
        self.mode, self.counts, self._library = "execute", Counter(), library
        self.listeners = []

    @property
    def launches(self):
        return ctypes.c_long.in_dll(self._library, "launches").value

    @contextlib.contextmanager
    def watch(self, on_operation, on_kernel=lambda kernel: None):
        """Reports each `Kernel`, and each of torch's operations that would be a launch.

        The latter as `on_operation(operation, args, kwargs, result)`.
        """

        class Watch(TorchDispatchMode):
            def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
                kwargs = kwargs or {}
                if operation.namespace not in ("aten", "prims", "profiler"):
                    with self:  # A library's own operator: see what it does inside.
                        return operation.redispatch(_CPU, *args, **kwargs)
                # Not the operation's own method, which counts decompositions in Python too.
                if torch._C._dispatch_has_kernel_for_dispatch_key(operation.name(), _COMPOSITE):
                    with self:  # Such as `reshape`, which may copy, or `pad`.
                        return operation._op_dk(_COMPOSITE, *args, **kwargs)
                result = operation(*args, **kwargs)
                if not (operation.is_view or _FREE.search(str(operation))):
                    on_operation(operation, args, kwargs, result)
                return result

        self.listeners.append(on_kernel)
        try:
            with Watch():
                yield
        finally:
            self.listeners.remove(on_kernel)

    @contextlib.contextmanager
    def measure(self):
        """Yields a Counter. `bytes` counts each tensor that a launch is given or makes."""
        cost, before, counted = Counter(), self.launches, self.counts.copy()
        with self.watch(lambda _, *values: cost.update(launches=1, bytes=_bytes(values))):
            yield cost
        cost.update(self.counts - counted, launches=self.launches - before)


@functools.cache
def install(capability=80):
    """The process's one simulated GPU."""
    folder = tempfile.mkdtemp()
    library = f"{folder}/libcuda.so.1"
    source = Path(__file__).with_name("stub_cuda.c")
    subprocess.check_call(
        ["gcc", "-shared", "-fPIC", "-Wl,-soname,libcuda.so.1", "-o", library, source]
    )
    Path(folder, "libcuda.so").symlink_to(library)  # The name that Triton 3.5 links with.
    os.environ["TRITON_LIBCUDA_PATH"] = folder
    gpu = Gpu(ctypes.CDLL(library))

    os.environ.pop("TRITON_INTERPRET", None)
    import triton
    from triton.backends.nvidia.driver import CudaDriver, CudaLauncher

    triton.knobs.runtime.interpret = False
    os.environ["TRITON_INTERPRET"] = "1"

    class Launcher(CudaLauncher):
        def __init__(self, src, metadata):
            super().__init__(src, metadata)
            self.types, self.metadata = list(src.signature.values()), metadata
            cache = triton.runtime.cache.get_cache_manager(metadata.hash)
            self.ptx = Path(cache.get_file(f"{metadata.name}.ptx")).read_text()
            self.cubin = cache.get_file(f"{metadata.name}.cubin")

        def __call__(self, *args):
            super().__call__(*args)
            if gpu.mode == "skip":
                return
            about, values = self.metadata, list(_passed(self.types, args[9:]))
            kernel = Kernel(
                about.name,
                self.ptx,
                self.cubin,
                args[:3],
                32 * about.num_warps,
                about.shared,
                values,
            )
            gpu.counts["bytes"] += _bytes(kernel.tensors)
            for listener in gpu.listeners:
                listener(kernel)
            if gpu.mode == "execute":
                gpu.counts += kernel.launch().run()

    driver = CudaDriver()
    driver.launcher_cls = Launcher
    driver.get_current_device, driver.get_current_stream = lambda: 0, lambda device: 0
    driver.get_device_capability = lambda device: divmod(capability, 10)
    triton.runtime.driver.set_active(driver)
    return gpu


def _passed(types, values):
    """The arguments that are not compiled in."""
    for kind, value in zip(types, values, strict=False):
        if isinstance(kind, tuple):
            yield from _passed(kind, value)
        elif kind != "constexpr":
            yield value


def _memory(tensor):
    storage = tensor.untyped_storage()
    view = (ctypes.c_ubyte * storage.nbytes()).from_address(storage.data_ptr())
    return storage.data_ptr(), ptx.np.frombuffer(view, "u1")


def _tensors(values):
    return [v for v in tree_leaves(values) if isinstance(v, torch.Tensor)]


def _bytes(values):
    return sum(min(v.nbytes, v.untyped_storage().nbytes()) for v in _tensors(values))
