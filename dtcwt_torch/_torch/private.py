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
# As a subclass's `__torch_function__`.
gives_plain_tensors: Any = torch._C._disabled_torch_function_impl
# An autograd.Function that may run inside an operator, at one level of torch.func.
OperatorFunction: Any = torch.autograd.function._SingleLevelFunction
is_jit_tracing: Callable[[], bool] = torch._C._is_tracing
# Whether torch.fx, or something built on it, is tracing. Older releases have only a global flag.
fx_tracing: Callable[[], bool] = getattr(
    _symbolic_trace, "_get_is_fx_tracing", lambda: vars(_symbolic_trace)["_is_fx_tracing_flag"]
)
# Views that are made in this block do not count as views when they are changed in place.
untracked_views: Any = functools.partial(
    torch._C._ExcludeDispatchKeyGuard, torch._C.DispatchKeySet(torch._C.DispatchKey.ADInplaceOrView)
)
is_profiling: Callable[[], bool] = torch._C._autograd._profiler_enabled


def give_threads(kernels: ModuleType) -> str:
    """Gives a build of the C++ kernels the best pool of threads that there is, and names it.

    torch lends its own from 2.10 on. Before that, OpenMP has the same threads in most builds.
    """
    pools = ["torch", *["openmp"] * torch.backends.openmp.is_available(), "own"]
    return next(pool for pool in pools if kernels.use_pool(pool, torch._C.__file__))


def version(x: Tensor) -> int:
    """How often x has been changed in place."""
    return 0 if x.is_inference() else x._version


@contextlib.contextmanager
def outside_tracers() -> Iterator[None]:
    """Tensors made here are real, whatever modes an export has entered."""
    with _disable_current_modes(), torch._C.DisableTorchFunction():
        yield


@contextlib.contextmanager
def below_autograd() -> Iterator[None]:
    """For the forward of an `OperatorFunction`. Outer levels of torch.func still differentiate."""
    with (
        torch.enable_grad(),
        forward_ad._set_fwd_grad_enabled(True),
        torch._C._AutoDispatchBelowAutograd(),
    ):
        yield


@contextlib.contextmanager
def with_autograd() -> Iterator[None]:
    """Autograd records, even in an operator's kernel, where the dispatcher has turned it off."""
    keys = torch._C.DispatchKey
    with contextlib.ExitStack() as stack:
        for key in (keys.AutogradFunctionality, keys.AutogradOther, keys.ADInplaceOrView):
            stack.enter_context(torch._C._SetExcludeDispatchKeyGuard(key, False))
        stack.enter_context(torch.enable_grad())
        yield


def in_backward_pass() -> bool:
    return torch._C._current_graph_task_id() != -1


def saved_tensors_are_hooked() -> bool:
    """Whether something, such as activation checkpointing, takes what autograd saves."""
    hooks: Any = torch._C._autograd
    if hasattr(hooks, "_top_saved_tensors_default_hooks"):
        return hooks._top_saved_tensors_default_hooks(False) is not None
    try:  # Older releases say so only by refusing this.
        with torch.autograd.graph.disable_saved_tensors_hooks(""):
            return False
    except RuntimeError:
        return True


def add_flop_formulas(formulas: dict[Any, Callable[..., int]]) -> None:
    """Gives them to each FlopCounterMode that is counting. Its public registry imports Triton."""
    for watcher in _get_current_dispatch_mode_stack():
        known = getattr(getattr(watcher, "counter", None), "flop_registry", None)
        if known is not None:
            known.update(formulas | known)


@contextlib.contextmanager
def noticing_tangents(tensors: Sequence[Tensor]) -> Iterator[None]:
    """A compiled graph enters forward mode without telling Python, so this asks the tensors."""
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
    """In an operator's kernel for vmap: the tensor behind x, and its axis for the batch, if any."""
    return _functorch._unwrap_batched(x, _functorch.current_level())


def into_vmap(function: Callable[[], Sequence[Tensor]], is_batched: bool) -> list[Tensor]:
    """Runs a function on tensors from `out_of_vmap`. Its results have the batch first."""
    level = _functorch.current_level()
    with torch._C._ExcludeDispatchKeyGuard(
        torch._C.DispatchKeySet(torch._C.DispatchKey.FuncTorchBatched)
    ):
        results = function()
    return [_functorch._add_batch_dim(y, 0, level) if is_batched else y for y in results]


def apply_in_operator(function: Any, *arguments: Any) -> Any:
    with enable_single_level_autograd_function():
        return function.apply(*arguments)


def untracked_view(x: Tensor, shape: tuple[int, ...]) -> Tensor:
    """A view that autograd takes for a tensor of its own."""
    return torch.ops.aten._unsafe_view(x, shape)


def allocator(device: torch.device) -> Callable[..., Tensor]:
    """From shape, strides and dtype to an empty tensor, several times quicker than torch.empty.

    A GPU must be the current one.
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
