"""Undecimated levels on the CPU: calls the kernel in csrc/ops/undecimated.h."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from ..._torch import Shape
from ...backends import native
from ...backends.native import buffer, empty
from ...plans.undecimated import UndecimatedLevel, output_shapes, source_shape
from . import runs


def analyse(x: Tensor, *settings: Any) -> list[Tensor]:
    return runs.analyse(_split, x, runs.run_of(*settings))


def synthesise(outputs: Sequence[Tensor], size: Shape, *settings: Any) -> Tensor:
    return runs.synthesise(_merge, outputs, runs.run_of(*settings))


def _split(
    levels: tuple[UndecimatedLevel, ...], source: Tensor, symmetric: bool, transposed: bool
) -> list[Tensor]:
    outputs = [
        empty(shape, source) for shape in output_shapes(levels, len(source), source.shape[2:])
    ]
    _run(levels, [source, *outputs], symmetric, False, transposed)
    return outputs


def _merge(
    levels: tuple[UndecimatedLevel, ...], outputs: list[Tensor], symmetric: bool, transposed: bool
) -> Tensor:
    source = empty(source_shape(levels, len(outputs[0]), outputs[0].shape[2:]), outputs[0])
    _run(levels, [source, *outputs], symmetric, True, transposed)
    return source


def _run(
    levels: tuple[UndecimatedLevel, ...],
    tensors: list[Tensor],
    symmetric: bool,
    merges: bool,
    transposed: bool,
) -> None:
    axes = tensors[0].ndim - 2
    source, lowpass, *bands = [buffer(x if axes == 2 else x.unsqueeze(2)) for x in tensors]
    native.kernels(tensors[0].dtype).undecimated(
        axes, levels, symmetric, source, lowpass, bands, merges, transposed, native.threads()
    )
