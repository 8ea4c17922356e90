"""Checks and conversions of `(yl, yh)`, pytorch_wavelets' pair of a lowpass and its levels."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from .._torch.modes import Mode, current_mode
from .._torch.private import pytree


def checked_pair(coeffs: Any) -> tuple[Any, list[Any]]:
    if not isinstance(coeffs, Sequence) or len(coeffs) != 2:
        raise TypeError(f"the inverse takes one pair, (yl, yh); got {type(coeffs).__name__}")
    yl, yh = coeffs
    if isinstance(yh, Tensor):
        raise TypeError(
            f"yh must be a list with a tensor for each level, got a tensor of shape "
            f"{tuple(yh.shape)}; for one level, give (yl, [bands])"
        )
    return yl, [] if yh is None else list(yh)


def as_complex(real: Any, imaginary: Any) -> Any:
    """Combine a layer's results for the real and imaginary parts of a signal into complex ones."""
    return pytree.tree_map(lambda a, b: None if a is None else torch.complex(a, b), real, imaginary)


def inverse_of_complex(of_real: Callable[[Any, list[Any]], Tensor], given: Sequence[Any]) -> Tensor:
    """Invert `[yl, *yh]`, some of them complex, by applying `of_real` to each part."""
    wide = [t.to(torch.result_type(t, 1j)) if isinstance(t, Tensor) else t for t in given]
    parts = [[t if t is None else part(t) for t in wide] for part in (torch.real, torch.imag)]
    return torch.complex(*[of_real(low, highs) for low, *highs in parts])


def broadcast(lowpass: Tensor, bands: list[Tensor | None]) -> tuple[Tensor, list[Tensor | None]]:
    """Broadcast the batch and channel axes. Shapes that clash are left for a later check."""
    shapes = [t.shape[:2] for t in (lowpass, *bands) if t is not None]
    if current_mode() is Mode.TRACE or all(shape == shapes[0] for shape in shapes):
        return lowpass, bands
    try:
        leading = torch.broadcast_shapes(*shapes)
    except RuntimeError:
        return lowpass, bands
    expanded = [None if h is None else h.expand(*leading, *h.shape[2:]) for h in bands]
    return lowpass.expand(*leading, *lowpass.shape[2:]), expanded
