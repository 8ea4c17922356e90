"""The real DWT: DWTForward, DWTInverse and their 1D forms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pywt
from numpy.typing import ArrayLike
from torch import Tensor

from .._cache import cached
from .._torch import Shape
from .._torch.modes import RECORDING, current_mode
from ..backends.memory import size_of
from ..backends.precision import widened
from ..filters._named import refuse
from ..filters._taps import Taps, as_taps
from ..ops.dwt import DWT
from ..plans.real_bank import band_length, bank_text, largest_signal, parsed_bank
from ..transforms.arguments import checked_levels, checked_signal
from ..transforms.entry import entry_point
from ._coefficients import as_complex, broadcast, checked_pair, inverse_of_complex
from ._holder import TapHolder
from ._levels import check_lengths, checked_mode

# A name, a pywt.Wavelet, or taps.
Wave = str | Sequence[ArrayLike] | Any
# Suffixes of the tensors' names. In pytorch_wavelets, the "col" filters run along the last axis.
_SUFFIXES = {1: ("",), 2: ("_col", "_row")}
_SHAPES = {1: "(N, C, L)", 2: "(N, C, H, W)"}


class _RealTransform(TapHolder):
    _axes: int
    _inverse: bool

    def __init__(self, wave: Wave, mode: str) -> None:
        super().__init__()
        self._filters = _filters(wave, self._axes, self._inverse)
        self._hold_taps(mode)

    def _take_arguments(self, taps: dict[str, Taps]) -> None:
        self._filters = [*taps.values()]

    def _given_taps(self) -> dict[str, Taps]:
        letter = "g" if self._inverse else "h"
        names = [f"{letter}{k}{suffix}" for suffix in _SUFFIXES[self._axes] for k in (0, 1)]
        return dict(zip(names, self._filters, strict=True))

    def _shape_of(self, name: str) -> Shape:
        return {"col": (1, 1, -1, 1), "row": (1, 1, 1, -1)}.get(name[3:], (1, 1, -1))

    def _check_mode(self, mode: str) -> None:
        checked_mode(mode)

    def _planned(self, taps: dict[str, Taps], mode: str) -> tuple[str, str, Shape]:
        """Return the filter bank's text, the mode, and the number of taps along each axis."""
        filters = [each[:: -1 if self._inverse else 1] for each in taps.values()]
        pairs = list(zip(filters[::2], filters[1::2], strict=True))[::-1]
        mode = checked_mode(mode)
        return bank_text(pairs, mode, self._inverse), mode, tuple([len(low) for low, _ in pairs])

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._plans = self._planned(self._taps, self.mode)  # A pickle's form may be older.

    def _checked(self, x: Tensor, name: str) -> Tensor:
        if isinstance(x, Tensor) and x.ndim != self._axes + 2:
            raise ValueError(f"{name} must have shape {_SHAPES[self._axes]}, got {tuple(x.shape)}")
        return checked_signal(x, self._axes, widen=False)


class _Forward(_RealTransform):
    _inverse = False

    def __init__(self, J: int = 1, wave: Wave = "db1", mode: str = "zero") -> None:
        super().__init__(wave, mode)
        self.J = checked_levels(J)

    @entry_point
    def forward(self, x: Tensor) -> tuple[Tensor, list[Tensor]]:
        """Return the lowpass, and the bands of each level from the finest, in the dtype of `x`."""
        if isinstance(x, Tensor) and x.is_complex():
            return as_complex(self._of_real(x.real), self._of_real(x.imag))
        return self._of_real(x)

    def _of_real(self, x: Tensor) -> tuple[Tensor, list[Tensor]]:
        signal, levels = self._checked(x, "the input"), checked_levels(self.J)
        if not levels:
            return x, []
        outputs = DWT.analyse(signal, self._plans[0], 0, (True,) * (1 + levels))
        lowpass, *yh = outputs if x.itemsize > 2 else [y.to(x.dtype) for y in outputs]
        return lowpass, yh


