"""Transforms that filter and decimate spectra. A run of levels shares one forward FFT."""

from __future__ import annotations

from collections.abc import Callable

import torch
from torch import Tensor

from .. import filters
from .._torch import Shape
from ..backends.cache import static
from ..filters._named import Wavelet, WaveletLike, label, labelled
from ..ops.fft import fft, fft_of_real, ifft, ifft_to_real, mix
from ..ops.filterbank.subbands import LOW, BandKey, bands_in_order
from ..ops.fused import fused
from ..ops.spectral.folding import Fold
from ..ops.spectral.folds import folds
from ..ops.spectral.responses import Split, name_for_compiled_code, named_wavelet, weights
from ..ops.table import fused_kernels
from ..transforms.base import Bands, LevelOutput, Transform
from ..transforms.recording import exportable


class SpectralTransform(Transform):
    """A family gives `_kind`, the `Split.kind` of each level, and how many trees it interleaves."""

    trees: int

    def _use(self, wavelet: WaveletLike) -> None:
        compiling = torch.compiler.is_dynamo_compiling()
        self.wavelet = _compiled_name(wavelet) if compiling else found_wavelet(wavelet)

    def _kind(self, level: int) -> str:
        raise NotImplementedError

    def exportable(self, x: Tensor, levels: int) -> Tensor:
        return exportable(x, self.axes, None) if levels else x

    def _measure(
        self, x: Tensor, first: int, wanted: tuple[bool, ...], output: LevelOutput, bias: float
    ) -> tuple[Tensor, list[Tensor]]:
        if output != "norms":
            return super()._measure(x, first, wanted, output, bias)
        # By Parseval's identity, the bands need no inverse FFT.
        lowpass, spectra = self._analyse(x, first, wanted, as_spectra=True)
        return lowpass, [self._norms(spectrum) for spectrum in spectra]

    def _analyse(
        self, x: Tensor, first: int, wanted: tuple[bool, ...], as_spectra: bool = False
    ) -> tuple[Tensor, list[Tensor]]:
        def spelling(x: Tensor) -> list[Tensor]:
            low, bands = self._split(x, first, wanted)
            if not as_spectra:
                bands = [ifft(spectrum, list(range(-self.axes, 0))) for spectrum in bands]
            return [self._to_samples(low, self.trees, ifft_to_real), *bands]

        if kernels := fused_kernels(x):
            size = tuple(x.shape[-self.axes :])
            kernel = kernels.folding(self._folds(first, wanted, size, x), size, False, as_spectra)
            lowpass, *bands = fused(kernel, spelling, x)
        else:
            lowpass, *bands = spelling(x)
        return lowpass, bands

    def _synthesise(
        self, lowpass: Tensor, bands: Bands, first: int, size: Shape, adjoint: bool = False
    ) -> Tensor:
        # The transform keeps energy, so its inverse is its adjoint.
        present = [band for band in bands if band is not None]
        kernels = fused_kernels(lowpass, *present)
        if kernels is None:
            return self._spelled_synthesis(lowpass, bands, first, size)
        wanted = tuple([band is not None for band in bands])

        def spelling(lowpass: Tensor, *present: Tensor) -> list[Tensor]:
            each = iter(present)
            bands = [next(each) if is_present else None for is_present in wanted]
            return [self._spelled_synthesis(lowpass, bands, first, size)]

        kernel = kernels.folding(self._folds(first, wanted, size, lowpass), size, True, False)
        return fused(kernel, spelling, lowpass, *present)[0]

    def _folds(self, first: int, wanted: tuple[bool, ...], size: Shape, like: Tensor) -> list[Fold]:
        kinds = tuple([self._kind(first + k) for k in range(len(wanted))])
        return folds(named_wavelet(self.wavelet), kinds, wanted, size, like)

    def _spelled_synthesis(self, lowpass: Tensor, bands: Bands, first: int, size: Shape) -> Tensor:
        spectrum = self._to_spectrum(lowpass, self.trees)
        # The first level of a dual tree does not shorten the lowpass.
        lag = int(first == 0 and self.trees == 2)
        for k in range(len(bands) - 1, -1, -1):
            parts: dict[BandKey, Tensor] = {((LOW, 0),) * self.axes: spectrum}
            if (band := bands[k]) is not None:
                spectra = fft(band, list(range(-self.axes, 0)))
                each = spectra.unbind(-self.axes - 2) if self.bands > 1 else (spectra,)
                parts.update(dict(zip(_keys(self.axes), each, strict=True)))
            spectrum = self._merge(parts, first + k, [n // 2 ** max(k - lag, 0) for n in size])
        # The bands gave one side of the spectrum each, and the real part brings the other.
        return self._to_samples(spectrum, self.trees if first else 1, _real_part_of_ifft)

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
                for key in keys:
                    if key[axis:] not in parts:
                        split = self._split_of(level, key, axis, adjoint=False)
                        matrix = weights(self.wavelet, split, spectrum.shape[axis - 1], spectrum)
                        parts[key[axis:]] = mix(parts[key[axis:][1:]], matrix, axis)
            spectrum = parts[keys[0]]
            if is_wanted:
                each = [parts[key] for key in keys[1:]]
                bands.append(torch.stack(each, -self.axes - 2) if self.bands > 1 else each[0])
        return spectrum, bands

    def _merge(self, parts: dict[BandKey, Tensor], level: int, size: list[int]) -> Tensor:
        """The adjoint of one level of `_split`."""
        for axis in range(-self.axes, 0):
            merged: dict[BandKey, Tensor] = {}
            for key, part in parts.items():
                split = self._split_of(level, key, axis, adjoint=True)
                term = mix(part, weights(self.wavelet, split, size[axis], part), axis)
                merged[key[1:]] = merged[key[1:]] + term if key[1:] in merged else term
            parts = merged
        return parts[()]

    def _split_of(self, level: int, key: BandKey, axis: int, adjoint: bool) -> Split:
        return Split(self._kind(level), key[axis][0], key[axis][1], axis != -1, adjoint)

    def _to_spectrum(self, x: Tensor, trees: int) -> Tensor:
        """From interleaved trees to their spectra, end to end along each axis."""
        shape = x.shape
        for axis in range(-self.axes, 0):
            x = x.unflatten(axis, (shape[axis] // trees, trees)).transpose(axis - 1, axis)
        return fft_of_real(x, list(range(1 - 2 * self.axes, 0, 2))).reshape(*shape, 2)

    def _to_samples(
        self, spectrum: Tensor, trees: int, inverse: Callable[[Tensor, list[int]], Tensor]
    ) -> Tensor:
        """The reverse of `_to_spectrum`."""
        shape, within = spectrum.shape[:-1], list(range(1 - 2 * self.axes, 0, 2))
        apart = [k for n in shape[-self.axes :] for k in (trees, n // trees)]
        x = inverse(spectrum.reshape(*shape[: -self.axes], *apart, 2), within)
        for axis in within:
            x = x.transpose(axis - 1, axis)
        return x.reshape(shape).contiguous()


def _real_part_of_ifft(spectrum: Tensor, axes: list[int]) -> Tensor:
    return ifft(spectrum, axes)[..., 0]


_keys = static(bands_in_order)


@static
def found_wavelet(wavelet: WaveletLike) -> Wavelet:
    """It also takes the label that a pyramid's origin has for filters with no name."""
    return filters.wavelet(
        labelled(wavelet) if isinstance(wavelet, str) and "#" in wavelet else wavelet
    )


@static
def wavelet_label(wavelet: WaveletLike) -> str:
    return label(found_wavelet(wavelet))


@static
def _compiled_name(wavelet: WaveletLike) -> str:
    return name_for_compiled_code(found_wavelet(wavelet))
