"""The octaves' bands in plain torch."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.constants import cached_tensors
from ....backends.precision import widened
from ...common.fft import fft, fft_of_real, ifft, picked, product
from ...common.indexing import added_at
from .wavelets import groups, responses

_responses = cached_tensors(responses)


def analyse(x: Tensor, levels: int, per_octave: int, wanted: tuple[bool, ...]) -> list[Tensor]:
    x = widened(x)
    total = int(x.shape[-1])
    spectra = picked(
        fft_of_real(x, [-1]), *_responses(levels, per_octave, total, x.dtype, x.device)
    )
    shapes = [(bands, total // stride) for stride, bands in groups(levels, per_octave)]
    each = zip(spectra.split([bands * n for bands, n in shapes], -2), shapes, wanted, strict=True)
    return [ifft(y.reshape(*x.shape[:-1], *shape, 2), [-1]) for y, shape, w in each if w]


def synthesise(
    outputs: Sequence[Tensor], size: Shape, levels: int, per_octave: int, wanted: tuple[bool, ...]
) -> Tensor:
    first, length = outputs[0], int(size[0])
    frequencies, weights = _responses(levels, per_octave, length, first.dtype, first.device)
    counts = [bands * (length // stride) for stride, bands in groups(levels, per_octave)]
    spectrum, given = first.new_zeros(*first.shape[:-3], length, 2), iter(outputs)
    for own, weight, w in zip(
        frequencies.split(counts), weights.split(counts), wanted, strict=True
    ):
        if w:
            conjugate = torch.stack([weight[:, 0], -weight[:, 1]], -1)
            terms = product(fft(next(given), [-1]).flatten(-3, -2), conjugate)
            spectrum = added_at(spectrum, -2, own, terms)
    return ifft(spectrum, [-1])[..., 0].contiguous()
