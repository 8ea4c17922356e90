"""Chooses the backend for a call."""

import contextlib
import contextvars
import os
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from .._torch.private import in_backward_pass
from . import native
from .triton import availability

_VARIABLE = "DTCWT_TORCH_BACKEND"
# To find that a variable is not set, `os.environ` takes a microsecond. The dict behind it does not.
_environment, _ENCODED_VARIABLE = vars(os.environ)["_data"], os.environ.encodekey(_VARIABLE)
_NAMES = ("auto", "torch", "native", "triton")
_TRITON_OR_AUTO = "triton on a GPU"
# The backend that this thread has asked for, and those of the `backend` blocks open in any thread.
requested: contextvars.ContextVar[str | None] = contextvars.ContextVar("backend", default=None)
_open_blocks: list[str] = []


class Backend(NamedTuple):
    """The backend chosen for a call.

    With `self_checks`, each Triton kernel is tried on a small input before it is trusted.
    """

    name: str
    self_checks: bool = False


TORCH, NATIVE = Backend("torch"), Backend("native")
TRITON, CHECKED_TRITON = Backend("triton"), Backend("triton", self_checks=True)


def available_backends() -> list[str]:
    """The names of the backends that work here.

    Example:
        >>> "torch" in available_backends()
        True
    """
    return [name for name in ("torch", "native", "triton") if not _why_missing(name)]


def _why_missing(name: str) -> str | None:
    if name == "native" and not native.builds():
        return "dtcwt-torch was installed without a working C++17 compiler; add one and reinstall"
    if name == "triton" and not availability.has_a_device():
        return "it needs Triton 3.5 or later, and a GPU or TRITON_INTERPRET=1"
    return availability.why_unusable() if name == "triton" else None


@contextlib.contextmanager
def backend(name: str) -> Iterator[None]:
    """Runs this thread's transforms on one backend, whatever `DTCWT_TORCH_BACKEND` says.

    Their backward passes keep to it, on whichever thread autograd runs them.

    Args:
        name: "auto", "torch" (convolutions, on any device), "native" (C++, on the CPU) or "triton".

    Raises:
        RuntimeError: If that backend is not available.

    Example:
        >>> import torch, dtcwt_torch as dt
        >>> with dt.backend("torch"):
        ...     pyramid = dt.DTCWT1d()(torch.zeros(64))
    """
    name = _checked(name, "the backend")
    token = requested.set(name)
    _open_blocks.append(name)
    try:
        yield
    finally:
        _open_blocks.remove(name)
        requested.reset(token)


is_own_work = contextvars.ContextVar("is_own_work", default=False)


@contextlib.contextmanager
def own_work() -> Iterator[None]:
    """Run a block that works on the library's own tensors, which no user can move to a device.

    The tensors are made on the CPU whatever the default device is. If Triton has been asked for,
    CPU tensors use "auto" instead.
    """
    with contextlib.ExitStack() as stack:
        stack.callback(is_own_work.reset, is_own_work.set(True))
        if not torch.empty(0).is_cpu:
            stack.enter_context(torch.device("cpu"))
        if request(torch.empty(0)) == "triton":
            stack.callback(requested.reset, requested.set(_TRITON_OR_AUTO))
        yield


def request(x: Tensor) -> str:
    """Return the name of the backend that the user has asked for, which may be "auto"."""
    if (name := requested.get()) is not None:
        return name
    # On a GPU, a checkpoint's forward pass runs again on a thread of autograd's.
    if _open_blocks and in_backward_pass():
        for name in _open_blocks[::-1]:
            if _runs_on(name, x):
                return name
    name = os.environ.get(_VARIABLE) if _ENCODED_VARIABLE in _environment else None
    return _checked(name, _VARIABLE) if name else "auto"


def choose(x: Tensor, name: str) -> Backend:
    """Return the backend that runs on x when `name` is asked for."""
    if name == "auto":
        if x.is_cpu:
            return NATIVE if native.builds() else TORCH
        return CHECKED_TRITON if x.is_cuda and availability.is_usable(x.device) else TORCH
    if name == "torch" or x.is_meta:
        return TORCH
    if name == _TRITON_OR_AUTO:
        return choose(x, "triton" if x.is_cuda else "auto")
    if not _runs_on(name, x):
        raise RuntimeError(
            f"the {name} backend cannot run on {x.device}; move the input, or use 'auto'"
        )
    if name == "triton" and (shortcoming := availability.why_unusable(x.device)):
        raise RuntimeError(f"the triton backend cannot run: {shortcoming}")
    return NATIVE if name == "native" else TRITON


def _runs_on(name: str, x: Tensor) -> bool:
    if name == "triton":
        return x.is_cuda or (x.is_cpu and availability.interpreting())
    return name != "native" or x.is_cpu


def _checked(name: object, source: str) -> str:
    """Return the name in lower case, or raise if that backend is unknown or unavailable."""
    if name in ("auto", "torch"):
        return str(name)
    if not isinstance(name, str) or name.lower() not in _NAMES:
        raise ValueError(f"{source} must be one of {', '.join(_NAMES)}; got {name!r}")
    name = name.lower()
    if problem := _why_missing(name):
        raise RuntimeError(
            f"the {name} backend is not available: {problem}. "
            f"These work here: auto, {', '.join(available_backends())}."
        )
    return name
