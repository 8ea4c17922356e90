"""A run of frequency-domain levels with their filters composed, for the kernels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._cache import cached
from ..._torch import Shape
from ...backends.constants import cached_tensors
from ...filters._taps import Response
from ...plans.responses import Sampler, Split, named
from ...plans.subbands import LOW, bands_in_order


class Fold(NamedTuple):
    """The filters that make one output from the signal's spectrum: a level's bands or the lowpass.

    To *fold* a spectrum is to sum its aliases, which decimates. A 1D signal is a plane of one row.

    The parts of the lowpass are its trees across the plane. In 2D its two "bands" are the lower and
    the upper half of the spectrum down the plane, where its trees interleave.

    Attributes:
        down, across: The responses H along each axis, as (responses, length, 2).
        choices: For each band, the index of its response in `down` and in `across`.
        size: The size of a band, along the signal's own axes.
    """

    down: Tensor
    across: Tensor
    choices: tuple[tuple[int, int], ...]
    size: Shape
    is_lowpass: bool = False

    def shape(self, planes: int) -> Shape:
        """Return the shape of the fold's spectra: (planes, bands, rows, columns, 2)."""
        return planes, len(self.choices), *(1, *self.size)[-2:], 2


def band_size(size: Sequence[int], kinds: tuple[str, ...]) -> Shape:
    """Return the size of a band after these levels.

    Each level halves the size. The first of the run halves it again, unless its kind is "first".
    """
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
    """Return the `Fold` of each wanted output, with the dtype and device of `like`."""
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
    """Return, for each output, the kinds of the levels up to it and whether it is the lowpass."""
    return [(kinds[: j or None], j == 0) for j, is_wanted in enumerate(wanted) if is_wanted]


@cached
def _filters(axes: int) -> tuple[list[list[tuple[int, int]]], tuple[tuple[int, int], ...]]:
    """Return the distinct (branch, side) along each axis, and each band's indices among them."""
    keys = bands_in_order(axes)
    distinct = [sorted({key[axis] for key in keys}) for axis in range(axes)]
    chosen = [(0, *[d.index(k) for d, k in zip(distinct, key, strict=True)]) for key in keys]
    return distinct, tuple([(choice[-2], choice[-1]) for choice in chosen])


@cached_tensors
def _all_responses(
    wavelet: str,
    kinds: tuple[str, ...],
    as_spectra: bool,
    wanted: tuple[bool, ...],
    size: Shape,
    dtype: torch.dtype,
    device: torch.device,
) -> list[list[Tensor]]:
    """Return each output's responses, down and across.

    They are one entry of the cache, which then keeps them all however long the signal is.
    """
    sampler = Sampler(named(wavelet), np.complex128 if dtype == torch.float64 else np.complex64)
    by_axis = [_composed(sampler, kinds, wanted, size, axis) for axis in range(len(size))]
    found = []
    for (own, is_lowpass), *responses in zip(_outputs(kinds, wanted), *by_axis, strict=True):
        # The scale makes the signal's FFT unitary, and the band's inverse FFT if it has one.
        count = 1 if as_spectra and not is_lowpass else math.prod(band_size(size, own))
        down, across = [np.ones((1, 1), complex), *responses][-2:]  # A signal has one row.
        pair = down * (math.prod(size) * count) ** -0.5, across
        found.append([torch.view_as_real(torch.from_numpy(h)).to(dtype).to(device) for h in pair])
    return found


def _composed(
    sampler: Sampler, kinds: tuple[str, ...], wanted: tuple[bool, ...], size: Shape, axis: int
) -> list[Response]:
    """Return each output's responses along one axis: its own filter times the earlier lowpasses."""
    length, is_outer = size[axis], axis < len(size) - 1
    # A signal that is a lowpass has two trees, in its even and odd samples.
    trees: Response | None = _phases(length).astype(sampler.dtype) if kinds[0] == "later" else None
    found: list[Response] = []
    for kind, is_wanted in zip(kinds, wanted[1:], strict=True):
        if is_wanted:
            splits = [Split(kind, *key, is_outer, False) for key in _filters(len(size))[0][axis]]
            found.append(np.empty((len(splits), size[axis]), sampler.dtype))
            for split, band in zip(splits, found[-1], strict=True):
                own = sampler.by_tree(split, length) * split.scale()
                own[1:] *= 1j * split.side
                _after(trees, own).sum(0, out=band)
        split = Split(kind, LOW, 0, False, False)
        trees = _after(trees, sampler.by_tree(split, length) * split.scale())
        length = length if kind == "first" else length // 2
    assert trees is not None
    if not wanted[0]:
        return found
    if len(trees) == 1:  # One real tree, whose even and odd samples stand for two.
        trees = _after(trees, _phases(length))
    return [_interleaving(trees, length // 2) if is_outer else trees[:1] + 1j * trees[1:], *found]


def _after(earlier: Response | None, responses: Response) -> Response:
    """Multiply each tree's responses by earlier ones. The later are at a lower rate, so repeat."""
    if earlier is None:
        return responses
    repeats = earlier.reshape(len(earlier), -1, responses.shape[1])
    return (repeats * responses[:, None]).reshape(-1, earlier.shape[1])


def _interleaving(trees: Response, count: int) -> Response:
    """Return the responses for the lower and upper half of two interleaved trees' spectrum.

    Each tree has `count` samples.
    """
    delayed = trees[1] * np.exp(-1j * np.pi * (np.arange(trees.shape[1]) % count) / count)
    return np.stack([trees[0] + delayed, trees[0] - delayed]) / 2


def _phases(length: int) -> Response:
    """Return the responses that, once folded, give the even and the odd samples of a signal."""
    advance = np.exp(2j * np.pi * np.arange(length) / length)
    return np.array([np.ones(length), advance], complex) * 0.5**0.5
