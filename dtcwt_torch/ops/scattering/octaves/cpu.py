"""The octaves' bands on the CPU. It calls csrc/ops/octaves.h, between torch's FFTs."""

from collections.abc import Sequence

from torch import Tensor

from ...._torch import Shape
from ....backends import native
from ....backends.native import buffer, empty
from ....backends.precision import widened
from . import fft_driver
from .fft_driver import Group


def analyse(x: Tensor, levels: int, per_octave: int, wanted: tuple[bool, ...]) -> list[Tensor]:
    return fft_driver.analyse(_pick, widened(x), levels, per_octave, wanted)


def synthesise(
    outputs: Sequence[Tensor], size: Shape, levels: int, per_octave: int, wanted: tuple[bool, ...]
) -> Tensor:
    return fft_driver.synthesise(_place, outputs, size[0], levels, per_octave, wanted)


def _pick(half: Tensor, groups: Sequence[Group], total: int) -> list[Tensor]:
    spectra = [empty((len(half), *group.weights.shape), half) for group in groups]
    _run(half, spectra, groups, total, adjoint=False)
    return spectra


def _place(spectra: Sequence[Tensor], groups: Sequence[Group], total: int) -> Tensor:
    half = empty((len(spectra[0]), total // 2 + 1, 2), spectra[0])
    _run(half, spectra, groups, total, adjoint=True)
    return half


def _run(
    half: Tensor, spectra: Sequence[Tensor], groups: Sequence[Group], total: int, adjoint: bool
) -> None:
    each = [(*map(buffer, group), buffer(own)) for group, own in zip(groups, spectra, strict=True)]
    native.kernels(half.dtype).pick_frequencies(
        buffer(half), total, each, adjoint, native.threads()
    )
