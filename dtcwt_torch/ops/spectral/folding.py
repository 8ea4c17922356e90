"""A frequency-domain transform as one real FFT, one fused pass, and an inverse FFT for each level.

Whatever levels lie before it, a band is the signal filtered along each axis and decimated. So its
spectrum is Y[k] = sum over r of H[k + r n] X[k + r n], along each axis, for a band of n samples.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..._torch import Shape
from ..._torch.private import untracked_view
from ..autograd import Gradients
from ..fused import Kernel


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

    def shape(self, planes: int) -> Shape:
        """Of its spectra."""
        return planes, len(self.choices), *(1, *self.size)[-2:], 2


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
        self, inputs: Sequence[Tensor], gradients: Gradients, needed: Sequence[bool]
    ) -> Gradients:
        if not self.adjoint:
            return [self._merge(gradients)]
        assert gradients[0] is not None
        return self._split(gradients[0])

    def fold(self, half: Tensor) -> list[Tensor]:
        """From a real FFT (planes, rows, columns, 2) to each fold's (planes, bands, ...)."""
        raise NotImplementedError

    def unfold(self, given: Sequence[tuple[Fold, Tensor]]) -> Tensor:
        """The real FFT of the adjoint of `fold`, for the folds that are given."""
        raise NotImplementedError

    def _split(self, x: Tensor) -> list[Tensor]:
        half = torch.view_as_real(torch.fft.rfftn(x, dim=self.axes, norm="ortho"))
        spectra = self.fold(half.reshape(-1, *(1, *half.shape[-len(self.size) - 1 :])[-3:]))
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
            planes, bands, rows, columns, _ = shape = fold.shape(math.prod(self.leading))
            if k == 0:
                output = output.reshape(planes, rows, bands, columns, 2).transpose(1, 2)
            output = output.reshape(shape)
            is_spectrum = k > 0 and self.as_spectra
            given.append(
                (fold, output if is_spectrum else self._transformed(torch.fft.fftn, output))
            )
        half = self.unfold(given).view(*self.leading, *self.size[:-1], -1, 2)
        del given
        x = torch.fft.irfftn(torch.view_as_complex(half), self.size, self.axes, "ortho")
        return untracked_view(x.contiguous(), x.shape)

    def _transformed(self, function: Callable[..., Tensor], parts: Tensor) -> Tensor:
        parts = parts.contiguous()
        parts = parts.clone() if parts.storage_offset() % 2 else parts
        result = function(torch.view_as_complex(parts), dim=self.axes, norm="ortho")
        return torch.view_as_real(result).contiguous()
