"""Transforms that filter and decimate spectra. A run of levels shares one forward FFT."""

from collections.abc import Callable

import torch
from torch import Tensor

from .. import filters
from ..filters._named import Wavelet, WaveletLike, label
from ..kernels.plan import Shape
from ..kernels.tracing import static
from .arguments import checked_levels, checked_signal
from .base import Bands, Transform
from .responses import Split, name_for_compiled_code, weights
from .subbands import BAND_COUNTS, LOW, BandKey, bands_in_order


class SpectralTransform(Transform):
    """A family gives `_kind`, the `Split.kind` of each level, and how many trees it interleaves."""

    trees: int

    def _use(self, wavelet: WaveletLike) -> None:
        compiling = torch.compiler.is_dynamo_compiling()
        self.wavelet = _compiled_name(wavelet) if compiling else found_wavelet(wavelet)

    def _kind(self, level: int) -> str:
        raise NotImplementedError

    def energies(self, x: Tensor, levels: int) -> Tensor:
        """By Parseval's identity, with no inverse FFT unless a level needs padding."""
        x, levels = checked_signal(x, self.axes), checked_levels(levels, least=1)
        spectra = []
        for first, end in self._runs(x.shape[-self.axes :], levels, False):
            low, bands = self._split(self._padded(x, first), first, (True,) * (end - first))
            spectra += [torch.view_as_real(band) for band in bands]
            x = self._to_samples(low, self.trees, real_spectrum=True) if end < levels else x
        return self._norms(spectra)

    def _analyse(
        self, x: Tensor, first: int, wanted: tuple[bool, ...]
    ) -> tuple[Tensor, list[Tensor]]:
        low, spectra = self._split(x, first, wanted)
        within = list(range(-self.axes, 0))
        bands = [torch.view_as_real(_fft(torch.fft.ifftn, band, within)) for band in spectra]
        return self._to_samples(low, self.trees, real_spectrum=True), bands

    def _synthesise(self, lowpass: Tensor, bands: Bands, first: int, size: Shape) -> Tensor:
        spectrum, within = self._to_spectrum(lowpass, self.trees), list(range(-self.axes, 0))
        for k in range(len(bands) - 1, -1, -1):
            parts, band = {((LOW, 0),) * self.axes: spectrum}, bands[k]
            if band is not None:
                spectra = _fft(torch.fft.fftn, torch.view_as_complex(band.contiguous()), within)
                each = spectra.unbind(-self.axes - 1) if self.bands > 1 else (spectra,)
                parts |= dict(zip(_keys(self.axes), each, strict=True))
            spectrum = self._merge_level(
                parts, first + k, [n >> max(k - self._lag(first), 0) for n in size]
            )
        return self._to_samples(spectrum, self.trees if first else 1, real_spectrum=False)

    def _lag(self, first: int) -> int:
        """The first level of a dual tree does not shorten the lowpass."""
        return int(first == 0 and self.trees == 2)

    def _split(
        self, x: Tensor, first: int, wanted: tuple[bool, ...]
    ) -> tuple[Tensor, list[Tensor]]:
        """The spectra of the last lowpass and of the wanted bands."""
        spectrum, bands = self._to_spectrum(x, self.trees if first else 1), []
        for level, is_wanted in enumerate(wanted, start=first):
            keys = [((LOW, 0),) * self.axes, *(_keys(self.axes) if is_wanted else ())]
            # The last axis goes first, so that bands which agree along it share that work.
            parts: dict[BandKey, Tensor] = {(): spectrum}
            for axis in range(-1, -self.axes - 1, -1):
                length = spectrum.shape[axis]
                for key in keys:
                    if key[axis:] not in parts:
                        source = parts[key[axis:][1:]]
                        parts[key[axis:]] = _mix(
                            source, self._weights(level, key, axis, length, source), axis
                        )
            spectrum = parts[keys[0]]
            if is_wanted:
                each = [parts[key] for key in keys[1:]]
                bands.append(torch.stack(each, -self.axes - 1) if self.bands > 1 else each[0])
        return spectrum, bands

    def _merge_level(self, parts: dict[BandKey, Tensor], level: int, size: list[int]) -> Tensor:
        """The adjoint of one level of `_split`."""
        for axis in range(-self.axes, 0):
            merged: dict[BandKey, Tensor] = {}
            for key, part in parts.items():
                matrix = self._weights(level, key, axis, size[axis], part).transpose(0, 1).conj()
                term = _mix(part, matrix, axis)
                merged[key[1:]] = merged[key[1:]] + term if key[1:] in merged else term
            parts = merged
        return parts[()]

    def _weights(self, level: int, key: BandKey, axis: int, length: int, like: Tensor) -> Tensor:
        branch, side = key[axis]
        matrix = weights(self.wavelet, Split(self._kind(level), branch, side), length, like)
        # An outer axis gives two bands from the same trees, so each has half their energy.
        return matrix * 0.5**0.5 if side and axis != -1 else matrix

    def _to_spectrum(self, x: Tensor, trees: int) -> Tensor:
        """From interleaved trees to their spectra, end to end along each axis."""
        size = x.shape[-self.axes :]
        for axis in range(-self.axes, 0):
            x = x.unflatten(axis, (size[axis] // trees, trees)).transpose(axis - 1, axis)
        spectra = _fft(torch.fft.fftn, x, list(range(1 - 2 * self.axes, 0, 2)))
        return spectra.reshape(*spectra.shape[: -2 * self.axes], *size)

    def _to_samples(self, spectrum: Tensor, trees: int, real_spectrum: bool) -> Tensor:
        """The reverse of `_to_spectrum`. Of complex samples it keeps the real part."""
        leading, size = spectrum.shape[: -self.axes], spectrum.shape[-self.axes :]
        within = list(range(1 - 2 * self.axes, 0, 2))
        spectra = spectrum.reshape(*leading, *[k for n in size for k in (trees, n // trees)])
        if real_spectrum and spectra.numel() > 0:
            lengths = [n // trees for n in size]
            x = torch.fft.irfftn(spectra[..., : lengths[-1] // 2 + 1], lengths, within, "ortho")
        else:
            x = _fft(torch.fft.ifftn, spectra, within).real
        for axis in within:
            x = x.transpose(axis - 1, axis)
        return x.reshape(*leading, *size).contiguous()


class Fourier(SpectralTransform):
    """The dual tree of Neumann and Steidl."""

    trees = 2

    def __init__(self, axes: int, wavelet: WaveletLike) -> None:
        self.axes, self.bands = axes, BAND_COUNTS[axes]
        self.origin = f"FourierDTCWT{axes}d(wavelet={wavelet_label(wavelet)})"
        self._use(wavelet)

    def _kind(self, level: int) -> str:
        return "later" if level else "first"


def _mix(spectrum: Tensor, matrix: Tensor, axis: int) -> Tensor:
    """Output o at frequency k is the sum over r of matrix[o, r, k] times block r of the axis."""
    _, inputs, count = matrix.shape
    blocks = spectrum.unflatten(axis, (inputs, count)).split(1, axis - 1)
    columns = matrix.reshape(*matrix.shape, *[1] * (-1 - axis)).unbind(1)
    total = blocks[0] * columns[0]
    for block, column in zip(blocks[1:], columns[1:], strict=True):
        total = torch.addcmul(total, block, column)
    return total.flatten(axis - 1, axis)


def _fft(function: Callable[..., Tensor], x: Tensor, axes: list[int]) -> Tensor:
    """Orthonormal, and a real FFT inside for real input. MKL and cuFFT refuse an empty batch."""
    if x.numel() == 0:
        return x * 1j
    return function(x, dim=axes, norm="ortho").contiguous()


found_wavelet: Callable[[WaveletLike], Wavelet] = static(filters.wavelet)
_keys = static(bands_in_order)


@static
def wavelet_label(wavelet: WaveletLike) -> str:
    return label(found_wavelet(wavelet))


@static
def _compiled_name(wavelet: WaveletLike) -> str:
    return name_for_compiled_code(found_wavelet(wavelet))
