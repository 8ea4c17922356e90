"""The CWT on the CPU: the reference's steps, on few enough signals at a time to stay in cache.

The FFTs are torch's, and csrc/ops/continuous.h writes the coefficients.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..._torch import Shape
from ..._torch.private import untracked_view
from ...backends import native
from ...backends.native import buffer, empty
from ..common.cosine import idct
from .reference import cosines_of, doubled_cosines, rings_of
from .tables import GROUP, tables

# Complex values in the spectra of one step.
_VALUES_AT_A_TIME = 2**17


@torch.no_grad()
def analyse(x: Tensor, *settings: Any) -> list[Tensor]:
    _, _, centres, stride, _ = settings
    length, count = x.shape[-1], len(centres)
    cosines = doubled_cosines(x.reshape(-1, length))
    constants = tables(settings, length, cosines.dtype, x.device)
    bands = empty((len(cosines), count, *constants.signs.shape), x)
    unwind, threads = native.kernels(bands.dtype).unwind_rings, native.threads()
    for group, weights in enumerate(constants.weights):
        step = _signals_at_a_time(weights, constants.sources)
        for k, chunk in enumerate(cosines.split(step)):
            rings = buffer(rings_of(chunk, weights, constants))
            unwind(rings, buffer(bands), k * step, group * GROUP, length, stride, threads)
    return [untracked_view(bands, (*x.shape[:-1], *bands.shape[1:]))]


@torch.no_grad()
def synthesise(outputs: Sequence[Tensor], size: Shape, *settings: Any) -> Tensor:
    (given,), (length,) = outputs, size
    bands = given.reshape(-1, *given.shape[-3:])
    constants = tables(settings, length, bands.dtype, bands.device)
    cosines = bands.new_zeros(len(bands), length)
    for weights, group in zip(constants.weights, bands.split(GROUP, 1), strict=True):
        step = _signals_at_a_time(weights, constants.sources)
        for chunk, total in zip(group.split(step), cosines.split(step), strict=True):
            total[:, : weights.shape[1]] += cosines_of(chunk, weights, constants)
    return untracked_view(idct(cosines).contiguous(), (*given.shape[:-3], length))


def _signals_at_a_time(weights: Tensor, sources: Tensor) -> int:
    return max(_VALUES_AT_A_TIME // (len(weights) * max(weights.shape[1], len(sources))), 1)
