"""A frequency-domain transform as one real FFT, one native pass, and an inverse FFT for each level.

Whatever levels lie before it, a band is the signal filtered along each axis and decimated. So its
spectrum is Y[k] = sum over r of H[k + r n] X[k + r n], along each axis, for a band of n samples.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .._torch_private import untracked_view
from . import native
from .fused import Gradients, Kernel
from .native import buffer, empty
from .plan import Shape


class Fold(NamedTuple):
    """The bands of one level, or the lowpass. A 1D signal is a plane of one row.

    The lowpass is one band for each tree down the plane, whose parts are the trees across it.

    Attributes:
        down, across: The responses H along each axis, as (responses, length, 2).
        choices: Which of each a band takes.
        size: Of a band, along the signal's own axes.
    """

    down: Tensor
    across: Tensor
    choices: tuple[tuple[int, int], ...]
    size: Shape


class FoldingKernel(Kernel):
    """From a signal to its lowpass and bands, in the order of `folds`, or the adjoint.

    With `as_spectra`, the bands are left as their spectra.
    """

    linear = True

    def __init__(self, folds: Sequence[Fold], size: Shape, adjoint: bool, as_spectra: bool) -> None:
        self.folds, self.size, self.adjoint, self.as_spectra = folds, size, adjoint, as_spectra
        self.axes = list(range(-len(size), 0))
        self.leading: Shape = ()

    def forward(self, inputs: Sequence[Tensor], needed: Sequence[bool]) -> Sequence[Tensor]:
        self.leading = tuple(inputs[0].shape[: -len(self.size)])
        return [self._merge(inputs)] if self.adjoint else self._split(inputs[0])

    def backward(
        self, inputs: Callable[[], Sequence[Tensor]], gradients: Gradients, needed: Sequence[bool]
    ) -> Gradients:
        if not self.adjoint:
            return [self._merge(gradients)]
        assert gradients[0] is not None
        return self._split(gradients[0])

    def _split(self, x: Tensor) -> list[Tensor]:
        half = torch.view_as_real(torch.fft.rfftn(x, dim=self.axes, norm="ortho"))
        spectra = [empty(self._shape(fold), x) for fold in self.folds]
        self._run(half, list(zip(self.folds, spectra, strict=True)), adjoint=False)
        del half
        trees = self._transformed(torch.fft.ifftn, spectra.pop(0)).transpose(1, 2).contiguous()
        outputs = [untracked_view(trees, (*self.leading, *[2 * n for n in self.folds[0].size]))]
        for fold in self.folds[1:]:
            bands = spectra.pop(0)
            bands = bands if self.as_spectra else self._transformed(torch.fft.ifftn, bands)
            slots = [len(fold.choices)] * (len(fold.choices) > 1)
            outputs.append(untracked_view(bands, (*self.leading, *slots, *fold.size, 2)))
        return outputs

    def _merge(self, outputs: Gradients) -> Tensor:
        given = []
        for k, (fold, output) in enumerate(zip(self.folds, outputs, strict=True)):
            if output is None:
                continue
            planes, bands, rows, columns, _ = shape = self._shape(fold)
            if k == 0:
                output = output.reshape(planes, rows, bands, columns, 2).transpose(1, 2)
            output = output.reshape(shape)
            is_spectrum = k > 0 and self.as_spectra
            given.append(
                (fold, output if is_spectrum else self._transformed(torch.fft.fftn, output))
            )
        half = empty((*self.leading, *self.size[:-1], self.size[-1] // 2 + 1, 2), given[0][1])
        self._run(half, given, adjoint=True)
        del given
        x = torch.fft.irfftn(torch.view_as_complex(half), self.size, self.axes, "ortho")
        return untracked_view(x.contiguous(), x.shape)

    def _shape(self, fold: Fold) -> Shape:
        return torch.Size(self.leading).numel(), len(fold.choices), *(1, *fold.size)[-2:], 2

    def _transformed(self, function: Callable[..., Tensor], parts: Tensor) -> Tensor:
        parts = parts.contiguous()
        parts = parts.clone() if parts.storage_offset() % 2 else parts
        result = function(torch.view_as_complex(parts), dim=self.axes, norm="ortho")
        return torch.view_as_real(result).contiguous()

    def _run(self, half: Tensor, spectra: list[tuple[Fold, Tensor]], adjoint: bool) -> None:
        height, width = (1, *self.size)[-2:]
        native.kernels(half.dtype).fold_spectra(
            buffer(half.reshape(-1, height, width // 2 + 1, 2)),
            width,
            [(buffer(f.down), buffer(f.across), f.choices, buffer(bands)) for f, bands in spectra],
            adjoint,
            native.threads(),
        )
