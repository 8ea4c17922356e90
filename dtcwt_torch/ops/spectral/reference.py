"""The levels in plain torch, one after another. A run of them shares one FFT of the signal."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._torch import Shape
from ...backends.constants import cached_tensors
from ...plans.responses import Sampler, Split, named
from ...plans.subbands import LOW, BandKey, bands_in_order
from ..common.fft import fft, fft_of_real, ifft, ifft_to_real, mix
from . import exported
from .folds import band_size


def analyse(x: Tensor, *settings: Any) -> list[Tensor]:
    if exported.suits(x.shape, *settings):
        return exported.analyse(x, "periodic", *settings)
    wavelet, axes, kinds, as_spectra, wanted = settings
    spectrum, bands = _to_spectrum(x, axes, _trees_before(kinds[0])), []
    for kind, is_wanted in zip(kinds, wanted[1:], strict=True):
        keys = [((LOW, 0),) * axes, *(bands_in_order(axes) if is_wanted else ())]
        spectrum, *each = _split(spectrum, keys, wavelet, kind)
        if is_wanted:
            level = torch.stack(each, -axes - 2) if axes > 1 else each[0]
            bands.append(level if as_spectra else ifft(level, list(range(-axes, 0))))
    if not wanted[0]:
        return bands
    return [_to_samples(spectrum, axes, _trees_after(kinds[-1]), ifft_to_real), *bands]


def synthesise(outputs: Sequence[Tensor], size: Shape, *settings: Any) -> Tensor:
    if exported.suits(size, *settings):
        return exported.synthesise(outputs, size, "periodic", *settings)
    wavelet, axes, kinds, as_spectra, wanted = settings
    given, low = list(outputs), ((LOW, 0),) * axes
    # Each level's spectra, by band. Those that are absent count as zeros.
    parts = {low: _to_spectrum(given.pop(0), axes, _trees_after(kinds[-1]))} if wanted[0] else {}
    for level in reversed(range(len(kinds))):
        if wanted[level + 1]:
            spectra = given.pop() if as_spectra else fft(given.pop(), list(range(-axes, 0)))
            each = spectra.unbind(-axes - 2) if axes > 1 else (spectra,)
            parts |= dict(zip(bands_in_order(axes), each, strict=True))
        if parts:
            source = [2 * n for n in band_size(size, kinds[:level])] if level else size
            parts = {low: _merge(parts, source, wavelet, kinds[level])}
    # The bands gave one side of the spectrum each, and the real part brings the other.
    return _to_samples(parts[low], axes, _trees_before(kinds[0]), lambda *a: ifft(*a)[..., 0])


def _trees_before(kind: str) -> int:
    """Return how many trees are interleaved in a level's input."""
    return 2 if kind == "later" else 1


def _trees_after(kind: str) -> int:
    return 2 if kind in ("first", "later") else 1


def _split(spectrum: Tensor, keys: Sequence[BandKey], wavelet: str, kind: str) -> list[Tensor]:
    """Apply one level to a spectrum, and return the spectra of the bands that `keys` names."""
    parts: dict[BandKey, Tensor] = {(): spectrum}
    # The last axis goes first, so that bands which agree along it share that work.
    for axis in range(-1, -len(keys[0]) - 1, -1):
        for key in keys:
            if key[axis:] not in parts:
                split = Split(kind, *key[axis], outer=axis != -1, adjoint=False)
                length = int(spectrum.shape[axis - 1])
                matrix = _weights(wavelet, split, length, spectrum.dtype, spectrum.device)
                parts[key[axis:]] = mix(parts[key[axis:][1:]], matrix, axis)
    return [parts[key] for key in keys]


def _merge(parts: dict[BandKey, Tensor], size: Sequence[int], wavelet: str, kind: str) -> Tensor:
    """The adjoint of `_split`."""
    for axis in range(-len(size), 0):
        merged: dict[BandKey, Tensor] = {}
        for key, part in parts.items():
            split = Split(kind, *key[axis], outer=axis != -1, adjoint=True)
            term = mix(
                part, _weights(wavelet, split, int(size[axis]), part.dtype, part.device), axis
            )
            merged[key[1:]] = merged[key[1:]] + term if key[1:] in merged else term
        parts = merged
    return parts[()]


def _to_spectrum(x: Tensor, axes: int, trees: int) -> Tensor:
    """Return the spectra of x's interleaved trees, laid end to end along each axis."""
    shape = x.shape
    for axis in range(-axes, 0):
        x = x.unflatten(axis, (shape[axis] // trees, trees)).transpose(axis - 1, axis)
    return fft_of_real(x, list(range(1 - 2 * axes, 0, 2))).reshape(*shape, 2)


def _to_samples(
    spectrum: Tensor, axes: int, trees: int, inverse: Callable[[Tensor, list[int]], Tensor]
) -> Tensor:
    """The reverse of `_to_spectrum`."""
    shape, within = spectrum.shape[:-1], list(range(1 - 2 * axes, 0, 2))
    apart = [k for n in shape[-axes:] for k in (trees, n // trees)]
    x = inverse(spectrum.reshape(*shape[:-axes], *apart, 2), within)
    for axis in within:
        x = x.transpose(axis - 1, axis)
    return x.reshape(shape).contiguous()


@cached_tensors
def _weights(
    wavelet: str, split: Split, length: int, dtype: torch.dtype, device: torch.device
) -> Tensor:
    """Return the (outputs, inputs, frequencies, 2) weights of a split."""
    matrix = Sampler(named(wavelet)).matrix(split, length)
    parts = torch.from_numpy(np.stack([matrix.real, matrix.imag], -1))
    return parts.to(dtype).contiguous().to(device)
