"""Brings an item to the channels and size that the whole store has."""

import math
from collections import Counter

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import interpolate, pad

from .errors import counted
from .readers.base import Form

# Magnitudes square their input, which must not overflow float32.
LARGEST = 1e15
_LUMA = (0.299, 0.587, 0.114)
_IMAGE_RULES = {
    "crop": "scaled to cover it and cropped at the centre",
    "pad": "scaled to fit inside it and padded with zeros",
}


def describe(target: Form, fit: str) -> str:
    """Say in one line how items are brought to the target form."""
    size = "x".join(map(str, target.size))
    rule = _IMAGE_RULES.get(fit) if len(target.size) == 2 else None
    rule = rule or {"stretch": "stretched to it", "skip": "skipped"}.get(
        fit, "cut, or padded with zeros, at the end"
    )
    rate = f" at {target.rate} Hz (sample_rate), resampled if need be" if target.rate else ""
    return (
        f"items become {target.channels} (channels) x {size} (size){rate}; "
        f"other sizes are {rule} (fit = {fit})"
    )


def tally(old: tuple[int, ...], size: tuple[int, ...], fit: str) -> dict[str, int]:
    """Count what resizing one item cuts, pads or stretches. Samples are those of one channel."""
    counts = {"samples": math.prod(old)}
    if old == size:
        return counts
    ratios = [a / b for a, b in zip(size, old, strict=True)]
    if fit == "stretch":
        return counts | {"stretched": 1}
    if len(size) == 2 and fit == "pad":
        return counts | {"padded": int(_scaled(old, min(ratios)) != size)}
    kept = _scaled(size, 1 / max(ratios)) if len(size) == 2 else tuple(map(min, old, size))
    lost, is_padded = math.prod(old) - math.prod(kept), len(size) != 2 and kept != size
    return counts | {"cut": int(lost > 0), "lost": lost, "padded": int(is_padded)}


def what_changed(total: Counter[str], target: Form) -> list[str]:
    """Describe the sum of the items' `tally` in one line, or in none if it counts no change."""
    unit = "pixels" if len(target.size) == 2 else "samples"
    lost = f" ({total['lost']} of {total['samples']} {unit} lost)"
    parts = [
        (total[kind], kind + lost if kind == "cut" else kind)
        for kind in ("cut", "padded", "stretched")
    ]
    parts = [(count, what) for count, what in parts if count]
    if not parts:
        return []
    (count, what), *others = parts
    line = f"{counted(count, 'item')} {'were' if count > 1 else 'was'} {what}"
    line += "".join(f" and {count} {what}" for count, what in others)
    advice = "; window (--window) cuts a long signal into items instead"
    return [line + advice if total["cut"] > 0 and len(target.size) == 1 else line]


def as_tensor(array: np.ndarray) -> Tensor:
    # Decoders give read-only memory.
    return torch.from_numpy(np.array(array, order="K"))


def to_float(x: Tensor) -> Tensor:
    return x / 255 if x.dtype == torch.uint8 else x


def fitted(array: np.ndarray, target: Form, fit: str) -> Tensor:
    """Return the item as (channels, *size) of the target. uint8 stays so if no value changes."""
    x = as_tensor(array)
    if x.ndim != 1 + len(target.size) or x.numel() == 0:
        raise ValueError(f"its shape is {tuple(x.shape)}, and the others are {len(target.size)}D")
    if x.is_floating_point() and not x.abs().max() <= LARGEST:
        raise ValueError(f"it has samples that are not finite, or are past {LARGEST:g}")
    x = _with_channels(x, target)
    return x if x.shape[1:] == target.size else _with_size(to_float(x), target.size, fit)


def _with_channels(x: Tensor, target: Form) -> Tensor:
    if len(x) == target.channels:
        return x
    if len(x) == 1:
        return x.expand(target.channels, *x.shape[1:])
    if target.channels != 1:
        raise ValueError(f"it has {len(x)} channels, and the others have {target.channels}")
    if len(x) == 3 and len(target.size) == 2:
        red, green, blue = to_float(x)
        # In this form, grey stays exactly what it was.
        return (green + _LUMA[0] * (red - green) + _LUMA[2] * (blue - green))[None]
    return to_float(x).mean(0, keepdim=True)


def _with_size(x: Tensor, size: tuple[int, ...], fit: str) -> Tensor:
    old = x.shape[1:]
    if fit == "skip":
        raise ValueError(f"its size is {tuple(old)}, not {size}")
    if fit == "stretch":
        return _resized(x, size)
    if len(size) != 2:
        return pad(x, [n for a, b in zip(size[::-1], old[::-1], strict=True) for n in (0, a - b)])
    ratios = [a / b for a, b in zip(size, old, strict=True)]
    if fit == "pad":
        return _centred(_resized(x, _scaled(old, min(ratios))), size)
    # Cropping first keeps a long thin image from growing huge.
    return _resized(_centred(x, _scaled(size, 1 / max(ratios))), size)


def _scaled(size: tuple[int, ...], factor: float) -> tuple[int, ...]:
    return tuple(max(round(n * factor), 1) for n in size)


def _centred(x: Tensor, size: tuple[int, ...]) -> Tensor:
    """Crop, or pad with zeros, to this size about the centre."""
    gaps = [a - b for a, b in zip(size[::-1], x.shape[:0:-1], strict=True)]
    return pad(x, [n for gap in gaps for n in (int(gap / 2), gap - int(gap / 2))])


def _resized(x: Tensor, size: tuple[int, ...]) -> Tensor:
    if len(size) == 3:
        return interpolate(x[None], size, mode="trilinear")[0]
    planes = x.reshape(1, len(x), -1, x.shape[-1])
    return interpolate(planes, (1, *size)[-2:], mode="bilinear", antialias=True).reshape(
        len(x), *size
    )
