"""Finds out whether torch is running eagerly, tracing, compiling or exporting."""

import contextlib
import enum
from collections.abc import Iterator

import torch
from torch.autograd import forward_ad
from torch.compiler import is_compiling

from .private import RELEASE, is_jit_tracing

_is_functorch_active = torch._C._are_functorch_transforms_active
_count_dispatch_modes = torch._C._len_torch_dispatch_stack
_is_included = torch._C._dispatch_tls_is_dispatch_key_included
_PRE_DISPATCH = torch._C.DispatchKey.PreDispatch
_GRAPH_MODES = list(torch._C._TorchDispatchModeKey.__members__.values())


class Mode(enum.Enum):
    """How torch is running the code. If several hold, `current_mode` gives the last listed."""

    EAGER = "ordinary Python, with or without autograd"
    WATCHED = "a dispatch mode, such as a FLOP counter, sees each operator"
    TRANSFORMED = "torch.func or forward-mode differentiation is at work"
    GRAPH = "make_fx or a compiler's later pass records operators, perhaps on fake tensors"
    TRACE = "torch.jit.trace is recording"
    COMPILE = "torch.compile is reading the Python code"
    EXPORT = "torch.export is recording"


# In these modes, tensors may have no values, and sizes may be symbolic.
RECORDING = (Mode.GRAPH, Mode.TRACE, Mode.COMPILE, Mode.EXPORT)
# A member of an enum is slow to look up, and this is the answer in every eager call.
_EAGER = Mode.EAGER
_keeping_blocks = 0  # How many `keep_kernels` blocks are open.


def current_mode() -> Mode:
    if is_compiling():
        if _is_exporting():
            return Mode.EXPORT
        return Mode.COMPILE if torch.compiler.is_dynamo_compiling() else Mode.GRAPH
    if is_jit_tracing():
        return Mode.TRACE
    if _is_included(_PRE_DISPATCH):
        return Mode.GRAPH
    is_watched = _count_dispatch_modes()
    if is_watched and any(torch._C._get_dispatch_mode(key) for key in _GRAPH_MODES):
        return Mode.GRAPH
    if _is_functorch_active() or forward_ad._current_level >= 0:
        return Mode.TRANSFORMED
    return Mode.WATCHED if is_watched else _EAGER


@contextlib.contextmanager
def keep_kernels() -> Iterator[None]:
    """Makes `torch.export` keep this package's operators, in place of plain torch ones.

    The program then runs at eager speed, with AOTInductor too, but only in a process that has
    imported `dtcwt_torch`. Later releases go on loading it. It cannot be converted to ONNX.

    Like `torch.export` itself, this acts on every thread.

    Example:
        >>> import dtcwt_torch as dt
        >>> with dt.keep_kernels():
        ...     program = torch.export.export(dt.Scattering2d(), (torch.rand(2, 3, 32, 32),))
        >>> "dtcwt_torch.scattering" in str(program)
        True
    """
    global _keeping_blocks
    _keeping_blocks += 1
    try:
        yield
    finally:
        _keeping_blocks -= 1


def keeps_kernels() -> bool:
    """Whether an export is recording, and should keep our operators."""
    return _keeping_blocks > 0 and current_mode() is Mode.EXPORT


def is_portable() -> bool:
    """Whether what is being recorded must run without this package, perhaps as ONNX."""
    how = current_mode()
    return how is Mode.TRACE or (how is Mode.EXPORT and not _keeping_blocks)


def is_transformed() -> bool:
    """Whether `Mode.TRANSFORMED` holds, even if a graph is being recorded around it."""
    return _is_functorch_active() or forward_ad._current_level >= 0


def _is_exporting() -> bool:
    """Whether torch.export is recording.

    torch 2.6 lacks `torch.compiler.is_exporting`, and in older releases that have it, it is true in
    any compiled code.
    """
    if RELEASE >= (2, 13):
        return torch.compiler.is_exporting()
    if RELEASE >= (2, 7):
        return torch.compiler._is_exporting_flag
    return torch.compiler._is_compiling_flag  # Only an export sets it.
