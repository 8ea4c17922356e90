"""Intercepts each Triton launch on the mock, after Triton's own launcher, and executes its PTX.

    with simulator.measure() as cost:     # launches and bytes, torch's operations included
        layer(x)

`mock.gpu.mode` says which blocks are executed. Each access is checked for bounds and alignment.
"""

import contextlib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import torch
from torch.utils._pytree import tree_leaves

from . import ptx
from .mock import gpu, graphs

# The positions of the grid and the stream in a call of the launcher's C function. The kernel's
# arguments come last, perhaps in a tuple.
_GRID, _STREAM = slice(3), 3


class Kernel(NamedTuple):
    """A launch of a Triton kernel. `block` is threads per block, and `shared` is in bytes."""

    name: str
    ptx: str
    cubin: str
    grid: tuple
    block: int
    shared: int
    arguments: list

    @property
    def tensors(self):
        return list({x.data_ptr(): x for x in _tensors(self.arguments)}.values())

    def prepared(self, executor=ptx.Launch, only=None):
        """Return a function that makes the executor. Like a graph, it keeps no tensor alive."""
        values = [v.data_ptr() if isinstance(v, torch.Tensor) else v for v in self.arguments]
        settings = (self.ptx, self.grid, self.block, values, [*map(_memory, self.tensors)])
        shared = self.shared
        return lambda: executor(*settings, shared, only)


def install(launcher):
    """Patch Triton's launcher class, so that each launch is also simulated."""
    construct = launcher.__init__

    def construct_and_read_ptx(self, source, metadata):
        from triton.runtime.cache import get_cache_manager

        construct(self, source, metadata)
        cache, name = get_cache_manager(metadata.hash), metadata.name
        code, cubin = (
            Path(cache.get_file(f"{name}.ptx")).read_text(),
            cache.get_file(f"{name}.cubin"),
        )
        kernel = Kernel(name, code, cubin, (), 32 * metadata.num_warps, metadata.shared, [])
        types, launch = list(source.signature.values()), self.launch

        def launch_and_execute(*args):
            launch(*args)
            if gpu.mode != "skip" or gpu.on_kernel:
                values = args[-1] if hasattr(self, "kernel_signature") else args[-len(types) :]
                arguments = list(_passed(types, values))
                _launch(kernel._replace(grid=args[_GRID], arguments=arguments), args[_STREAM])

        self.launch = launch_and_execute

    launcher.__init__ = construct_and_read_ptx


def _launch(kernel, stream):
    current = torch.device("cuda", torch.cuda.current_device())
    if elsewhere := {x.device for x in kernel.tensors} - {current}:
        raise ValueError(f"{kernel.name} runs on {current}, and got a tensor on {elsewhere.pop()}")
    for listener in gpu.on_kernel:
        listener(kernel)
    if gpu.mode != "skip" and all(kernel.grid):
        blocks = range(kernel.grid[0])
        ends = sorted({*blocks[:2], *blocks[-2:]}) if gpu.mode == "ends" else None
        make = kernel.prepared(only=ends)
        graphs.record(lambda: make().run(), kernel.tensors, stream)
        make().run()


@contextlib.contextmanager
def watch(on_operation, on_kernel):
    """Call the listeners for each launch in the block, from any thread. See `mock.Gpu`."""
    gpu.on_operation.append(on_operation)
    gpu.on_kernel.append(on_kernel)
    try:
        yield
    finally:
        gpu.on_operation.remove(on_operation)
        gpu.on_kernel.remove(on_kernel)


@contextlib.contextmanager
def measure():
    """Yields a Counter of `launches`, the `kernels` among them, and their tensors' `bytes`."""
    cost = Counter()
    with watch(
        lambda _, *values: cost.update(launches=1, bytes=_bytes(values)),
        lambda kernel: cost.update(launches=1, kernels=1, bytes=_bytes(kernel.tensors)),
    ):
        yield cost


def _passed(types, values):
    """Yield the arguments that are passed at run time, leaving out compile-time constants."""
    for kind, value in zip(types, values, strict=False):
        if isinstance(kind, tuple):
            yield from _passed(kind, value)
        elif kind != "constexpr":
            yield value


def _memory(tensor):
    return tensor.untyped_storage().data_ptr(), graphs.bytes_of(tensor)


def _tensors(values):
    return [v for v in tree_leaves(values) if isinstance(v, torch.Tensor)]


def _bytes(values):
    return sum(min(v.nbytes, v.untyped_storage().nbytes()) for v in _tensors(values))
