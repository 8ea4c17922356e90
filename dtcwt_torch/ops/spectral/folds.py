"""A run of frequency-domain levels with their filters composed, for `kernels/folding.py`."""

import numpy as np
import torch
from torch import Tensor

from ..._torch import Shape
from ...backends.cache import static
from ...backends.constants import constant
from ...filters._named import Wavelet
from ...filters._taps import Response
from ..filterbank.subbands import LOW, bands_in_order
from .folding import Fold
from .responses import Split, matrix_of


def folds(
    wavelet: Wavelet, kinds: tuple[str, ...], wanted: tuple[bool, ...], size: Shape, like: Tensor
) -> list[Fold]:
    """The lowpass's and then each wanted level's, for levels with these `Split.kind`s."""
    lowpass = _fold(wavelet, kinds, True, size, like)
    depths = [level for level, is_wanted in enumerate(wanted, start=1) if is_wanted]
    return [lowpass, *[_fold(wavelet, kinds[:n], False, size, like) for n in depths]]


def _fold(
    wavelet: Wavelet, kinds: tuple[str, ...], is_lowpass: bool, size: Shape, like: Tensor
) -> Fold:
    down, across = _responses(wavelet, kinds, is_lowpass, size, like.dtype, like.device)
    trees = tuple([(tree, 0) for tree in range(len(down))])
    choices = trees if is_lowpass else _filters(len(size))[1]
    # A level halves the size, and the first of a run halves it again unless it makes the trees.
    stride = 2 ** len(kinds) * (1 if kinds[0] == "first" else 2)
    return Fold(down, across, choices, tuple([n // stride for n in size]))


@static
def _filters(axes: int) -> tuple[list[list[tuple[int, int]]], tuple[tuple[int, int], ...]]:
    """The distinct (branch, side) along each axis, and each band's (down, across) among them."""
    keys = bands_in_order(axes)
    distinct = [sorted({key[axis] for key in keys}) for axis in range(axes)]
    chosen = [(0, *[d.index(k) for d, k in zip(distinct, key, strict=True)]) for key in keys]
    return distinct, tuple([(choice[-2], choice[-1]) for choice in chosen])


@constant
def _responses(
    wavelet: Wavelet,
    kinds: tuple[str, ...],
    is_lowpass: bool,
    size: Shape,
    dtype: torch.dtype,
    device: torch.device,
) -> list[Tensor]:
    found = [np.ones((1, 1), complex)]  # Down a signal of one row.
    for axis, length in enumerate(size):
        outer = axis < len(size) - 1
        if is_lowpass:
            trees = _composed(wavelet, kinds, Split(kinds[-1], LOW, 0, outer, False), length)
            found.append(trees if outer else trees[:1] + 1j * trees[1:])
        else:
            splits = [Split(kinds[-1], *key, outer, False) for key in _filters(len(size))[0][axis]]
            found.append(np.concatenate([_composed(wavelet, kinds, s, length) for s in splits]))
    parts = [torch.from_numpy(np.stack([h.real, h.imag], -1)) for h in found[-2:]]
    return [h.to(dtype).to(device) for h in parts]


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
