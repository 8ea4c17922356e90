"""What the rest of the package needs to know about torch's tracers."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import torch

from .. import _torch_private as private

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

# For each function with a tensor cache. The entries used least recently go first.
CACHE_ENTRIES, CACHE_BYTES = 4096, 256 << 20


def static(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Caches a pure function of settings, which torch.compile then runs instead of tracing.

    Compiled code can use the result only if it is strings and numbers, in plain tuples.
    """
    cached: Any = functools.lru_cache(maxsize=256, typed=True)(function)

    def call(*args: Any) -> Any:
        try:
            return cached(*args)
        except TypeError:
            # An argument cannot be hashed. The function has a better message for that.
            pass
        return function(*args)  # type: ignore[call-arg]

    return private.mark_constant(call)  # type: ignore[return-value]


def tracing() -> bool:
    """Whether torch.compile, torch.export or torch.jit.trace is recording this code."""
    return torch.compiler.is_compiling() or private.jit_tracing()


def jit_tracing() -> bool:
    """Whether torch.jit.trace is, alone or for the older ONNX exporter."""
    return not torch.compiler.is_compiling() and private.jit_tracing()


def capturing() -> bool:
    """Whether a CUDA graph is being captured."""
    return torch.cuda.is_initialized() and torch.cuda.is_current_stream_capturing()


def tensor_cache(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Caches a function that makes constant tensors, so that they reach the device only once.

    They are made outside inference mode, or autograd could not use them later. A tracer gets fresh
    ones, since its sizes may be symbolic and its tensors must not outlive it.
    """
    entries: OrderedDict[Any, tuple[Any, int]] = OrderedDict()
    lock, held_bytes = threading.Lock(), 0

    def call(*args: Any) -> Any:
        nonlocal held_bytes
        if torch.compiler.is_exporting() and not any(isinstance(a, torch.SymInt) for a in args):
            # The program then holds the values, and not the many steps that make them.
            with private.outside_tracers():
                return function(*args)  # type: ignore[call-arg]
        if tracing() or private.under_dispatch_mode():
            return function(*args)  # type: ignore[call-arg]
        with lock:
            if args not in entries:
                with torch.inference_mode(False), private.outside_functorch():
                    result = function(*args)  # type: ignore[call-arg]
                if capturing():  # The tensors get their values only when the graph is replayed.
                    return result
                tensors = private.pytree.tree_leaves(result)
                entries[args] = result, sum(tensor.nbytes for tensor in tensors)
                held_bytes += entries[args][1]
            entries.move_to_end(args)
            result = entries[args][0]
            while len(entries) > CACHE_ENTRIES or held_bytes > CACHE_BYTES:
                held_bytes -= entries.popitem(last=False)[1][1]
        return result

    return call  # type: ignore[return-value]