class _Inverse(_RealTransform):
    _inverse = True

    def __init__(self, wave: Wave = "db1", mode: str = "zero") -> None:
        super().__init__(wave, mode)

    @entry_point
    def forward(self, coeffs: tuple[Tensor, Sequence[Tensor | None]]) -> Tensor:
        """Invert `(yl, yh)`. A level of None counts as zeros. An odd size comes back one larger."""
        yl, yh = checked_pair(coeffs)
        if not any(isinstance(t, Tensor) and t.is_complex() for t in (yl, *yh)):
            return self._of_real(yl, yh)
        return inverse_of_complex(self._of_real, [yl, *yh])

    def _of_real(self, yl: Any, yh: list[Any]) -> Tensor:
        x, axes = widened(self._checked(yl, "yl")), self._axes
        if self._are_as_they_were_made(x, yh):
            return self._merged(x, yh).to(yl.dtype)
        for level, given in reversed(list(enumerate(yh))):
            if given is None:
                x = self._merged(self._cropped_to_fit(x, yh[:level]), [None])
            else:
                x, bands = self._matched(x, given, level)
                x = self._merged(x, [bands if axes == 2 else bands.squeeze(-2)])
        return x.to(yl.dtype)

    def _largest_signal(self, coefficients: Tensor) -> Shape:
        (_, mode, lengths), counts = self._plans, size_of(coefficients, self._axes)
        return tuple(
            [largest_signal(n, taps, mode) for n, taps in zip(counts, lengths, strict=True)]
        )

    def _are_as_they_were_made(self, x: Tensor, yh: Sequence[Any]) -> bool:
        """Whether the levels are as a forward transform gives them, so one call can take all."""
        for bands in yh:
            if not isinstance(bands, Tensor) or (bands.dtype, bands.device) != (x.dtype, x.device):
                return False
        if len(yh) < 2 or yh[0].ndim < self._axes or current_mode() in RECORDING:
            return False
        shape = (*x.shape[:2], *self._largest_signal(yh[0]))
        return [x.shape, *[bands.shape for bands in yh]] == _shapes(self._plans[0], shape, len(yh))

    def _merged(self, x: Tensor, yh: Sequence[Tensor | None]) -> Tensor:
        """Synthesise a signal from the lowpass x and the levels `yh`, in one call."""
        size = self._largest_signal(x if yh[0] is None else yh[0])
        if min(size) < 1:
            raise ValueError(
                f"coefficients of size {size_of(x, self._axes)} are too few for filters of "
                f"{self._plans[2]} taps in this mode; give the inverse the wave and mode of the "
                "forward transform"
            )
        outputs, wanted = [x, *[h for h in yh if h is not None]], [h is not None for h in yh]
        return DWT.synthesise(outputs, size, self._plans[0], 0, (True, *wanted))

    def _cropped_to_fit(self, x: Tensor, finer: Sequence[Any]) -> Tensor:
        """Crop the lowpass of a level with no bands to the size that finer bands imply."""
        known = [k for k, bands in enumerate(finer) if isinstance(bands, Tensor)]
        if not known or finer[known[-1]].ndim < self._axes:
            return x
        size = size_of(finer[known[-1]], self._axes)
        for _ in finer[known[-1] :]:
            pairs = zip(size, self._plans[2], strict=True)
            size = tuple([band_length(n, taps, self._plans[1]) for n, taps in pairs])
        for dim, (n, present) in enumerate(zip(size, size_of(x, self._axes), strict=True), start=2):
            x = x.narrow(dim, 0, n) if present == n + 1 else x
        return x

    def _matched(self, x: Tensor, given: Tensor, level: int) -> tuple[Tensor, Tensor]:
        """Bring a lowpass and its level's bands to one shape, or raise an error.

        Where the size is odd, the coarser level's inverse gives a lowpass with one sample too many.
        """
        axes, bands = self._axes, checked_signal(given, self._axes).to(x.dtype)
        bands = bands if axes == 2 else bands.unsqueeze(-2)
        if bands.ndim == axes + 3:
            x, (expanded,) = broadcast(x, [bands])
            assert expanded is not None
            size = size_of(bands, axes)
            excess = [n - m for n, m in zip(size_of(x, axes), size, strict=True)]
            fits = expanded.shape[:3] == (*x.shape[:2], 2**axes - 1)
            if fits and all(extra in (0, 1) for extra in excess):
                for dim, n in enumerate(size, start=2):
                    x = x.narrow(dim, 0, n)
                return x, expanded
        raise ValueError(
            f"yh[{level}] has shape {tuple(given.shape)}, which does not fit that level's lowpass, "
            f"{tuple(x.shape)}. Keep the order of the levels, and give the inverse the wave and "
            "mode of the forward transform."
        )


class DWTForward(_Forward):
    """The real DWT, from `(N, C, H, W)` to `(yl, yh)`, with `yh[j]` of shape `(N, C, 3, H', W')`.

    The values are those of `pywt.wavedec2`, with the finest level first.

    Args:
        J: The number of levels.
        wave: A PyWavelets name or object, or the analysis filters `(h0, h1)`. Of four filters, the
            first two run along the last axis.
        mode: "zero", "symmetric", "reflect", "periodic", or "periodization" ("per").

    Example:
        >>> import torch
        >>> yl, yh = DWTForward(J=2, wave="db2", mode="symmetric")(torch.rand(4, 3, 32, 32))
        >>> yl.shape, yh[0].shape
        (torch.Size([4, 3, 10, 10]), torch.Size([4, 3, 3, 17, 17]))
    """

    _axes = 2


class DWTInverse(_Inverse):
    """The inverse of `DWTForward`, with its `wave` and `mode`. Given taps are `(g0, g1)`."""

    _axes = 2


class DWT1DForward(_Forward):
    """`DWTForward` for `(N, C, L)`, with `yh[j]` of shape `(N, C, L')`."""

    _axes = 1


class DWT1DInverse(_Inverse):
    """The inverse of `DWT1DForward`."""

    _axes = 1


@cached
def _shapes(text: str, shape: Shape, levels: int) -> list[Shape]:
    return parsed_bank(text).output_shapes(shape, (True,) * (1 + levels))


def _filters(wave: Wave, axes: int, inverse: bool) -> list[Taps]:
    """Return a lowpass and highpass for each axis. Synthesis taps are reversed for the adjoint."""
    if isinstance(wave, str):
        return list(_named_filters(wave, inverse)) * axes
    if isinstance(wave, pywt.Wavelet):
        wave = wave.filter_bank[2:] if inverse else wave.filter_bank[:2]
    if not isinstance(wave, Sequence | np.ndarray | Tensor) or len(wave) not in (2, 2 * axes):
        counts = "2 or 4" if axes == 2 else "2"
        raise TypeError(f"wave must be a name, a pywt.Wavelet or {counts} filters, got {wave!r}")
    filters = [as_taps(taps, "each filter of wave")[:: -1 if inverse else 1] for taps in wave]
    check_lengths([len(taps) for taps in filters])
    return filters * (2 * axes // len(filters))


@cached
def _named_filters(name: str, inverse: bool) -> tuple[Taps, ...]:
    try:
        wavelet = pywt.Wavelet(name)
    except (ValueError, TypeError):
        names = pywt.wavelist(kind="discrete")
        refuse(name, "wave must be the name of a discrete wavelet in PyWavelets", names)
    return tuple(_filters(wavelet, 1, inverse))
