"""The triton backend: runs a plan with one launch for each stage."""

import contextlib
import functools
import importlib.util
import math
import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .. import conv
from ..memory import dense
from ..plan import Plan, Shape
from ..precision import widened
from .recipes import Recipe, recipe, targets

BLOCK = 128
# Longer strips read fewer rows twice, and shorter ones give a small input enough threads.
_SHORTEST_STRIP, _LONGEST_STRIP, _ENOUGH_THREADS = 4, 32, 2**15
# Offsets reach a few times the number of values.
_MOST_FOR_32_BITS = 2**28


class Variant(NamedTuple):
    """Everything that picks the binary for a stage."""

    recipe: Recipe
    adjoint: bool
    dtype: torch.dtype
    padded: bool
    wide: bool

    def constants(self) -> tuple[Any, ...]:
        import triton.language as tl

        return (*self.recipe, self.padded, BLOCK, tl.int64 if self.wide else tl.int32)

    def options(self, amd: bool) -> dict[str, int]:
        # Left to itself, ptxas spills a little of float64 to fit more threads.
        roomy = self.dtype == torch.float64 and not amd
        return {"num_warps": 4} | ({"maxnreg": 255} if roomy else {})

    def kernel(self) -> Any:
        from . import kernels

        return kernels.synthesis if self.adjoint else kernels.analysis


@functools.cache
def installed() -> bool:
    return importlib.util.find_spec("triton") is not None


def interpreting() -> bool:
    return os.environ.get("TRITON_INTERPRET") == "1"


def analyse(plan: Plan, x: Tensor) -> list[Tensor]:
    if plan.axes == 3:
        return conv.analyse(plan, widened(x))
    return run(plan, [x], x.shape, variants(plan, x.shape, x.dtype, adjoint=False))


def synthesise(plan: Plan, outputs: Sequence[Tensor], size: Shape) -> Tensor:
    if plan.axes == 3:
        return conv.synthesise(plan, outputs, size)
    shape = (*plan.leading_shape(outputs[0].shape), *size)
    return run(plan, outputs, shape, variants(plan, shape, outputs[0].dtype, adjoint=True))[0]


def variants(plan: Plan, shape: Shape, dtype: torch.dtype, adjoint: bool) -> list[Variant]:
    """For each stage, for a signal of this shape."""
    sizes, found = plan.sizes(shape[-plan.axes :]), []
    wide = max(math.prod(s) for s in (shape, *plan.output_shapes(shape))) > _MOST_FOR_32_BITS
    for index, stage in enumerate(plan.stages):
        padded = any(
            n % bank.stride for n, bank in zip(sizes[stage.source], stage.banks, strict=True)
        )
        read = dtype if stage.source == 0 else torch.promote_types(dtype, torch.float32)
        found.append(Variant(recipe(plan, index, adjoint), adjoint, read, padded, wide))
    return found


def run(plan: Plan, inputs: Sequence[Tensor], shape: Shape, chosen: list[Variant]) -> list[Tensor]:
    """The outputs from the signal, which has this shape, or the adjoint."""
    adjoint, like = chosen[0].adjoint, inputs[0]
    leading, sizes = shape[: -plan.axes], plan.sizes(shape[-plan.axes :])
    shapes = {k: (*leading, *size) for k, size in sizes.items()}
    shapes |= dict(zip(plan.outputs, plan.output_shapes(shape), strict=True))
    given, results = (plan.outputs, (0,)) if adjoint else ((0,), plan.outputs)
    arrays = {k: _aligned(tensor) for k, tensor in zip(given, inputs, strict=True)}
    for k, tensor in arrays.items():  # The kernels check no bounds.
        if (tensor.shape, tensor.dtype, tensor.device) != (shapes[k], like.dtype, like.device):
            raise ValueError(
                f"the plan needs {like.dtype} {shapes[k]} on {like.device} as array {k}"
            )
    precision = torch.promote_types(like.dtype, torch.float32)
    steps = list(zip(plan.stages, chosen, strict=True))
    # Triton launches on the current stream of the current device.
    with torch.cuda.device(like.device) if like.is_cuda else contextlib.nullcontext():
        for stage, variant in reversed(steps) if adjoint else steps:
            places = targets(stage)
            for k in [stage.source] if adjoint else places:
                if k not in arrays:
                    arrays[k] = like.new_empty(shapes[k], dtype=precision)
            size = (1, *sizes[stage.source])[-2:]
            _launch(
                variant, arrays[stage.source], [arrays[k] for k in places], math.prod(leading), size
            )
            for spent in (
                [s.target for s in stage.subbands if not s.slots] if adjoint else [stage.source]
            ):
                del arrays[spent]
    return [arrays[k] for k in results]


def strip_rows(planes: int, rows: int, columns: int) -> int:
    most = min(max(planes * rows * columns // _ENOUGH_THREADS, _SHORTEST_STRIP), _LONGEST_STRIP)
    return -(-rows // -(-rows // most))


def _launch(
    variant: Variant, signal: Tensor, arrays: list[Tensor], planes: int, size: Shape
) -> None:
    rows, columns = (
        -(-n // stride) for n, stride in zip(size, variant.recipe.strides, strict=True)
    )
    strip = strip_rows(planes, rows, columns)
    threads = planes * -(-rows // strip) * columns
    if threads:
        launcher = variant.kernel()[(-(-threads // BLOCK),)]
        launcher(
            signal,
            tuple(arrays),
            threads,
            *size,
            rows,
            columns,
            strip,
            *variant.constants(),
            **variant.options(bool(torch.version.hip)),
        )


def _aligned(x: Tensor) -> Tensor:
    """Triton would compile another binary, which has not been checked, for an odd address."""
    x = dense(x)
    return x.clone() if x.data_ptr() % 16 else x
