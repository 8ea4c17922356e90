"""Constants that compiled code takes from the cache, rather than making them at every step."""

from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

from ..._torch.modes import Mode, current_mode
from ...backends.constants import cached_tensors
from .registration import OperationSettings, Operator

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_functions: dict[str, Callable[..., Any]] = {}
# The operator takes an empty tensor (for the dtype and device), the function's name and integers.
_OPERATOR = Operator("constant")


def cached_tensors_when_compiled(
    function: Callable[Parameters, Result],
) -> Callable[Parameters, Result]:
    """Like `cached_tensors`, but compiled code also takes the tensors from the cache.

    The function takes integers, a dtype and a device, and returns a tuple of tensors.
    """
    name, cached = f"{function.__module__}.{function.__name__}", cached_tensors(function)
    _functions[name] = cached

    def call(*args: Any) -> Any:
        if current_mode() not in (Mode.COMPILE, Mode.GRAPH):
            return cached(*args)  # type: ignore[call-arg]
        *numbers, dtype, device = args
        return tuple(_OPERATOR([torch.empty(0, dtype=dtype, device=device)], (name,), numbers))

    return call  # type: ignore[return-value]


def _copies_from_cache(
    inputs: Sequence[Tensor], settings: OperationSettings, numbers: Sequence[int]
) -> list[Tensor]:
    """Return copies of the cached tensors, since compiled code may reuse a result's memory."""
    found = _functions[settings[0]](*numbers, inputs[0].dtype, inputs[0].device)
    return [tensor.clone(memory_format=torch.contiguous_format) for tensor in found]


_OPERATOR.register(real=_copies_from_cache, fake=_copies_from_cache)
