"""Chooses the backend for a call."""

import contextlib
import contextvars
import os
from collections.abc import Iterator, Sequence
from typing import Protocol

import torch
from torch import Tensor

from . import conv, native
from .plan import Plan, Shape
from .triton import guarded, launch

_VARIABLE = "DTCWT_TORCH_BACKEND"
_NAMES = ("auto", "torch", "native", "triton")
_WHY_MISSING = {
    "native": "dtcwt-torch was installed without a working C++17 compiler; add one and reinstall",
    "triton": "it needs the triton package, and a GPU or TRITON_INTERPRET=1",
}
_chosen: contextvars.ContextVar[str | None] = contextvars.ContextVar("backend", default=None)


class Backend(Protocol):
    def analyse(self, plan: Plan, x: Tensor) -> list[Tensor]:
        """The plan's outputs: fresh, contiguous tensors."""

    def synthesise(self, plan: Plan, outputs: Sequence[Tensor], size: Shape) -> Tensor:
        """The exact adjoint of `analyse` for a signal of this size."""


def available_backends() -> list[str]:
    """The names of the backends that work here.

    Example:
        >>> "torch" in available_backends()
        True
    """
    triton = launch.installed() and (launch.interpreting() or torch.cuda.is_available())
    return ["torch", *["native"] * bool(native.builds()), *["triton"] * triton]


@contextlib.contextmanager
def backend(name: str) -> Iterator[None]:
    """Runs this thread's transforms on one backend, whatever `DTCWT_TORCH_BACKEND` says.

    Args:
        name: "auto", "torch" (convolutions, on any device), "native" (C++, on the CPU) or "triton".

    Raises:
        RuntimeError: If that backend is not available.

    Example:
        >>> import torch, dtcwt_torch as dt
        >>> with dt.backend("torch"):
        ...     pyramid = dt.DTCWT1d()(torch.zeros(64))
    """
    token = _chosen.set(_checked(name, "the backend"))
    try:
        yield
    finally:
        _chosen.reset(token)


def choose(x: Tensor) -> Backend:
    name = _chosen_name()
    if name == "torch" or x.is_meta:
        return conv
    if name == "auto":
        if x.is_cuda and launch.installed():
            return guarded
        return native if x.is_cpu and native.builds() else conv
    if name == "native" and x.is_cpu:
        return native
    if name == "triton" and (x.is_cuda or (x.is_cpu and launch.interpreting())):
        return launch
    raise RuntimeError(
        f"the {name} backend cannot run on {x.device}; move the input, or use 'auto'"
    )


def cpu_runs_native() -> bool:
    return _chosen_name() in ("auto", "native") and bool(native.builds())


def reads_half_precision(chosen: Backend) -> bool:
    return chosen is not conv


def _chosen_name() -> str:
    return _chosen.get() or _checked(os.environ.get(_VARIABLE) or "auto", _VARIABLE)


def _checked(name: object, source: str) -> str:
    if name == "auto":
        return "auto"
    if not isinstance(name, str) or name.lower() not in _NAMES:
        raise ValueError(f"{source} must be one of {', '.join(_NAMES)}; got {name!r}")
    name = name.lower()
    if name not in ("auto", *available_backends()):
        raise RuntimeError(
            f"the {name} backend is not available: {_WHY_MISSING[name]}. "
            f"These work here: auto, {', '.join(available_backends())}."
        )
    return name
