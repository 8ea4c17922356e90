"""Transforms that filter and decimate spectra. A run of levels shares one forward FFT."""

from __future__ import annotations

from typing import Any

from torch import Tensor

from .. import filters
from .._cache import cached_for_compiler
from .._torch import Shape
from .._torch.modes import is_portable
from ..filters._named import Wavelet, WaveletLike, filters_from_label, label
from ..ops.common.linear import LinearOp
from ..ops.common.magnitude import magnitude
from ..ops.spectral import SPECTRAL
from ..ops.spectral.mirrored import MIRRORED_SPECTRAL
from ..plans.bands import BandTable, table_of_responses
from ..plans.responses import name_of
from ..transforms.base import Bands, LevelOutput, Transform
from ..transforms.recording import exportable


class SpectralTransform(Transform):
    """A transform that filters by FFT. A subclass gives `_kind`, each level's `Split.kind`."""

    @property
    def _operation(self) -> LinearOp:
        return MIRRORED_SPECTRAL if self.symmetric else SPECTRAL

    def _set_wavelet(self, wavelet: WaveletLike) -> None:
        self.wavelet = _name_for_operators(wavelet)

    def _kind(self, level: int) -> str:
        raise NotImplementedError

    def band_table(self, inverse: bool = False) -> BandTable:
        kinds = self._kind(0), self._kind(1)
        return table_of_responses(self.wavelet, self.axes, *kinds, self.symmetric)

    def exportable(self, x: Tensor, levels: int) -> Tensor:
        return exportable(x, self.axes, None) if levels else x

    def magnitudes(self, x: Tensor, levels: int) -> list[Tensor]:
        if not levels:
            return []
        # Without the lowpass, which would cost an inverse FFT.
        *settings, _ = self._settings(0, (True,) * levels, False)
        bands = self._operation.analyse(x, *settings, (False, *[True] * levels))
        return [magnitude(band) for band in bands]

    def _measure(
        self, x: Tensor, first: int, wanted: tuple[bool, ...], output: LevelOutput
    ) -> tuple[Tensor, list[Tensor]]:
        if output != "norms" or self.symmetric or (self.axes == 2 and is_portable()):
            return super()._measure(x, first, wanted, output)
        # By Parseval's identity, the bands need no inverse FFT.
        lowpass, spectra = self._analyse(x, first, wanted, as_spectra=True)
        return lowpass, [self._norms(spectrum) for spectrum in spectra]

    def _analyse(
        self, x: Tensor, first: int, wanted: tuple[bool, ...], as_spectra: bool = False
    ) -> tuple[Tensor, list[Tensor]]:
        lowpass, *bands = self._operation.analyse(x, *self._settings(first, wanted, as_spectra))
        return lowpass, bands

    def _synthesise(
        self, lowpass: Tensor, bands: Bands, first: int, size: Shape, adjoint: bool = False
    ) -> Tensor:
        # The transform keeps energy, so its inverse is its adjoint.
        settings = self._settings(first, tuple([band is not None for band in bands]), False)
        outputs = [lowpass, *[h for h in bands if h is not None]]
        return self._operation.synthesise(outputs, size, *settings)

    def _settings(self, first: int, wanted: tuple[bool, ...], as_spectra: bool) -> tuple[Any, ...]:
        kinds = tuple([self._kind(first + k) for k in range(len(wanted))])
        return self.wavelet, self.axes, kinds, as_spectra, (True, *wanted)


@cached_for_compiler
def found_wavelet(wavelet: WaveletLike) -> Wavelet:
    """`filters.wavelet`, which also takes the label that an origin has for unnamed filters."""
    return filters.wavelet(
        filters_from_label(wavelet) if isinstance(wavelet, str) and "#" in wavelet else wavelet
    )


@cached_for_compiler
def wavelet_label(wavelet: WaveletLike) -> str:
    return label(found_wavelet(wavelet))


@cached_for_compiler
def _name_for_operators(wavelet: WaveletLike) -> str:
    return name_of(found_wavelet(wavelet))
