"""What the kernels share: a real FFT, a pass that filters and folds, and each output's inverse."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ..._torch import Shape
from ..._torch.private import untracked_view
from .folds import Fold, folds

# From a real FFT (planes, rows, columns, 2) and the signal's size to each fold's spectra.
Folder = Callable[[Tensor, Sequence[Fold], Shape], list[Tensor]]
# From each fold's spectra to the real FFT of the adjoint.
Unfolder = Callable[[Sequence[Tensor], Sequence[Fold], Shape], Tensor]


def analyse(fold_by: Folder, x: Tensor, *settings: Any) -> list[Tensor]:
    wavelet, axes, kinds, as_spectra, wanted = settings
    leading, size, last = x.shape[:-axes], tuple(x.shape[-axes:]), list(range(-axes, 0))
    each = folds(wavelet, kinds, wanted, size, x)
    half = torch.view_as_real(torch.fft.rfftn(x, dim=last, norm="ortho"))
    spectra = fold_by(half.reshape(-1, *(1, *half.shape[-axes - 1 :])[-3:]), each, size)
    del half
    outputs = []
    for fold in each:
        y = spectra.pop(0)
        if fold.is_lowpass:
            trees = _transformed(torch.fft.ifftn, y, last).transpose(1, 2).contiguous()
            outputs.append(untracked_view(trees, (*leading, *[2 * n for n in fold.size])))
        else:
            y = y if as_spectra else _transformed(torch.fft.ifftn, y, last)
            slots = [len(fold.choices)] * (len(fold.choices) > 1)
            outputs.append(untracked_view(y, (*leading, *slots, *fold.size, 2)))
    return outputs


def synthesise(
    unfold_by: Unfolder, outputs: Sequence[Tensor], size: Shape, *settings: Any
) -> Tensor:
    wavelet, axes, kinds, as_spectra, wanted = settings
    # Bands have an axis for their parts, and in 2D one for the bands.
    leading, last = outputs[0].shape[: -axes if wanted[0] else -2 * axes], list(range(-axes, 0))
    each, spectra = folds(wavelet, kinds, wanted, size, outputs[0]), []
    for fold, y in zip(each, outputs, strict=True):
        planes, bands, rows, columns, _ = shape = fold.shape(math.prod(leading))
        if fold.is_lowpass:
            y = y.reshape(planes, rows, bands, columns, 2).transpose(1, 2)
        y, is_spectrum = y.reshape(shape), as_spectra and not fold.is_lowpass
        spectra.append(y if is_spectrum else _transformed(torch.fft.fftn, y, last))
    half = unfold_by(spectra, each, size).view(*leading, *size[:-1], -1, 2)
    del spectra
    x = torch.fft.irfftn(torch.view_as_complex(half), size, last, "ortho")
    return untracked_view(x.contiguous(), x.shape)


def _transformed(function: Callable[..., Tensor], parts: Tensor, axes: list[int]) -> Tensor:
    parts = parts.contiguous()
    parts = parts.clone() if parts.storage_offset() % 2 else parts
    result = function(torch.view_as_complex(parts), dim=axes, norm="ortho")
    return torch.view_as_real(result).contiguous()
