"""The levels in plain torch, on the signal's cosine transform.

Along an axis of length n, let H and G be the magnitudes of the lowpass and the highpass. Level 1
multiplies the cosine coefficients X by each. A later level rotates pairs of them, for k < n / 2:

    low[k] = H[k] X[k] + G[k] X[k + n / 2]
    high[k] = G[k] X[k] - H[k] X[k + n / 2]
"""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ...._torch import Shape
from ....backends.constants import cached_tensors
from ....backends.memory import reshaped
from ....backends.precision import widened
from ....plans.responses import Sampler, named
from ....plans.subbands import BAND_COUNTS, HIGH, LOW, SLOTS
from ...common.cosine import cosines_to_ring, dct, from_ring, idct, ring_to_cosines, to_ring
from ...filterbank.trees import as_complex_bands, as_interleaved_trees
from .. import exported

Branches = tuple[int, ...]


def analyse(x: Tensor, *settings: Any) -> list[Tensor]:
    if exported.suits(x.shape, *settings):
        return exported.analyse(x, "symmetric", *settings)
    wavelet, axes, kinds, _, wanted = settings
    cosines, levels = _along_each_axis(widened(x), [dct] * axes), []
    for kind, is_wanted in zip(kinds, wanted[1:], strict=True):
        subbands: dict[Branches, Tensor] = {(): cosines}
        for axis in range(-axes, 0):
            subbands = {
                (*branches, branch): _filtered(y, wavelet, kind, branch, axis)
                for branches, y in subbands.items()
                for branch in ((LOW, HIGH) if is_wanted else (LOW,))
            }
        cosines = subbands.pop((LOW,) * axes)
        if is_wanted:
            levels.append(_bands(subbands, kind, axes))
    return [_along_each_axis(cosines, [idct] * axes).contiguous(), *levels] if wanted[0] else levels


def synthesise(outputs: Sequence[Tensor], size: Shape, *settings: Any) -> Tensor:
    if exported.suits(size, *settings):
        return exported.synthesise(outputs, size, "symmetric", *settings)
    wavelet, axes, kinds, _, wanted = settings
    given, low = list(outputs), (LOW,) * axes
    # Subbands that are absent count as zeros.
    subbands = {low: _along_each_axis(given.pop(0), [dct] * axes)} if wanted[0] else {}
    for kind, is_wanted in zip(kinds[::-1], wanted[:0:-1], strict=True):
        subbands |= _subbands(given.pop(), kind, axes) if is_wanted else {}
        for axis in range(-1, -axes - 1, -1):
            merged: dict[Branches, Tensor] = {}
            for (*earlier, branch), y in subbands.items():
                term, key = _spread(y, wavelet, kind, branch, axis), tuple(earlier)
                merged[key] = merged[key] + term if key in merged else term
            subbands = merged
        subbands = {low: subbands[()]} if subbands else {}
    return _along_each_axis(subbands[low], [idct] * axes).contiguous()


def _bands(subbands: dict[Branches, Tensor], kind: str, axes: int) -> Tensor:
    """Return a level's complex bands, given the cosine coefficients of its subbands."""
    by_slot: dict[int, Tensor] = {}
    for branches, y in subbands.items():
        steps = [_wavelet_samples if kind == "later" and b == HIGH else idct for b in branches]
        bands = as_complex_bands(_along_each_axis(y, steps), axes)
        if axes == 1:
            return reshaped(bands, (*bands.shape[:-3], *bands.shape[-2:]))
        by_slot |= zip(SLOTS[axes][branches], bands.unbind(-axes - 2), strict=True)
    return torch.stack([by_slot[slot] for slot in range(BAND_COUNTS[axes])], -axes - 2)


def _subbands(level: Tensor, kind: str, axes: int) -> dict[Branches, Tensor]:
    """The adjoint of `_bands`."""
    found, each = {}, level.unbind(-axes - 2) if axes > 1 else ()
    for branches, slots in SLOTS[axes].items():
        bands = torch.stack([each[k] for k in slots], -axes - 2) if each else level.unsqueeze(-3)
        steps = [_wavelet_cosines if kind == "later" and b == HIGH else dct for b in branches]
        found[branches] = _along_each_axis(as_interleaved_trees(bands, axes), steps)
    return found


def _wavelet_samples(cosines: Tensor) -> Tensor:
    """Return the interleaved trees of a later level's highpass, given its cosine coefficients.

    Negating tree 1 keeps these bands on the same side of the spectrum as the first level's.
    """
    return from_ring(cosines_to_ring(cosines, is_wavelet=True), odd_sign=-1)


def _wavelet_cosines(samples: Tensor) -> Tensor:
    return ring_to_cosines(to_ring(samples, odd_sign=-1), is_wavelet=True)


def _along_each_axis(x: Tensor, steps: Sequence[Callable[[Tensor], Tensor]]) -> Tensor:
    """Apply one of `steps` along each of the last axes. Each step acts on a tensor's last axis."""
    for step in reversed(steps):
        x = step(x).movedim(x.ndim - 1, x.ndim - len(steps))
    return x


def _filtered(x: Tensor, wavelet: str, kind: str, branch: int, axis: int) -> Tensor:
    gains = _gains(wavelet, kind, branch, int(x.shape[axis]), axis, x.dtype, x.device)
    if kind == "first":
        return x * gains
    (lower, upper), (by_lower, by_upper) = x.chunk(2, axis), gains.chunk(2, axis)
    return torch.addcmul(lower * by_lower, upper, by_upper)


def _spread(y: Tensor, wavelet: str, kind: str, branch: int, axis: int) -> Tensor:
    """The adjoint of `_filtered`."""
    if kind == "first":
        return _filtered(y, wavelet, kind, branch, axis)
    gains = _gains(wavelet, kind, branch, 2 * int(y.shape[axis]), axis, y.dtype, y.device)
    both = y.unsqueeze(axis - 1) * gains.unflatten(axis, (2, -1))
    return both.flatten(y.ndim + axis, y.ndim + axis + 1)


@cached_tensors
def _gains(
    wavelet: str,
    kind: str,
    branch: int,
    length: int,
    axis: int,
    dtype: torch.dtype,
    device: torch.device,
) -> Tensor:
    """Return the factor by which a branch multiplies each cosine coefficient along an axis."""
    count = length if kind == "first" else length // 2
    magnitudes = torch.from_numpy(Sampler(named(wavelet)).magnitudes(count)) * 0.5**0.5
    low, high = magnitudes[:-1], magnitudes.flip(0)[:-1]
    halves = (low, high) if branch == LOW else (high, -low)
    gains = halves[0] if kind == "first" else torch.cat(halves)
    return gains.view(-1, *[1] * (-1 - axis)).to(dtype).to(device)
