"""A run of frequency-domain levels with their filters composed, for the kernels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._torch import Shape
from ...backends.cache import cached
from ...backends.constants import constant
from ...filters._named import Wavelet
from ...filters._taps import Response
from ..filterbank.subbands import LOW, bands_in_order
from .responses import Split, matrix_of, named


class Fold(NamedTuple):
    """The bands of one level, or the lowpass. A 1D signal is a plane of one row.

    The parts of the lowpass are its trees across the plane. In 2D its two "bands" are the lower and
    the upper half of the spectrum down the plane, where its trees interleave.

    Attributes:
        down, across: The responses H along each axis, as (responses, length, 2).
        choices: Which of each a band takes.
        size: Of a band, along the signal's own axes.
    """

    down: Tensor
    across: Tensor
    choices: tuple[tuple[int, int], ...]
    size: Shape
    is_lowpass: bool = False

    def shape(self, planes: int) -> Shape:
        """Of its spectra."""
        return planes, len(self.choices), *(1, *self.size)[-2:], 2


def band_size(size: Sequence[int], kinds: tuple[str, ...]) -> Shape:
    """A level halves the size, and the first of a run halves it again unless it makes the trees."""
    stride = 2 ** len(kinds) * (1 if kinds[0] == "first" else 2)
    return tuple([n // stride for n in size])


def folds(
    wavelet: str,
    kinds: tuple[str, ...],
    as_spectra: bool,
    wanted: tuple[bool, ...],
    size: Shape,
    like: Tensor,
) -> list[Fold]:
    """Of each output."""
    responses = _all_responses(wavelet, kinds, as_spectra, wanted, size, like.dtype, like.device)
    found = []
    for (own, is_lowpass), (down, across) in zip(_outputs(kinds, wanted), responses, strict=True):
        trees = tuple([(tree, 0) for tree in range(len(down))])
        choices = trees if is_lowpass else _filters(len(size))[1]
        found.append(Fold(down, across, choices, band_size(size, own), is_lowpass))
    return found


def _outputs(
    kinds: tuple[str, ...], wanted: tuple[bool, ...]
) -> list[tuple[tuple[str, ...], bool]]:
    """The kinds of the levels that lead to each, and whether it is the lowpass."""
    return [(kinds[: j or None], j == 0) for j, is_wanted in enumerate(wanted) if is_wanted]


@cached
def _filters(axes: int) -> tuple[list[list[tuple[int, int]]], tuple[tuple[int, int], ...]]:
    """The distinct (branch, side) along each axis, and each band's (down, across) among them."""
    keys = bands_in_order(axes)
    distinct = [sorted({key[axis] for key in keys}) for axis in range(axes)]
    chosen = [(0, *[d.index(k) for d, k in zip(distinct, key, strict=True)]) for key in keys]
    return distinct, tuple([(choice[-2], choice[-1]) for choice in chosen])


@constant
def _all_responses(
    wavelet: str,
    kinds: tuple[str, ...],
    as_spectra: bool,
    wanted: tuple[bool, ...],
    size: Shape,
    dtype: torch.dtype,
    device: torch.device,
) -> list[list[Tensor]]:
    """As one entry of the cache, which then keeps them all however long the signal is."""
    each = (
        _responses(named(wavelet), *output, as_spectra, size) for output in _outputs(kinds, wanted)
    )
    return [[h.to(dtype).to(device) for h in pair] for pair in each]


def _responses(
    wavelet: Wavelet, kinds: tuple[str, ...], is_lowpass: bool, as_spectra: bool, size: Shape
) -> list[Tensor]:
    found = [np.ones((1, 1), complex)]  # Down a signal of one row.
    counts = band_size(size, kinds)
    for axis, length in enumerate(size):
        outer = axis < len(size) - 1
        if is_lowpass:
            trees = _composed(wavelet, kinds, Split(kinds[-1], LOW, 0, outer, False), length)
            found.append(_interleaving(trees, counts[0]) if outer else trees[:1] + 1j * trees[1:])
        else:
            splits = [Split(kinds[-1], *key, outer, False) for key in _filters(len(size))[0][axis]]
            found.append(np.concatenate([_composed(wavelet, kinds, s, length) for s in splits]))
    # What makes the signal's FFT unitary, and the band's if it has one.
    found[-1] /= math.sqrt(
        math.prod(size) * (1 if as_spectra and not is_lowpass else math.prod(counts))
    )
    return [torch.from_numpy(np.stack([h.real, h.imag], -1)) for h in found[-2:]]


def _interleaving(trees: Response, count: int) -> Response:
    """From the responses of two trees of so many samples, to those of each half of a spectrum."""
    delayed = trees[1] * np.exp(-1j * np.pi * (np.arange(trees.shape[1]) % count) / count)
    return np.stack([trees[0] + delayed, trees[0] - delayed]) / 2


def _composed(wavelet: Wavelet, kinds: tuple[str, ...], last: Split, length: int) -> Response:
    """A split after the lowpasses before it: one response for a band, or one for each tree."""
    matrices = []
    for split in [*[Split(kind, LOW, 0, False, False) for kind in kinds[:-1]], last]:
        matrices.append(matrix_of(wavelet, split, length))
        length = matrices[-1].shape[0] * matrices[-1].shape[2]
    outputs, _, count = matrices[-1].shape
    if outputs == 1 and not last.side:  # One real tree, whose even and odd samples stand for two.
        responses = _phases(count)
    else:
        responses = np.repeat(np.eye(outputs, dtype=complex), count, axis=1)
    for matrix in reversed(matrices):
        by_output = responses.reshape(len(responses), len(matrix), -1)
        responses = np.einsum("ork,tok->trk", matrix, by_output).reshape(len(responses), -1)
    if kinds[0] != "later":
        return responses
    # The signal is a lowpass, and the splits take the spectra of its even and odd samples.
    by_tree = np.tile(responses.reshape(len(responses), 2, -1), 2)
    return (by_tree * _phases(by_tree.shape[-1])).sum(1)


def _phases(length: int) -> Response:
    """The responses that, folded, give the even and the odd samples of a signal."""
    advance = np.exp(2j * np.pi * np.arange(length) / length)
    return np.array([np.ones(length), advance], complex) * 0.5**0.5
