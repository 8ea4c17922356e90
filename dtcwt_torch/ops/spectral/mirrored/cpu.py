"""The mirrored levels on the CPU.

It calls csrc/filterbank/spectral_lines.h for 1D signals, and transform.h for images.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ...._cache import cached
from ...._torch import Shape
from ....backends import Declined, native
from ....backends.native import buffer, empty, shaped, signal_buffer
from ....backends.precision import precision_of, widened
from ....plans.plan import Plan
from ....plans.responses import Sampler, named
from ...common.base import spread
from ..plans import plan_of_levels, with_responses
from ..shapes import output_shapes

# Each vector lane takes one signal, so a few long ones waste lanes. The kernel accepts a length of
# `_LONGEST` for each signal in the batch, counting at most `_LANES` of them.
_LONGEST, _LANES = 2048, 32


def analyse(x: Tensor, *settings: Any) -> list[Tensor]:
    wavelet, axes, kinds, _, wanted = settings
    outputs = [empty(shape, x) for shape in output_shapes(x.shape, *settings)]
    if axes == 1:
        _run_lines(widened(x), outputs, False, *settings)
        return outputs
    plan = plan_of_levels(kinds, wanted, "symmetric")
    compiled = _compiled(native.kernels(x.dtype), plan, wavelet, x.shape[-2:], x.dtype)
    compiled.run(signal_buffer(x, 2), [*map(buffer, outputs)], False, native.threads())
    return outputs


def synthesise(outputs: Sequence[Tensor], size: Shape, *settings: Any) -> Tensor:
    wavelet, axes, kinds, _, wanted = settings
    if axes == 1:
        x = empty((*outputs[0].shape[: -1 if wanted[0] else -2], *size), outputs[0])
        _run_lines(x, outputs, True, *settings)
        return x
    plan = plan_of_levels(kinds, wanted, "symmetric")
    x = empty((*plan.leading_shape(outputs[0].shape), *size), outputs[0])
    compiled = _compiled(native.kernels(x.dtype), plan, wavelet, size, x.dtype)
    compiled.run(buffer(x), [*map(buffer, outputs)], True, native.threads())
    return x


def _run_lines(x: Tensor, outputs: Sequence[Tensor], adjoint: bool, *settings: Any) -> None:
    wavelet, _, kinds, _, wanted = settings
    planes, length = x.shape[:-1].numel(), x.shape[-1]
    if length > _LONGEST * min(planes, _LANES):
        raise Declined("its signals are too long or too few to fill the lanes of a vector")
    rows = spread([shaped(y, planes, -1) for y in outputs], wanted)
    lines = _lines(native.kernels(x.dtype), wavelet, kinds, length, x.dtype)
    lines.run(shaped(x, planes, -1), rows, adjoint, native.threads())


@cached
def _lines(
    kernels: Any, wavelet: str, kinds: tuple[str, ...], length: int, dtype: torch.dtype
) -> Any:
    sampler, levels = Sampler(named(wavelet)), []
    for kind in kinds:
        stride = 2 if kind == "first" else 4
        parts = torch.view_as_real(torch.from_numpy(sampler.mirrored_weights(kind, length)))
        levels.append((stride, length // stride, shaped(parts.to(dtype), 4, 2, -1, 2)))
        length = 2 * length // stride
    return kernels.SpectralLines(levels)


@cached
def _compiled(kernels: Any, plan: Plan, wavelet: str, size: Shape, dtype: torch.dtype) -> Any:
    return with_responses(kernels, plan, wavelet, size, precision_of(dtype))
