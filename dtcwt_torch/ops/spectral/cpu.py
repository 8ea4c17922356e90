"""The frequency-domain levels on the CPU. It calls csrc/ops/spectral.h, between torch's FFTs."""

import functools
from collections.abc import Sequence

from torch import Tensor

from ..._torch import Shape
from ...backends import native
from ...backends.native import buffer, empty
from . import folding
from .folds import Fold


def _fold(half: Tensor, folds: Sequence[Fold], size: Shape) -> list[Tensor]:
    spectra = [empty(fold.shape(len(half)), half) for fold in folds]
    _run(half, spectra, folds, size, adjoint=False)
    return spectra


def _unfold(spectra: Sequence[Tensor], folds: Sequence[Fold], size: Shape) -> Tensor:
    height, width = (1, *size)[-2:]
    half = empty((len(spectra[0]), height, width // 2 + 1, 2), spectra[0])
    _run(half, spectra, folds, size, adjoint=True)
    return half


def _run(
    half: Tensor, spectra: Sequence[Tensor], folds: Sequence[Fold], size: Shape, adjoint: bool
) -> None:
    pairs = zip(folds, spectra, strict=True)
    each = [(buffer(f.down), buffer(f.across), f.choices, buffer(bands)) for f, bands in pairs]
    native.kernels(half.dtype).fold_spectra(buffer(half), size[-1], each, adjoint, native.threads())


analyse = functools.partial(folding.analyse, _fold)
synthesise = functools.partial(folding.synthesise, _unfold)
