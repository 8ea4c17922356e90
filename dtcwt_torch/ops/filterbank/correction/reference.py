"""The border correction in plain torch, an axis at a time."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...._cache import cached_for_compiler
from ...._torch import Shape
from ....backends.constants import cached_tensors
from ....backends.memory import size_of
from ....backends.precision import exact_matmul, widened
from ....plans.gram import border_correction, independent_borders_length
from ...common.indexing import added_at

_long_length = cached_for_compiler(independent_borders_length)


def analyse(x: Tensor, plans: tuple[str, ...]) -> list[Tensor]:
    size = size_of(x, len(plans))
    y = widened(x).clone(memory_format=torch.contiguous_format)
    for axis, (text, length) in enumerate(zip(plans, size, strict=True), start=x.ndim - len(plans)):
        # Every longer signal has the same matrix.
        shortened = _long_length(text) if length >= _long_length(text) else int(length)
        samples, matrix = _correction(text, shortened, y.dtype, y.device)
        samples = torch.where(samples < 0, samples + length, samples)
        ends = y.index_select(axis, samples).transpose(axis, x.ndim - 1)
        y = added_at(y, axis, samples, exact_matmul(ends, matrix).transpose(axis, x.ndim - 1))
    return [y]


def synthesise(outputs: Sequence[Tensor], size: Shape, plans: tuple[str, ...]) -> Tensor:
    return analyse(outputs[0], plans)[0]


@cached_tensors
def _correction(
    text: str, length: int, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """Return the indices of the samples that change, and the matrix that gives their change."""
    samples, matrix = border_correction(text, length)
    return torch.tensor(samples, device=device), torch.tensor(matrix, dtype=dtype, device=device)
