"""Every private torch API in use, and every difference between the releases of torch and Triton.

A new release is then checked in one place. The oldest that the package supports is torch 2.6.
"""

import contextlib
import functools
import importlib.util
import itertools
import multiprocessing
import operator
import weakref
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch._functorch.utils import enable_single_level_autograd_function
from torch.autograd import forward_ad
from torch.fx import _symbolic_trace
from torch.utils import _pytree as pytree
from torch.utils._python_dispatch import _disable_current_modes
from torch.utils.data._utils.collate import collate, default_collate_fn_map

__all__ = ["collate", "default_collate_fn_map", "pytree"]

Function = TypeVar("Function", bound=Callable[..., Any])


def _release(version: str) -> tuple[int, ...]:
    return tuple([int(number) for number in version.split(".")[:2]])


RELEASE = _release(torch.__version__)
_FX_TRACING_IS_BY_THREAD = hasattr(_symbolic_trace, "_get_is_fx_tracing")

jit_tracing: Callable[[], bool] = torch._C._is_tracing
functorch_active: Callable[[], bool] = torch._C._are_functorch_transforms_active
has_storage: Callable[[Tensor], bool] = torch._C._has_storage
parse_to: Callable[..., Any] = torch._C._nn._parse_to
# As a subclass's `__torch_function__`.
gives_plain_tensors: Any = torch._C._disabled_torch_function_impl
# An autograd.Function that may run inside an operator, at one level of torch.func.
OperatorFunction: Any = torch.autograd.function._SingleLevelFunction
_is_included = torch._C._dispatch_tls_is_dispatch_key_included
_PRE_DISPATCH = torch._C.DispatchKey.PreDispatch
_TRACING_MODES = list(torch._C._TorchDispatchModeKey.__members__.values())


def give_threads(kernels: ModuleType) -> str:
    """Gives a build of the C++ kernels the best pool of threads that there is, and names it.

    torch lends its own from 2.10 on. Before that, OpenMP has the same threads in most builds.
    """
    pools = ["torch", *["openmp"] * torch.backends.openmp.is_available(), "own"]
    return next(pool for pool in pools if kernels.use_pool(pool, torch._C.__file__))


def fx_tracing() -> bool:
    """Whether torch.fx, or something built on it, is tracing."""
    if _FX_TRACING_IS_BY_THREAD:
        return _symbolic_trace._get_is_fx_tracing()
    return _symbolic_trace._is_fx_tracing_flag  # type: ignore[attr-defined]


def exporting() -> bool:
    """`torch.compiler.is_exporting`, which 2.6 lacks, and which was true in any compiled code."""
    if RELEASE >= (2, 13):
        return torch.compiler.is_exporting()
    if RELEASE >= (2, 7):
        return torch.compiler._is_exporting_flag
    return torch.compiler._is_compiling_flag  # Only an export sets it.


def can_record_real_ifft() -> bool:
    """ONNX has none, and torch 2.6 cannot compile one at a dynamic size."""
    return not (torch.compiler.is_compiling() if RELEASE < (2, 7) else exporting())


def compiler_loses_repeated_indices(x: Tensor) -> bool:
    """On one CPU thread, torch 2.6's Inductor overwrites where `index_add` should add.

    An export must hold only torch's own operators, so nothing can be done for it.
    """
    if RELEASE >= (2, 7) or x.device.type != "cpu":
        return False
    return (torch.compiler.is_dynamo_compiling() or under_tracing_mode()) and not exporting()


def triton_shortcoming(device: torch.device | None = None) -> str | None:
    """Why the installed Triton cannot run our kernels, on this device or on any, if it cannot."""
    if importlib.util.find_spec("triton") is None:
        return "Triton is not installed"
    import triton

    release = _release(triton.__version__)
    if release < (3, 5):
        return f"Triton {triton.__version__} is older than 3.5, which comes with torch 2.9"
    # Its compiler ends the process on some kernels, so no trial could catch the failure.
    is_nvidia = device is not None and device.type == "cuda" and torch.version.hip is None
    if is_nvidia and release < (3, 8) and torch.cuda.get_device_capability(device) >= (10, 0):
        return f"this GPU needs Triton 3.8, from torch 2.14, and has {triton.__version__}"
    return None


def forward_mode_active() -> bool:
    return forward_ad._current_level >= 0


