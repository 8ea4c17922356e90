"""The continuous wavelet transform of a signal with a mirrored border.

If the signal is the sum over k of a[k] cos(w[k] (t + 1/2)), with w[k] = pi k / length, then the
band whose response is H has the coefficients

    c[t] = sum over k of H[k] a[k] exp(j w[k] (t + 1/2)).

The signal is (..., length), and the one output is (..., bands, length / stride, 2), rounded up. The
settings are:

    wavelet, width, centres: The bands, as in `plans/continuous.py`.
    stride: The step between the coefficients that are kept, starting from the first.
    inverts: Whether to use the responses whose adjoint is the inverse.
"""

from typing import Any

from ..._torch import Shape
from ...plans.sizes import fft_flops
from ..common.linear import LinearOp
from . import cpu, reference


def _shapes(
    shape: Shape, wavelet: str, width: float, centres: tuple[float, ...], stride: int, _: bool
) -> list[Shape]:
    return [(*shape[:-1], len(centres), (shape[-1] + stride - 1) // stride, 2)]


def _flops(shape: Shape, *settings: Any) -> int:
    return fft_flops(shape, 1) + fft_flops(_shapes(shape, *settings)[0][:-1], 1)


CONTINUOUS = LinearOp(
    ("continuous_analyse", "continuous_synthesise"),
    axes=lambda *_: 1,
    shapes=_shapes,
    flops=_flops,
    reference=reference,
    native=cpu,
)
