"""Calls csrc/filterbank/transform.h, with stages that filter by FFTs. It takes images only."""

import functools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ...._cache import cached
from ...._torch import Shape
from ....backends import native
from ....backends.native import buffer, empty, signal_buffer
from ....backends.precision import precision_of
from ....plans.plan import Plan, level_plan_without_taps, pruned
from ..plans import with_responses


def analyse(x: Tensor, *settings: Any) -> list[Tensor]:
    wavelet, _, kinds, _, wanted = settings
    plan = _plan(kinds, wanted)
    outputs = [empty(shape, x) for shape in plan.output_shapes(x.shape)]
    compiled = _compiled(native.kernels(x.dtype), plan, wavelet, x.shape[-2:], x.dtype)
    compiled.run(signal_buffer(x, 2), [*map(buffer, outputs)], False, native.threads())
    return outputs


def synthesise(outputs: Sequence[Tensor], size: Shape, *settings: Any) -> Tensor:
    wavelet, _, kinds, _, wanted = settings
    plan = _plan(kinds, wanted)
    x = empty((*plan.leading_shape(outputs[0].shape), *size), outputs[0])
    compiled = _compiled(native.kernels(x.dtype), plan, wavelet, size, x.dtype)
    compiled.run(buffer(x), [*map(buffer, outputs)], True, native.threads())
    return x


@cached
def _plan(kinds: tuple[str, ...], wanted: tuple[bool, ...]) -> Plan:
    levels = [level_plan_without_taps(kind, "symmetric") for kind in kinds]
    return pruned(functools.reduce(Plan.then, levels), wanted)


@cached
def _compiled(kernels: Any, plan: Plan, wavelet: str, size: Shape, dtype: torch.dtype) -> Any:
    return with_responses(kernels, plan, wavelet, size, precision_of(dtype))
