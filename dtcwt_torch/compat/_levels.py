"""One level of the real DWT with filters given at each call, for `dwt.lowlevel`.

Taps that can be read at no cost go to the kernels. Taps that train, lie on a GPU or are being
traced become the weights of convolutions.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..backends.memory import is_readable, size_of
from ..backends.precision import widened
from ..filters._named import refuse
from ..filters._taps import Taps, as_taps
from ..ops.dwt import DWT, reference
from ..plans.real_bank import BAND_CHANNELS, bank_text, border_of, largest_signal, start_of
from ..transforms.arguments import checked_signal
from ._coefficients import as_complex

# The lowpass and the highpass along one axis.
Pair = tuple[Any, Any]
_MODES = ("zero", "symmetric", "reflect", "periodic", "periodization", "per")


def checked_mode(mode: str) -> str:
    if mode not in _MODES:
        refuse(mode, f"mode must be one of {', '.join(_MODES)}", _MODES)
    return "periodization" if mode == "per" else mode


def check_lengths(lengths: Sequence[int]) -> None:
    """Check the numbers of taps, given as a lowpass's and then a highpass's for each axis."""
    if lengths[::2] != lengths[1::2] or min(lengths) < 2:
        raise ValueError(
            f"a lowpass and its highpass need the same number of taps, at least 2; got {lengths}. "
            "Pad the shorter with zeros, as PyWavelets does."
        )


def analysed(x: Tensor, pairs: Sequence[Pair], mode: str, apart: bool = False) -> Any:
    """Run one level, giving (..., 2^axes, *size) lowpass first, or if `apart` (lowpass, bands)."""
    if isinstance(x, Tensor) and x.is_complex():
        return as_complex(*[analysed(part, pairs, mode, apart) for part in (x.real, x.imag)])
    axes, mode = len(pairs), checked_mode(mode)
    signal, taps = checked_signal(x, axes, widen=False), _readable_taps(pairs, False)
    if taps is not None:
        text, wanted = bank_text(taps, mode, False, not apart), (True, True) if apart else (True,)
        outputs = [y.to(x.dtype) for y in DWT.analyse(signal, text, 0, wanted)]
        return tuple(outputs) if apart else outputs[0]
    y = widened(signal).reshape(-1, *size_of(x, axes), 1)
    for axis, pair in enumerate(pairs, start=1):
        weight, count = _weight(pair, axis, False, y)
        y = reference.split(y, axis, weight, count, start_of(count, mode, False), mode)
    channels = [c.reshape(*x.shape[:-axes], *c.shape[1:]).to(x.dtype) for c in y.unbind(-1)]
    bands = [channels[k] for k in BAND_CHANNELS[axes]]
    if not apart:
        return torch.stack([channels[0], *bands], x.ndim - axes)
    highpass = torch.stack(bands, x.ndim - axes) if axes > 1 else bands[0].contiguous()
    return channels[0].contiguous(), highpass


def synthesised(low: Tensor, high: Tensor, pairs: Sequence[Pair], mode: str) -> Tensor:
    """Invert one level. In 2D, `high` has an axis for its three bands."""
    if isinstance(low, Tensor) and isinstance(high, Tensor) and low.is_complex():
        parts = [(part(low), part(high.to(low.dtype))) for part in (torch.real, torch.imag)]
        return torch.complex(*[synthesised(*each, pairs, mode) for each in parts])
    axes, mode = len(pairs), checked_mode(mode)
    x, taps = checked_signal(low, axes), _readable_taps(pairs, True)
    bands = checked_signal(high, axes).to(x.dtype)
    counts, leading = size_of(x, axes), x.shape[:-axes]
    lengths = [_length(pair[0]) for pair in pairs]
    size = [largest_signal(n, length, mode) for n, length in zip(counts, lengths, strict=True)]
    expected = (*leading, 3, *counts) if axes > 1 else (*leading, *counts)
    if bands.shape != expected or min(size) < 1:
        raise ValueError(
            f"a lowpass {tuple(low.shape)} and bands {tuple(high.shape)} are not one level of a "
            f"DWT with filters of {lengths} taps"
        )
    if taps is not None:
        return DWT.synthesise([x, bands], size, bank_text(taps, mode, True), 0, (True, True)).to(
            low.dtype
        )
    each = bands.unbind(-3) if axes > 1 else [bands]
    y = torch.stack([x, *[each[BAND_CHANNELS[axes].index(k)] for k in range(1, 2**axes)]], -1)
    y = y.reshape(-1, *counts, 2**axes)
    for axis in range(axes, 0, -1):
        weight, count = _weight(pairs[axis - 1], axis, True, y)
        start = start_of(count, mode, True)
        y = reference.merge(y, axis, weight, size[axis - 1], start, border_of(mode, True))
    return y.reshape(*leading, *size).to(low.dtype)


def _length(given: Any) -> int:
    return int(given.numel()) if isinstance(given, Tensor) else len(as_taps(given, "each filter"))


def _readable_taps(pairs: Sequence[Pair], inverse: bool) -> list[tuple[Taps, Taps]] | None:
    """Return the taps in PyWavelets' order, or None if they train or cannot be read for free.

    Analysis filters that are tensors come reversed.
    """
    filters = [given for pair in pairs for given in pair]
    check_lengths([_length(given) for given in filters])
    if any(isinstance(h, Tensor) and (h.requires_grad or not is_readable(h)) for h in filters):
        return None
    taps = [
        as_taps(
            h.flatten().tolist()[:: 1 if inverse else -1] if isinstance(h, Tensor) else h,
            "each filter",
        )
        for h in filters
    ]
    return list(zip(taps[::2], taps[1::2], strict=True))


def _weight(pair: Pair, axis: int, inverse: bool, like: Tensor) -> tuple[Tensor, int]:
    """Return the weight of the convolution along an axis, and the number of taps."""
    rows = [
        h.flatten().to(like)
        if isinstance(h, Tensor)
        else like.new_tensor(as_taps(h, "each filter")[:: 1 if inverse else -1].tolist())
        for h in pair
    ]
    count = int(rows[0].shape[0])
    taps = pad(torch.stack(rows), (0, count % 2))
    return reference.convolution_weight(taps, 2 ** (axis - 1), inverse), count
