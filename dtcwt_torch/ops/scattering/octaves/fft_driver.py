"""The FFTs around the C++ and Triton kernels, which only pick each band's frequencies.

Analysis is a real FFT, the kernel, and an inverse FFT of each group. No FFT is normalised, which on
a GPU would be another pass. The weights carry the scale.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ...._torch import Shape
from ...._torch.private import untracked_view
from ....backends.constants import cached_tensors
from ...common.fft import fft_for_kernels
from .wavelets import groups, responses


class Group(NamedTuple):
    """Bands of one length. Each keeps a run of frequencies, which may wrap round.

    Attributes:
        starts: (bands,), the first frequency of each. It is float64, which every kernel reads.
        weights: (bands, length, 2), the complex response at each frequency that is kept.
    """

    starts: Tensor
    weights: Tensor


# Maps a real FFT (planes, total / 2 + 1, 2) and the total length to each group's spectra.
Picker = Callable[[Tensor, Sequence[Group], int], list[Tensor]]
# Maps each group's spectra to the real FFT of the adjoint.
Placer = Callable[[Sequence[Tensor], Sequence[Group], int], Tensor]


def analyse(
    pick: Picker, x: Tensor, levels: int, per_octave: int, wanted: tuple[bool, ...]
) -> list[Tensor]:
    *leading, total = x.shape
    each = _groups(levels, per_octave, total, wanted, x.dtype, x.device)
    spectra = pick(torch.view_as_real(torch.fft.rfft(x.reshape(-1, total))), each, total)
    return [
        untracked_view(
            fft_for_kernels(torch.fft.ifftn, spectra.pop(0), [-1], "forward"),
            (*leading, *group.weights.shape),
        )
        for group in each
    ]


def synthesise(
    place: Placer,
    outputs: Sequence[Tensor],
    total: int,
    levels: int,
    per_octave: int,
    wanted: tuple[bool, ...],
) -> Tensor:
    first = outputs[0]
    each = _groups(levels, per_octave, total, wanted, first.dtype, first.device)
    spectra = [
        fft_for_kernels(torch.fft.fftn, y.reshape(-1, *y.shape[-3:]), [-1], "backward")
        for y in outputs
    ]
    half = torch.view_as_complex(place(spectra, each, total))
    del spectra
    x = torch.fft.irfft(half, total, norm="forward")
    return untracked_view(x.contiguous(), (*first.shape[:-3], total))


@cached_tensors
def _groups(
    levels: int,
    per_octave: int,
    total: int,
    wanted: tuple[bool, ...],
    dtype: torch.dtype,
    device: torch.device,
) -> list[Group]:
    frequencies, weights = responses(levels, per_octave, total, torch.float64, device)
    shapes: list[Shape] = [(bands, total // stride) for stride, bands in groups(levels, per_octave)]
    counts = [bands * count for bands, count in shapes]
    each = zip(frequencies.split(counts), weights.split(counts), shapes, wanted, strict=True)
    return [
        Group(
            own[:: shape[1]].double(),
            (weight / (total * shape[1]) ** 0.5).view(*shape, 2).to(dtype),
        )
        for own, weight, shape, is_wanted in each
        if is_wanted
    ]
