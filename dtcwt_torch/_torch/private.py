"""The private torch APIs in use, each behind a name of ours."""

import contextlib
import functools
import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from types import ModuleType
from typing import Any

import torch
from torch import Tensor
from torch._functorch.utils import enable_single_level_autograd_function
from torch.autograd import forward_ad
from torch.fx import _symbolic_trace
from torch.utils import _pytree as pytree
from torch.utils._python_dispatch import _disable_current_modes, _get_current_dispatch_mode_stack
from torch.utils.data._utils.collate import collate, default_collate_fn_map

__all__ = ["collate", "default_collate_fn_map", "pytree"]


def release_of(version: str) -> tuple[int, ...]:
    return tuple([int(number) for number in version.split(".")[:2]])


RELEASE = release_of(torch.__version__)

_functorch: Any = torch._C._functorch
has_storage: Callable[[Tensor], bool] = torch._C._has_storage
is_lazy_zero: Callable[[Tensor], bool] = Tensor._is_zerotensor
# The batched tensors of is_grads_batched and vectorize=True, which operators cannot take.
is_legacy_batched: Callable[[Tensor], bool] = _functorch.is_legacy_batchedtensor
parse_to: Callable[..., Any] = torch._C._nn._parse_to
# As a tensor subclass's `__torch_function__`, this makes operations return plain tensors.
gives_plain_tensors: Any = torch._C._disabled_torch_function_impl
# An autograd.Function that may run inside an operator, at one level of torch.func.
OperatorFunction: Any = torch.autograd.function._SingleLevelFunction
is_jit_tracing: Callable[[], bool] = torch._C._is_tracing
# Whether torch.fx, or something built on it, is tracing. Older releases have only a global flag.
fx_tracing: Callable[[], bool] = getattr(
    _symbolic_trace, "_get_is_fx_tracing", lambda: vars(_symbolic_trace)["_is_fx_tracing_flag"]
)
# A context in which autograd does not track new views, so they may later be changed in place.
untracked_views: Any = functools.partial(
    torch._C._ExcludeDispatchKeyGuard, torch._C.DispatchKeySet(torch._C.DispatchKey.ADInplaceOrView)
)
is_profiling: Callable[[], bool] = torch._C._autograd._profiler_enabled


def select_thread_pool(kernels: ModuleType) -> str:
    """Give a build of the C++ kernels the best available thread pool, and return its name.

    torch lends its own from 2.10 on. Before that, OpenMP has the same threads in most builds.
    """
    pools = ["torch", *(["openmp"] if torch.backends.openmp.is_available() else []), "own"]
    return next(pool for pool in pools if kernels.use_pool(pool, torch._C.__file__))


def version(x: Tensor) -> int:
    """Return x's version counter, which counts in-place changes, or 0 for an inference tensor."""
    return 0 if x.is_inference() else x._version


@contextlib.contextmanager
def outside_tracers() -> Iterator[None]:
    """Suspend any modes that an export has entered, so that new tensors are real, not fake."""
    with _disable_current_modes(), torch._C.DisableTorchFunction():
        yield


@contextlib.contextmanager
def below_autograd() -> Iterator[None]:
    """Dispatch below autograd, for the forward pass of an `OperatorFunction`.

    Outer levels of torch.func still differentiate.
    """
    with (
        torch.enable_grad(),
        forward_ad._set_fwd_grad_enabled(True),
        torch._C._AutoDispatchBelowAutograd(),
    ):
        yield


@contextlib.contextmanager
def with_autograd() -> Iterator[None]:
    """Turn autograd on, even in an operator's kernel, where the dispatcher has turned it off."""
    keys = torch._C.DispatchKey
    with contextlib.ExitStack() as stack:
        for key in (keys.AutogradFunctionality, keys.AutogradOther, keys.ADInplaceOrView):
            stack.enter_context(torch._C._SetExcludeDispatchKeyGuard(key, False))
        stack.enter_context(torch.enable_grad())
        yield


def in_backward_pass() -> bool:
    return torch._C._current_graph_task_id() != -1


def saved_tensors_are_hooked() -> bool:
    """Whether hooks on saved tensors are active, as under activation checkpointing."""
    hooks: Any = torch._C._autograd
    if hasattr(hooks, "_top_saved_tensors_default_hooks"):
        return hooks._top_saved_tensors_default_hooks(False) is not None
    try:  # Older releases reveal hooks only by refusing to disable them.
        with torch.autograd.graph.disable_saved_tensors_hooks(""):
            return False
    except RuntimeError:
        return True


def add_flop_formulas(formulas: dict[Any, Callable[..., int]]) -> None:
    """Add FLOP formulas to each active FlopCounterMode. The public registry imports Triton."""
    for watcher in _get_current_dispatch_mode_stack():
        known = getattr(getattr(watcher, "counter", None), "flop_registry", None)
        if known is not None:
            known.update(formulas | known)


@contextlib.contextmanager
def forward_mode_if_tangents(tensors: Sequence[Tensor]) -> Iterator[None]:
    """Turn on Python's flag for forward mode during the block, if any tensor has a tangent.

    A compiled graph enters forward mode without setting that flag.
    """
    is_hidden = forward_ad._current_level < 0 and torch._C._is_fwd_grad_enabled()
    if not (is_hidden and any(torch._unpack_dual(x, 0).tangent is not None for x in tensors)):
        yield
        return
    forward_ad._current_level = 0
    try:
        yield
    finally:
        forward_ad._current_level = -1


def out_of_vmap(x: Tensor) -> tuple[Tensor, int | None]:
    """Unwrap x in an operator's vmap kernel. Return the tensor, and its batch axis or None."""
    return _functorch._unwrap_batched(x, _functorch.current_level())


def into_vmap(function: Callable[[], Sequence[Tensor]], is_batched: bool) -> list[Tensor]:
    """Run a function on tensors from `out_of_vmap`, and wrap its results for vmap again.

    With `is_batched` the results must have the batch axis first. Otherwise they stay unwrapped.
    """
    level = _functorch.current_level()
    with torch._C._ExcludeDispatchKeyGuard(
        torch._C.DispatchKeySet(torch._C.DispatchKey.FuncTorchBatched)
    ):
        results = function()
    return [_functorch._add_batch_dim(y, 0, level) if is_batched else y for y in results]


def apply_in_operator(function: Any, *arguments: Any) -> Any:
    """Apply an `OperatorFunction` from inside an operator's kernel."""
    with enable_single_level_autograd_function():
        return function.apply(*arguments)


def untracked_view(x: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Return a view of x that autograd treats as a separate tensor."""
    return torch.ops.aten._unsafe_view(x, shape)


def allocator(device: torch.device) -> Callable[..., Tensor]:
    """Return a function from shape, strides and dtype to an empty tensor on this device.

    It is several times quicker than torch.empty. A GPU must be the current device.
    """
    guards: Any = torch._C._dynamo.guards
    return guards._empty_strided_cuda if device.type == "cuda" else guards._empty_strided_cpu


def current_gpu() -> int:
    """`torch.cuda.current_device`, in a fraction of the time, once CUDA has started."""
    return torch._C._cuda_getDevice()


def default_process_store() -> Any:
    """The key-value store behind torch.distributed's default group."""
    return torch.distributed.distributed_c10d._get_default_store()


def is_starting_process() -> bool:
    """Whether this is a spawned process that is still running its parent's main script."""
    return getattr(multiprocessing.current_process(), "_inheriting", False)


def uncompiled(model: Any) -> Any:
    """The module that `torch.compile` was given, or else the model itself."""
    return getattr(model, "_orig_mod", model)
