"""The output shapes and FLOP count of a run of frequency-domain levels, with either border."""

from typing import Any

from ..._torch import Shape
from ...plans.sizes import fft_flops
from ...plans.subbands import BAND_COUNTS
from .folds import band_size


def output_shapes(
    shape: Shape, _: str, axes: int, kinds: tuple[str, ...], __: bool, wanted: tuple[bool, ...]
) -> list[Shape]:
    leading, size, slots = shape[:-axes], shape[-axes:], [BAND_COUNTS[axes]] if axes > 1 else []
    shapes = [(*leading, *[2 * n for n in band_size(size, kinds)])]
    shapes += [(*leading, *slots, *band_size(size, kinds[: j + 1]), 2) for j in range(len(kinds))]
    return [each for each, is_wanted in zip(shapes, wanted, strict=True) if is_wanted]


def flops(shape: Shape, wavelet: str, axes: int, *settings: Any) -> int:
    """Estimate the work as one FFT of the signal, plus 2^(axes - 1) more for the outputs."""
    return (1 + 2 ** (axes - 1)) * fft_flops(shape, axes)
