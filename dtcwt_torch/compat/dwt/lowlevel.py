"""One level of the real DWT as functions, whose filters come with each call.

A filter is PyWavelets' taps, or a tensor from one of the `prep_filt` functions.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...filters._named import refuse
from .._levels import Pair, analysed, synthesised
from .._missing import explaining

__all__ = [
    "AFB1D",
    "AFB2D",
    "SFB1D",
    "SFB2D",
    "afb1d",
    "afb2d",
    "int_to_mode",
    "mode_to_int",
    "prep_filt_afb1d",
    "prep_filt_afb2d",
    "prep_filt_afb2d_nonsep",
    "prep_filt_sfb1d",
    "prep_filt_sfb2d",
    "prep_filt_sfb2d_nonsep",
    "sfb1d",
    "sfb2d",
]
__getattr__ = explaining(__name__)

Filter = Any
Device = torch.device | str | None
_MODES = ("zero", "symmetric", "periodization", "constant", "reflect", "replicate", "periodic")


def mode_to_int(mode: str) -> int:
    """Return the number for a mode that `AFB1D`, `AFB2D`, `SFB1D` and `SFB2D` take."""
    if mode not in (*_MODES, "per"):
        refuse(mode, f"mode must be one of {', '.join(_MODES)}", _MODES)
    return _MODES.index("periodization" if mode == "per" else mode)


def int_to_mode(mode: int) -> str:
    """Return the name of the mode that has this number from `mode_to_int`."""
    if mode not in range(len(_MODES)):
        raise ValueError(f"mode must be a number from mode_to_int, 0 to 6; got {mode!r}")
    return _MODES[mode]


def prep_filt_sfb1d(g0: Filter, g1: Filter, device: Device = None) -> tuple[Tensor, Tensor]:
    """Return the synthesis filters as tensors `(1, 1, taps)`."""
    dtype = torch.get_default_dtype()
    low, high = [torch.tensor(np.ravel(g).tolist(), dtype=dtype, device=device) for g in (g0, g1)]
    return low.reshape(1, 1, -1), high.reshape(1, 1, -1)


def prep_filt_afb1d(h0: Filter, h1: Filter, device: Device = None) -> tuple[Tensor, Tensor]:
    """Return the analysis filters as tensors `(1, 1, taps)`, reversed."""
    return prep_filt_sfb1d(np.ravel(h0)[::-1], np.ravel(h1)[::-1], device)


def prep_filt_sfb2d(
    g0_col: Filter,
    g1_col: Filter,
    g0_row: Filter = None,
    g1_row: Filter = None,
    device: Device = None,
) -> tuple[Tensor, ...]:
    """Return the synthesis filters as two tensors `(1, 1, taps, 1)` and two `(1, 1, 1, taps)`.

    The row filters are by default the column filters.
    """
    rows = (g0_col, g1_col) if g0_row is None else (g0_row, g1_row)
    down, across = prep_filt_sfb1d(g0_col, g1_col, device), prep_filt_sfb1d(*rows, device)
    return *[g.reshape(1, 1, -1, 1) for g in down], *[g.reshape(1, 1, 1, -1) for g in across]


def prep_filt_afb2d(
    h0_col: Filter,
    h1_col: Filter,
    h0_row: Filter = None,
    h1_row: Filter = None,
    device: Device = None,
) -> tuple[Tensor, ...]:
    """Return the analysis filters, reversed, in the shapes that `prep_filt_sfb2d` gives."""
    return tuple([h.flip(2, 3) for h in prep_filt_sfb2d(h0_col, h1_col, h0_row, h1_row, device)])


def prep_filt_sfb2d_nonsep(
    g0_col: Filter,
    g1_col: Filter,
    g0_row: Filter = None,
    g1_row: Filter = None,
    device: Device = None,
) -> Tensor:
    """Return the four 2D synthesis filters, as `(4, 1, taps down, taps across)`."""
    filters = prep_filt_sfb2d(g0_col, g1_col, g0_row, g1_row, device)
    return torch.cat([down * across for across in filters[2:] for down in filters[:2]])


def prep_filt_afb2d_nonsep(
    h0_col: Filter,
    h1_col: Filter,
    h0_row: Filter = None,
    h1_row: Filter = None,
    device: Device = None,
) -> Tensor:
    """Return the four 2D analysis filters, reversed, as `(4, 1, taps down, taps across)`."""
    return prep_filt_sfb2d_nonsep(h0_col, h1_col, h0_row, h1_row, device).flip(2, 3)


def afb1d(x: Tensor, h0: Filter, h1: Filter, mode: str = "zero", dim: int = -1) -> Tensor:
    """Split `(N, C, H, W)` along one axis. Each channel gives its lowpass and its highpass."""
    is_vertical = _is_vertical(x, dim)
    y = analysed(x.mT if is_vertical else x, [(h0, h1)], mode).transpose(2, 3).flatten(1, 2)
    return y.mT.contiguous() if is_vertical else y


def sfb1d(
    lo: Tensor, hi: Tensor, g0: Filter, g1: Filter, mode: str = "zero", dim: int = -1
) -> Tensor:
    """Invert `afb1d`, from its lowpass and its highpass channels."""
    if _is_vertical(lo, dim):
        return sfb1d(lo.mT, hi.mT, g0, g1, mode).mT.contiguous()
    return synthesised(lo, hi, [(g0, g1)], mode)


def afb2d(x: Tensor, filts: Sequence[Filter], mode: str = "zero") -> Tensor:
    """Split each channel of `(N, C, H, W)` into four. Of four `filts`, the first two run down."""
    return analysed(_checked_images(x), _pairs(filts), mode).flatten(1, 2)


def sfb2d(
    ll: Tensor, lh: Tensor, hl: Tensor, hh: Tensor, filts: Sequence[Filter], mode: str = "zero"
) -> Tensor:
    """Invert `afb2d`, from its four subbands."""
    return synthesised(_checked_images(ll), torch.stack([lh, hl, hh], 2), _pairs(filts), mode)


class AFB1D:
    """One level of the 1D DWT, called through `apply` like an autograd function.

    As in pytorch_wavelets, the filters get no gradient.
    """

    @staticmethod
    def apply(x: Tensor, h0: Tensor, h1: Tensor, mode: int) -> tuple[Tensor, Tensor]:
        """Split `(N, C, L)` into its lowpass and highpass."""
        return analysed(x, _detached_pairs(h0, h1), int_to_mode(mode), apart=True)


class SFB1D:
    """The inverse of `AFB1D`."""

    @staticmethod
    def apply(low: Tensor, high: Tensor, g0: Tensor, g1: Tensor, mode: int) -> Tensor:
        """Merge a lowpass and a highpass into `(N, C, L)`."""
        return synthesised(low, high, _detached_pairs(g0, g1), int_to_mode(mode))


class AFB2D:
    """`AFB1D` for images."""

    @staticmethod
    def apply(
        x: Tensor, h0_row: Tensor, h1_row: Tensor, h0_col: Tensor, h1_col: Tensor, mode: int
    ) -> tuple[Tensor, Tensor]:
        """Split `(N, C, H, W)` into a lowpass and bands `(N, C, 3, H', W')`."""
        return analysed(
            _checked_images(x),
            _detached_pairs(h0_col, h1_col, h0_row, h1_row),
            int_to_mode(mode),
            apart=True,
        )


class SFB2D:
    """The inverse of `AFB2D`."""

    @staticmethod
    def apply(
        low: Tensor,
        highs: Tensor,
        g0_row: Tensor,
        g1_row: Tensor,
        g0_col: Tensor,
        g1_col: Tensor,
        mode: int,
    ) -> Tensor:
        """Merge a lowpass and its bands into `(N, C, H, W)`."""
        return synthesised(
            _checked_images(low),
            highs,
            _detached_pairs(g0_col, g1_col, g0_row, g1_row),
            int_to_mode(mode),
        )


def _checked_images(x: Tensor) -> Tensor:
    if isinstance(x, Tensor) and x.ndim != 4:
        raise ValueError(f"the input must have shape (N, C, H, W), got {tuple(x.shape)}")
    return x


def _is_vertical(x: Tensor, dim: int) -> bool:
    if dim not in (2, 3, -2, -1):
        raise ValueError(
            f"dim must be 2 or 3, of an input {tuple(_checked_images(x).shape)}; got {dim}"
        )
    return dim % _checked_images(x).ndim == 2


def _pairs(filts: Sequence[Filter]) -> list[Pair]:
    if len(filts) not in (2, 4):
        raise ValueError(f"filts must be 2 or 4 filters, got {len(filts)}")
    return [(filts[0], filts[1]), (filts[-2], filts[-1])]


def _detached_pairs(*filters: Tensor) -> list[Pair]:
    return [(filters[k].detach(), filters[k + 1].detach()) for k in range(0, len(filters), 2)]
