"""Tensors that are made once and kept, such as the weights of a convolution."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

from .._cache import cached, cached_for_ever
from .._torch import private
from .._torch.modes import RECORDING, Mode, current_mode
from .._torch.releases import can_pin_during_a_capture

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_CPU = torch.device("cpu")
# The devices whose memory may be reused as soon as its own stream is done with it.
_WITH_STREAMS = ("cuda", "xpu")
# A CUDA graph reads these whenever it is replayed, so they are never freed.
_read_by_graphs: dict[int, Any] = {}


def capturing() -> bool:
    """Whether a CUDA graph is being captured."""
    return torch.cuda.is_initialized() and torch.cuda.is_current_stream_capturing()


def in_clean_thread(function: Callable[[], Result]) -> Result:
    """Run a function in a new thread, free of torch's thread-local state.

    That state includes inference mode, autocast, torch.func, dispatch modes, and the memory pool in
    which `torch.compile(mode="reduce-overhead")` warms up, where no tensor may stay alive.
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


def cached_tensors(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Caches a function that makes constant tensors on the device that is its last argument.

    A tracer gets fresh ones, since its sizes may be symbolic and its tensors must not outlive it.
    """
    make: Callable[..., Any] = function

    def call(*args: Any) -> Any:
        how = current_mode()
        if how not in RECORDING:
            return _on_device(make, *args)
        is_fixed = not any(isinstance(a, torch.SymInt) for a in args)
        if how is Mode.EXPORT and is_fixed and not torch.compiler.is_dynamo_compiling():
            # The exported program then holds the values, and not the many steps that make them.
            with private.outside_tracers():
                return make(*args)
        return make(*args)

    call.__name__ = function.__name__
    return call  # type: ignore[return-value]


class _NotUploaded(Exception):
    """The constant is not on its device yet, and a CUDA graph's capture forbids the upload."""


def _on_device(make: Callable[..., Any], *args: Any) -> Any:
    """Return the cached tensors, and keep them alive for each stream or CUDA graph using them."""
    device = args[-1]
    try:
        tensors, streams = _uploaded(make, *args)
    except _NotUploaded:
        # The values arrive when the graph is replayed.
        return _moved(_for_a_graph(make, *args[:-1]), device, non_blocking=True)
    if device.type == "cpu":
        return tensors
    if capturing():
        _read_by_graphs[id(tensors)] = tensors
    elif device.type in _WITH_STREAMS:
        stream = torch.accelerator.current_stream(device)
        if stream not in streams:
            # Otherwise, once the cache drops them, they could be overwritten under this stream.
            for tensor in private.pytree.tree_leaves(tensors):
                tensor.record_stream(stream)
            streams.add(stream)
    return tensors


@cached
def _uploaded(make: Callable[..., Any], *args: Any) -> tuple[Any, set[torch.Stream]]:
    """Make the tensors on their device. Return them, and a set for the streams that use them."""
    *settings, device = args
    if device.type != "cpu" and capturing():
        raise _NotUploaded
    if device.type == "cpu" and current_mode() is Mode.EAGER:
        # Not `in_clean_thread`: a new thread would start its own thread pool, and its own heap.
        with (
            torch.inference_mode(False),
            torch.autocast("cpu", enabled=False),
            private.outside_tracers(),
        ):
            return make(*args), set()
    return in_clean_thread(lambda: _moved(make(*settings, _CPU), device)), set()


@cached_for_ever
def _for_a_graph(make: Callable[..., Any], *settings: Any) -> Any:
    """Make host tensors for a CUDA graph to copy on each replay, pinned if torch allows it."""
    on_host = in_clean_thread(lambda: make(*settings, _CPU))
    is_pinned = can_pin_during_a_capture()
    return private.pytree.tree_map(Tensor.pin_memory, on_host) if is_pinned else on_host


def _moved(tensors: Any, device: torch.device, non_blocking: bool = False) -> Any:
    """Copy tensors to a device. A blocking copy outlives its source, and suits any stream."""
    return private.pytree.tree_map(lambda x: x.to(device, non_blocking=non_blocking), tensors)
