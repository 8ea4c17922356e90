"""Warnings about input that a layer accepts, but that is unlikely to be what the user meant."""

import warnings
import weakref
from collections.abc import Sequence

from torch import Tensor, nn

from .._torch.modes import RECORDING, Mode, current_mode
from ..backends.constants import capturing
from ..backends.memory import is_plain

# By the input's rank: the ratio of width to height from which it is unlikely to be an image.
_LEAST_WIDTH_OF_SIGNALS = {2: 16, 3: 64}
_LEAST_LENGTH = 256
# A signal smaller than this fraction of a layer's offset hardly changes the result.
_LEAST_SHARE_OF_AN_OFFSET = 1e-3
_with_units_checked: weakref.WeakSet[nn.Module] = weakref.WeakSet()


def warn_if_it_looks_like_signals(layer: str, shape: Sequence[int]) -> None:
    """Warn if a layer whose transform defaulted to 2D is given what looks like 1D signals."""
    ratio = _LEAST_WIDTH_OF_SIGNALS.get(len(shape))
    if ratio and shape[-1] >= max(ratio * shape[-2], _LEAST_LENGTH):
        warnings.warn(
            f"{layer} takes an input of shape {tuple(shape)} for images, and filters across its "
            f"last two axes. For signals use {layer}(DTCWT1d()), and for images "
            f"{layer}(DTCWT2d()).",
            stacklevel=2,
        )


def warn_if_the_batch_lands_on_channels(
    name: str, given: Sequence[int], leading: Sequence[int]
) -> None:
    """Warn if the `given` axes match the signal's first axes, though they broadcast to its last."""
    if current_mode() in RECORDING or not 0 < len(given) < len(leading):
        return
    if given[0] > 1 and tuple(given) == tuple(leading[: len(given)]):
        ones = [1] * (len(leading) - len(given))
        warnings.warn(
            f"{name} has the leading axes {tuple(given)}, and the signal has {tuple(leading)}. As "
            f"in any broadcast, they are matched from the end. Give it the leading axes "
            f"{(*given, *ones)} if it is for each item, or {(*ones, *given)} if for each channel.",
            stacklevel=2,
        )


def warn_if_the_units_are_too_small(layer: nn.Module, x: Tensor, setting: str, size: float) -> None:
    """Warn if x varies so little that the layer's constant, named `setting`, hides it.

    `size` is that constant in the units of x. Only a layer's first input that varies is checked,
    since the check takes a pass over it, and waits for a GPU.
    """
    if current_mode() is not Mode.EAGER or layer in _with_units_checked:
        return
    if not is_plain(x) or x.is_meta or x.numel() < 2 or (x.is_cuda and capturing()):
        return
    spread = (x.detach() - x.detach()[(0,) * x.ndim]).abs().amax().item()
    if spread != 0:
        _with_units_checked.add(layer)
    if 0 < spread < _LEAST_SHARE_OF_AN_OFFSET * size:
        warnings.warn(
            f"{type(layer).__name__} sees values that vary by only {spread:.1g}, which "
            f"{setting}={getattr(layer, setting):g} hides. Scale the input, or lower {setting}.",
            stacklevel=2,
        )
