"""What the rest of the package needs to know about torch's tracers."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import torch

from . import private

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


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
