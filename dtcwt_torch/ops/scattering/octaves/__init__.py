"""The complex bands of several wavelets to the octave, for the first order of 1D scattering.

A band is the inverse FFT of the frequencies that it keeps, times its response, and so comes out
already decimated. The border is periodic.

The signal is (..., length). There is one output (..., bands, length / stride, 2) for each of
`wavelets.groups`. The settings are the levels, the wavelets to an octave, and which outputs are
wanted.
"""

from typing import Any

from ...._torch import Shape
from ....plans.sizes import fft_flops
from ...common.linear import LinearOp
from . import cpu, reference, triton
from .wavelets import groups


def _shapes(shape: Shape, levels: int, per_octave: int, wanted: tuple[bool, ...]) -> list[Shape]:
    each = zip(groups(levels, per_octave), wanted, strict=True)
    return [(*shape[:-1], n, shape[-1] // stride, 2) for (stride, n), w in each if w]


def _flops(shape: Shape, *settings: Any) -> int:
    return fft_flops(shape, 1) + sum(fft_flops(s[:-1], 1) for s in _shapes(shape, *settings))


OCTAVES = LinearOp(
    ("octaves_analyse", "octaves_synthesise"),
    axes=lambda *_: 1,
    shapes=_shapes,
    flops=_flops,
    reference=reference,
    native=cpu,
    triton=triton,
)
