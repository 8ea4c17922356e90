"""The bands in plain torch."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...._torch import Shape
from ...._torch.modes import RECORDING, current_mode
from ....backends.constants import constant
from ....backends.precision import widened
from ...common.fft import fft, fft_of_real, ifft, picked, product
from ...common.indexing import added_at, mirrored, selected
from .wavelets import groups, responses

_responses = constant(responses)


def analyse(
    x: Tensor, levels: int, per_octave: int, before: int, total: int, wanted: tuple[bool, ...]
) -> list[Tensor]:
    x = extended(widened(x), before, total)
    total = int(x.shape[-1])
    spectra = picked(
        fft_of_real(x, [-1]), *_responses(levels, per_octave, total, x.dtype, x.device)
    )
    shapes = [(bands, total // stride) for stride, bands in groups(levels, per_octave)]
    each = zip(spectra.split([bands * n for bands, n in shapes], -2), shapes, wanted, strict=True)
    return [ifft(y.reshape(*x.shape[:-1], *shape, 2), [-1]) for y, shape, w in each if w]


def synthesise(
    outputs: Sequence[Tensor],
    size: Shape,
    levels: int,
    per_octave: int,
    before: int,
    total: int,
    wanted: tuple[bool, ...],
) -> Tensor:
    first, length = outputs[0], total or int(size[0])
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
    return folded(ifft(spectrum, [-1])[..., 0], size[0], before, total)


def extended(x: Tensor, before: int, total: int) -> Tensor:
    if not total:
        return x
    index = _border(int(x.shape[-1]), before, total, x.device)
    if current_mode() in RECORDING:
        border = selected(x, -1, index)
    else:  # Several times faster on the CPU.
        border = x.gather(-1, index.expand(*x.shape[:-1], -1))
    return torch.cat([border[..., :before], x, border[..., before:]], -1)


def folded(x: Tensor, length: int, before: int, total: int) -> Tensor:
    """The adjoint of `extended`."""
    inside = x.narrow(-1, before, length).clone(memory_format=torch.contiguous_format)
    if not total:
        return inside
    border = torch.cat([x[..., :before], x[..., before + length :]], -1)
    return added_at(inside, -1, _border(length, before, total, x.device), border)


@constant
def _border(length: int, before: int, total: int, device: torch.device) -> Tensor:
    """The samples that mirror to the places before the signal, and then to those after it."""
    place = torch.arange(-before, total - length - before, device=device)
    return mirrored(torch.where(place < 0, place, place + length), length)