def under_dispatch_mode() -> bool:
    """Whether something, such as a profiler, fake tensors or make_fx, watches each operator."""
    return torch._C._len_torch_dispatch_stack() > 0 or _is_included(_PRE_DISPATCH)


def under_tracing_mode() -> bool:
    """Whether what watches records a graph, or has tensors that hold no values."""
    if not under_dispatch_mode():
        return False
    modes = [torch._C._get_dispatch_mode(key) for key in _TRACING_MODES]
    return _is_included(_PRE_DISPATCH) or any(mode is not None for mode in modes)


def is_watched(x: Tensor) -> bool:
    """Whether x is not simply an array, or a tracer, mode or torch.func is at work."""
    return (
        jit_tracing()
        or functorch_active()
        or forward_mode_active()
        or under_dispatch_mode()
        or not has_storage(x)
        or x.is_nested
    )


def is_lazy_zero(x: Tensor) -> bool:
    return x._is_zerotensor()


def version(x: Tensor) -> int:
    """How often x has been changed in place."""
    return 0 if x.is_inference() else x._version


_constants: weakref.WeakValueDictionary[str, "CompileConstant"] = weakref.WeakValueDictionary()
_serial_numbers = itertools.count()


class CompileConstant:
    """An immutable object that compiled code may pass to a function under `mark_constant`.

    torch 2.6 can pass only literals there, so the object travels as a string that stands for it.
    """

    def __init__(self) -> None:
        self._handle = f"<constant {next(_serial_numbers)}>"
        _constants[self._handle] = self


def mark_constant(function: Function) -> Function:
    """torch.compiler.assume_constant_result, without the second it takes to import dynamo."""
    if RELEASE >= (2, 13):
        function._dynamo_marked_constant = True  # type: ignore[attr-defined]
        return function

    def with_literals(*args: Any) -> Any:
        return function(*[_constants.get(a, a) if type(a) is str else a for a in args])

    with_literals._dynamo_marked_constant = True  # type: ignore[attr-defined]

    def call(*args: Any) -> Any:
        if torch.compiler.is_dynamo_compiling():
            return with_literals(*[_literal(argument) for argument in args])
        return function(*args)

    return call  # type: ignore[return-value]


def _literal(value: Any) -> Any:
    if isinstance(value, CompileConstant):
        return value._handle
    # With dynamic=True, older releases make a symbol of every integer, even a class's own.
    is_integer = isinstance(value, int) and not isinstance(value, bool)
    return operator.index(value) if is_integer else value


def never_compiled(function: Function) -> Function:
    """After a graph break, dynamo compiles each function that runs. This exempts a call tree."""
    frames: Any = torch._C._dynamo.eval_frame
    if hasattr(frames, "set_code_exec_strategy"):
        skip = frames._FrameAction.SKIP
        frames.set_code_exec_strategy(function.__code__, frames._FrameExecStrategy(skip, skip))
        return function

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:  # torch 2.6 can exempt only a single frame.
        compiler = frames.set_eval_frame(None)
        try:
            return function(*args, **kwargs)
        finally:
            frames.set_eval_frame(compiler)

    frames.skip_code(call.__code__)  # type: ignore[attr-defined]
    return call  # type: ignore[return-value]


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


def apply_in_operator(function: Any, *arguments: Any) -> Any:
    with enable_single_level_autograd_function():
        return function.apply(*arguments)


def untracked_view(x: Tensor, shape: tuple[int, ...]) -> Tensor:
    """A view that autograd takes for a tensor of its own."""
    return torch.ops.aten._unsafe_view(x, shape)


def view_as_real(z: Tensor) -> Tensor:
    """Older releases refuse a gradient with an odd stride along an axis of 1. A view resets it."""
    parts = torch.view_as_real(z)
    if parts.requires_grad and parts.numel() == 0:
        return _with_usual_strides(parts)
    return parts.view(parts.shape) if RELEASE < (2, 13) and parts.requires_grad else parts


def view_as_complex(parts: Tensor) -> Tensor:
    return torch.view_as_complex(parts if parts.numel() else _with_usual_strides(parts))


def _with_usual_strides(empty: Tensor) -> Tensor:
    """An empty tensor, or its gradient, counts as contiguous with strides that are not."""
    return empty.flatten().view(empty.shape)


def allocator(device: torch.device) -> Callable[..., Tensor]:
    """From shape, strides and dtype to an empty tensor, several times quicker than torch.empty.

    A GPU must be the current one.
    """
    guards: Any = torch._C._dynamo.guards
    return guards._empty_strided_cuda if device.type == "cuda" else guards._empty_strided_cpu


