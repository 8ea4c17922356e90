"""The CWT in plain torch, a group of bands at a time. `tables.py` explains the method."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..._torch import Shape
from ...backends.memory import unflattened
from ...backends.precision import widened
from ..common.cosine import dct, idct
from ..common.fft import fft, ifft, paired, picked
from ..common.indexing import with_zeros
from .tables import GROUP, Tables, tables


def analyse(x: Tensor, *settings: Any) -> list[Tensor]:
    cosines = doubled_cosines(x)
    constants = tables(settings, int(x.shape[-1]), cosines.dtype, x.device)
    groups = [
        picked(rings_of(cosines, weights, constants), constants.places)
        for weights in constants.weights
    ]
    return [torch.cat(groups, x.ndim - 1) * constants.signs]


def synthesise(outputs: Sequence[Tensor], size: Shape, *settings: Any) -> Tensor:
    (bands,), length = outputs, int(size[0])
    constants = tables(settings, length, bands.dtype, bands.device)
    terms = [
        cosines_of(group, weights, constants)
        for group, weights in zip(bands.split(GROUP, -3), constants.weights, strict=True)
    ]
    whole = [with_zeros(term, -1, 0, length - int(term.shape[-1])) for term in terms]
    return idct(sum(whole[1:], whole[0]))


def doubled_cosines(x: Tensor) -> Tensor:
    """Return the cosine transform as (..., 1, length, 2): a copy for each part of a weight."""
    cosines = dct(widened(x))
    return paired(cosines, cosines).unsqueeze(x.ndim - 1)


def rings_of(cosines: Tensor, weights: Tensor, constants: Tables) -> Tensor:
    """Return one group's inverse FFTs, from which `places` and `signs` pick the coefficients."""
    passed, count = int(weights.shape[1]), int(constants.sources.shape[0])
    spectra = cosines[..., :passed, :] * weights
    if passed > count:
        spectra = unflattened(spectra, -2, (passed // count, count)).sum(-3)
    elif passed < count:
        spectra = with_zeros(spectra, -2, 0, count - passed)
    return ifft(spectra, [-1])


def cosines_of(bands: Tensor, weights: Tensor, constants: Tables) -> Tensor:
    """Apply one group's adjoint. Return cosine coefficients, up to the last that it passes."""
    passed, count = int(weights.shape[1]), int(constants.sources.shape[0])
    signed = bands * constants.signs
    if bands.shape[-2] < count:
        signed = with_zeros(signed, -2, 0, 1)
    spectra = fft(picked(signed, constants.sources), [-1])
    if passed > count:
        periods = unflattened(weights, 1, (passed // count, count))
        terms = (spectra.unsqueeze(bands.ndim - 2) * periods).flatten(
            bands.ndim - 2, bands.ndim - 1
        )
    else:
        terms = spectra[..., :passed, :] * weights
    real, imaginary = terms.sum(-3).unbind(-1)
    return real + imaginary
