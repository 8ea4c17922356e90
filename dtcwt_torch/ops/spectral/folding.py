"""The FFTs around the C++ and Triton kernels, which only filter and fold spectra.

Analysis is a real FFT, the kernel, and an inverse FFT of each output. No FFT is normalised, which
on a GPU would be another pass. The responses carry the scale.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ..._torch import Shape
from ..._torch.private import untracked_view
from ..common.fft import fft_for_kernels
from .folds import Fold, folds

# Maps a real FFT (planes, rows, columns, 2) and the signal's size to each fold's spectra.
Folder = Callable[[Tensor, Sequence[Fold], Shape], list[Tensor]]
# Maps each fold's spectra to the real FFT of the adjoint.
Unfolder = Callable[[Sequence[Tensor], Sequence[Fold], Shape], Tensor]


def analyse(fold_by: Folder, x: Tensor, *settings: Any) -> list[Tensor]:
    wavelet, axes, kinds, as_spectra, wanted = settings
    leading, size, last = x.shape[:-axes], tuple(x.shape[-axes:]), list(range(-axes, 0))
    each = folds(wavelet, kinds, as_spectra, wanted, size, x)
    # Torch 2.6's MKL refuses an expanded batch.
    half = torch.view_as_real(torch.fft.rfftn(x.contiguous(), dim=last))
    spectra = fold_by(half.reshape(-1, *(1, *half.shape[-axes - 1 :])[-3:]), each, size)
    del half
    outputs = []
    for fold in each:
        y = spectra.pop(0)
        if fold.is_lowpass:
            shape = (*leading, *[2 * n for n in fold.size])
            y = fft_for_kernels(torch.fft.ifftn, y.flatten(1, 2), last, "forward")
        else:
            bands = [len(fold.choices)] if len(fold.choices) > 1 else []
            shape = (*leading, *bands, *fold.size, 2)
            y = y if as_spectra else fft_for_kernels(torch.fft.ifftn, y, last, "forward")
        outputs.append(untracked_view(y, shape))
    return outputs


def synthesise(
    unfold_by: Unfolder, outputs: Sequence[Tensor], size: Shape, *settings: Any
) -> Tensor:
    wavelet, axes, kinds, as_spectra, wanted = settings
    # Bands have an axis for their parts, and in 2D one for the bands.
    leading, last = outputs[0].shape[: -axes if wanted[0] else -2 * axes], list(range(-axes, 0))
    each, spectra = folds(wavelet, kinds, as_spectra, wanted, size, outputs[0]), []
    for fold, y in zip(each, outputs, strict=True):
        y = y.reshape(shape := fold.shape(math.prod(leading)))
        if fold.is_lowpass:
            y = fft_for_kernels(torch.fft.fftn, y.flatten(1, 2), last, "backward").view(shape)
        elif not as_spectra:
            y = fft_for_kernels(torch.fft.fftn, y, last, "backward")
        spectra.append(y)
    half = unfold_by(spectra, each, size).view(*leading, *size[:-1], -1, 2)
    del spectra
    x = torch.fft.irfftn(torch.view_as_complex(half), size, last, "forward")
    return untracked_view(x.contiguous(), x.shape)
