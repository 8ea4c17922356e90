"""A run of levels that filter and decimate spectra, as the frequency-domain transforms do.

Whatever levels lie before it, a band is the signal filtered along each axis and decimated. So its
spectrum is Y[k] = sum over r of H[k + r n] X[k + r n], along each axis, for a band of n samples.

The signal is (..., *size). The outputs are the lowpass and each level's bands, as in the filter
bank. The settings are:

    wavelet: Its name, from `responses.name_of`.
    axes: 1 or 2.
    kinds: The `Split.kind` of each level.
    as_spectra: Whether the bands are left as their spectra.
    wanted: Whether the lowpass, and then each level, is an output.
"""

from typing import Any

from ..._torch import Shape
from ...plans.sizes import fft_flops
from ...plans.subbands import BAND_COUNTS
from ..common.linear import LinearOp
from . import cpu, reference, triton
from .folds import band_size


def _shapes(
    shape: Shape, _: str, axes: int, kinds: tuple[str, ...], __: bool, wanted: tuple[bool, ...]
) -> list[Shape]:
    leading, size, slots = shape[:-axes], shape[-axes:], [BAND_COUNTS[axes]] * (axes > 1)
    shapes = [(*leading, *[2 * n for n in band_size(size, kinds)])]
    shapes += [(*leading, *slots, *band_size(size, kinds[: j + 1]), 2) for j in range(len(kinds))]
    return [each for each, is_wanted in zip(shapes, wanted, strict=True) if is_wanted]


def _flops(shape: Shape, wavelet: str, axes: int, *settings: Any) -> int:
    """About an FFT of the signal, and as many again as its outputs have complex values."""
    return (1 + 2 ** (axes - 1)) * fft_flops(shape, axes)


SPECTRAL = LinearOp(
    ("spectral_analyse", "spectral_synthesise"),
    axes=lambda wavelet, axes, *_: axes,
    shapes=_shapes,
    flops=_flops,
    reference=reference,
    native=cpu,
    triton=triton,
)
