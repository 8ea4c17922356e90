"""Tensors that are made once and kept, such as the weights of a convolution."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

from .._torch import private
from .._torch.modes import tracing

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

# For each function with a tensor cache. The entries used least recently go first.
CACHE_ENTRIES, CACHE_BYTES = 4096, 256 << 20
_CPU = torch.device("cpu")
# A CUDA graph reads these whenever it is replayed, so they are never freed.
_read_by_graphs: dict[object, Any] = {}


def capturing() -> bool:
    """Whether a CUDA graph is being captured."""
    return torch.cuda.is_initialized() and torch.cuda.is_current_stream_capturing()


def in_clean_thread(function: Callable[[], Result]) -> Result:
    """Runs a function apart from all that torch holds for each thread.

    That is inference mode, autocast, torch.func, dispatch modes, and the memory pool in which
    `torch.compile(mode="reduce-overhead")` warms up, where no tensor may stay alive.
    """
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(function())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, name="dtcwt_torch")
    thread.start()
    thread.join()
    return outcome.result()


def tensor_cache(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Caches a function that makes constant tensors on the device that is its last argument.

    A tracer gets fresh ones, since its sizes may be symbolic and its tensors must not outlive it.
    """
    make: Callable[..., Any] = function
    entries: OrderedDict[Any, tuple[Any, int]] = OrderedDict()
    lock, held_bytes = threading.Lock(), 0

    def call(*args: Any) -> Any:
        if private.exporting() and not any(isinstance(a, torch.SymInt) for a in args):
            # The program then holds the values, and not the many steps that make them.
            with private.outside_tracers():
                return make(*args)
        return make(*args) if tracing() or private.under_tracing_mode() else cached(*args)

    # Apart from `call`, or compiled code would depend on how many entries there are.
    def cached(*args: Any) -> Any:
        nonlocal held_bytes
        *settings, device = args
        is_captured = device.type != "cpu" and capturing()
        with lock:
            if args not in entries:
                if is_captured:
                    return _copied_by_the_graph(make, settings, device)
                result = in_clean_thread(lambda: _moved(make(*settings, _CPU), device))
                tensors = private.pytree.tree_leaves(result)
                entries[args] = result, sum(tensor.nbytes for tensor in tensors)
                held_bytes += entries[args][1]
            entries.move_to_end(args)
            result = entries[args][0]
            while len(entries) > CACHE_ENTRIES or held_bytes > CACHE_BYTES:
                held_bytes -= entries.popitem(last=False)[1][1]
        if is_captured:
            _read_by_graphs[id(result)] = result
        return result

    return call  # type: ignore[return-value]


def _moved(tensors: Any, device: torch.device, non_blocking: bool = False) -> Any:
    """A blocking copy leaves the source free to go, and the result ready for any stream."""
    return private.pytree.tree_map(lambda x: x.to(device, non_blocking=non_blocking), tensors)


def _copied_by_the_graph(
    make: Callable[..., Any], settings: list[Any], device: torch.device
) -> Any:
    """A capture can copy only from pinned memory. The values arrive when the graph is replayed."""
    key = (make, *settings)
    if key not in _read_by_graphs:
        on_host = in_clean_thread(lambda: make(*settings, _CPU))
        _read_by_graphs[key] = private.pytree.tree_map(Tensor.pin_memory, on_host)
    return _moved(_read_by_graphs[key], device, non_blocking=True)