def conv2d_without_tf32(
    x: Tensor, weight: Tensor, stride: tuple[int, int], padding: tuple[int, int]
) -> Tensor:
    """Unlike a change to the global flag, this leaves other threads alone."""
    if RELEASE < (2, 13) and (x.is_meta or under_tracing_mode()):
        # The private function then needs real values and sizes.
        return torch.conv2d(x, weight, None, stride, padding)
    cudnn = torch.backends.cudnn
    deterministic = cudnn.deterministic or torch.are_deterministic_algorithms_enabled()
    flags = (cudnn.benchmark, deterministic, cudnn.enabled, False)
    return torch._convolution(x, weight, None, stride, padding, (1, 1), False, (0, 0), 1, *flags)


@contextlib.contextmanager
def exact_onednn() -> Iterator[None]:
    """Keeps oneDNN's convolutions in float32. Older releases have no setting that lowers them."""
    settings = getattr(torch.backends.mkldnn, "conv", None)
    if settings is None or (chosen := settings.fp32_precision) in ("none", "ieee"):
        yield
        return
    settings.fp32_precision = "ieee"
    try:
        yield
    finally:
        # The getter reports an inherited value as if it had been set here.
        settings.fp32_precision = "none"
        if settings.fp32_precision != chosen:
            settings.fp32_precision = chosen


@mark_constant
def matmul_is_reduced(device_type: str) -> bool:
    """Whether a product of float32 matrices may round them to TF32 or bfloat16."""
    if RELEASE < (2, 9):
        return torch.get_float32_matmul_precision() != "highest"
    settings = torch.backends.cuda if device_type == "cuda" else torch.backends.mkldnn
    return settings.matmul.fp32_precision not in ("none", "ieee")


def sharded_like(whole: Tensor, sharded: Any) -> Tensor:
    """A tensor that every rank has, placed as a DTensor is. After 2.6, no rank need send it."""
    from torch.distributed.tensor import distribute_tensor

    options: dict[str, Any] = {"src_data_rank": None} if RELEASE >= (2, 7) else {}
    return distribute_tensor(whole, sharded.device_mesh, sharded.placements, **options)


def default_process_store() -> Any:
    """The key-value store behind torch.distributed's default group."""
    return torch.distributed.distributed_c10d._get_default_store()


def is_starting_process() -> bool:
    """Whether this is a spawned process that is still running its parent's main script."""
    return getattr(multiprocessing.current_process(), "_inheriting", False)


def formula_of(size: Any) -> Any:
    """A symbolic size as a SymPy formula."""
    return size.node.expr


def example_value(size: Any) -> int:
    """What a symbolic size is in the example that is being exported."""
    return int(size.node.hint)


def assume(condition: bool) -> None:
    """Tells an export a fact about its sizes, which the program then checks when it runs."""
    torch._check(condition)


def declared_size(size: Any) -> Any:
    """A symbolic size as a SymPy formula of the user's named `Dim`s, or None if one has no name."""
    import sympy

    environment, formula = size.node.shape_env, size.node.expr
    for symbol in formula.free_symbols:
        sources = environment.var_to_sources.get(symbol, ())
        if not sources:
            return None
        # In older releases, this is a method.
        source = sources[0].name() if callable(sources[0].name) else sources[0].name
        name = environment.source_name_to_debug_name.get(source)
        if name is None:
            return None
        # A derived Dim is named by its formula, such as "4*h".
        words = "".join(c if c.isalnum() or c == "_" else " " for c in name).split()
        dims = {w: sympy.Symbol(w, integer=True, positive=True) for w in words if w.isidentifier()}
        formula = formula.subs(symbol, sympy.sympify(name, dims))
    return formula


def must_stay_dynamic(size: Any) -> bool:
    """False for a symbolic size that an export may fix, as `Dim.AUTO` allows."""
    symbols = size.node.expr.free_symbols
    for tracked in size.node.shape_env.tracked_fakes or ():
        constraints = getattr(tracked.symbolic_context, "constraint_sizes", None) or ()
        for length, constraint in zip(
            getattr(tracked.fake, "shape", ()), constraints, strict=False
        ):
            if constraint and isinstance(length, torch.SymInt) and length.node.expr in symbols:
                return True
    return False
