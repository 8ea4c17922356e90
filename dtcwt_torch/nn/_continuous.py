"""The continuous wavelet transform as a layer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from .._cache import cached_for_compiler
from ..backends.memory import size_of
from ..backends.precision import widened
from ..filters._named import refuse
from ..ops.common.magnitude import magnitude
from ..ops.continuous import CONTINUOUS
from ..plans.continuous import WAVELETS, cone_of_influence
from ..transforms.arguments import (
    MAX_SETTING,
    MAX_VALUES,
    check_choice,
    checked_count,
    checked_number,
    checked_signal,
    kind_of,
)
from ..transforms.axes import Dim, Dims, checked_dim, from_last, resolved, signal_to_last, to_last
from ..transforms.entry import Layer, entry_point
from ..transforms.recording import as_bands, as_parts, exportable, held_to_traced_size

Frequencies = float | Sequence[float] | NDArray[Any] | Tensor


class CWT1d(Layer):
    """The continuous wavelet transform of signals, whose magnitude is the scalogram.

    The wavelets are analytic. At a band's centre frequency, `A cos(w t + p)` gives the coefficients
    `A exp(j (w t + p))`. The signal is mirrored at its ends.

    Args:
        frequencies: The centre of each band, in hertz and in any order, above 0 and up to Nyquist.
        sample_rate: The signal's rate in hertz. With the default, frequencies are in cycles per
            sample.
        wavelet: "morlet", or "morse" for the generalised Morse wavelet with gamma = 3, which stays
            a good wavelet at small widths.
        width: The wavelets' length, 1 or more. Wider wavelets resolve frequency better, and time
            worse. A band's standard deviation is its frequency over `width`, and that of its
            envelope in time is `width / (2 pi)` periods. It is Morlet's ω₀, MNE's `n_cycles`, and
            Morse's √(βγ).
        stride: The step between the coefficients that are kept, starting with the first. If half
            the stride divides the length, as a power of two often does, most of the time is saved
            too.
        output: What calling the layer returns: "complex" coefficients, or "magnitude" for the
            scalogram in the input's dtype, which a convolution can take.
        dim: The axis to transform. The bands' axis comes just ahead of it.

    Shape:
        - Input: `(..., L)`.
        - Output: complex `(..., F, L / stride)`, rounded up.

    Example:
        >>> seconds = torch.arange(1000) / 250
        >>> cwt = CWT1d([5, 10, 20], sample_rate=250)
        >>> cwt.magnitudes(3 * torch.sin(2 * torch.pi * 10 * seconds))[:, 500].round(decimals=2)
        tensor([0.0000, 3.0000, 0.0300])
    """

    def __init__(
        self,
        frequencies: Frequencies,
        sample_rate: float = 1.0,
        *,
        wavelet: str = "morlet",
        width: float = 6.0,
        stride: int = 1,
        output: str = "complex",
        dim: Dim = None,
    ) -> None:
        super().__init__()
        self.sample_rate = checked_number(sample_rate, "sample_rate", positive=True)
        self._hertz = _checked_frequencies(frequencies, self.sample_rate)
        if not isinstance(wavelet, str) or wavelet.lower() not in WAVELETS:
            refuse(wavelet, f"wavelet must be one of {', '.join(WAVELETS)}", WAVELETS)
        self.wavelet, self.width = wavelet.lower(), checked_number(width, "width")
        if not 1 <= self.width <= MAX_SETTING:
            raise ValueError(f"width must be from 1 to {MAX_SETTING}, got {width}")
        self.stride = checked_count(stride, "stride", most=MAX_VALUES)
        check_choice("output", output, ("complex", "magnitude"))
        self.output, self.dim = output, checked_dim(dim, 1)

    @entry_point
    def forward(self, x: Tensor) -> Tensor:
        """Return the complex coefficients, or with `output="magnitude"` their magnitudes."""
        if self.output == "magnitude":
            return self.magnitudes(x).to(x.dtype)
        parts, dims = self._parts(x)
        return from_last(as_bands(parts), dims, x.ndim)

    @entry_point
    def magnitudes(self, x: Tensor) -> Tensor:
        """Return the scalogram, faster than `.abs()` and with finite derivatives at zero."""
        parts, dims = self._parts(x)
        return from_last(magnitude(parts), dims, x.ndim)

    @entry_point
    def inverse(self, coefficients: Tensor) -> Tensor:
        """Rebuild the signal, at the frequencies that the bands cover. The stride must be 1.

        A frequency comes back exactly if the squares of the bands' responses there add up to 0.01
        or more. A single band at f covers about `f (1 - 2 / width)` to `f (1 + 2 / width)`. Other
        frequencies fade out, and the signal's mean is always lost.
        """
        if self.stride > 1:
            raise ValueError(
                f"the inverse needs every coefficient, and this layer has stride={self.stride}; "
                "make one with stride=1"
            )
        if not isinstance(coefficients, Tensor) or not coefficients.is_complex():
            raise TypeError(f"coefficients must be a complex tensor, got {kind_of(coefficients)}")
        rank = coefficients.ndim - 1
        dims = resolved(self.dim, 1, rank)
        bands = to_last(coefficients, dims, rank)
        if rank < 1 or bands.shape[-2] != len(self._hertz) or bands.shape[-1] == 0:
            raise ValueError(
                f"coefficients must have an axis of {len(self._hertz)} frequencies ahead of their "
                f"time, as the layer gives them; got shape {tuple(coefficients.shape)}"
            )
        parts = widened(held_to_traced_size(as_parts(bands), [-2]))
        x = CONTINUOUS.synthesise([parts], size_of(parts, 2)[:1], *self._settings(inverts=True))
        return from_last(x, dims, rank).contiguous()

    @property
    def frequencies(self) -> Tensor:
        """`(F,)`: the centre frequency of each band, in hertz."""
        return torch.tensor(self._hertz, dtype=torch.float64)

    @property
    def cone_of_influence(self) -> Tensor:
        """`(F,)`: the seconds from each end within which the border affects a band.

        At that distance its wavelet's envelope has fallen by a factor of e, as in Torrence and
        Compo, "A practical guide to wavelet analysis".
        """
        seconds = [cone_of_influence(self.width, frequency) for frequency in self._hertz]
        return torch.tensor(seconds, dtype=torch.float64)

    def extra_repr(self) -> str:
        span = f"{len(self._hertz)} frequencies from {min(self._hertz):g} to {max(self._hertz):g}"
        names = [
            "sample_rate",
            "wavelet",
            "width",
            "stride",
            "output",
            *(["dim"] if self.dim else []),
        ]
        return ", ".join([span, *[f"{name}={getattr(self, name)!r}" for name in names]])

    def _parts(self, x: Tensor) -> tuple[Tensor, Dims]:
        """Return the coefficients as a real (..., F, L, 2), and the resolved `dim`."""
        signal, dims = signal_to_last(x, self.dim, 1)
        signal = exportable(checked_signal(signal, 1), 1, None)
        return CONTINUOUS.analyse(signal, *self._settings(inverts=False))[0], dims

    def _settings(self, inverts: bool) -> tuple[Any, ...]:
        centres = _in_cycles_per_sample(self._hertz, self.sample_rate)
        return self.wavelet, self.width, centres, self.stride, inverts


@cached_for_compiler
def _in_cycles_per_sample(hertz: tuple[float, ...], sample_rate: float) -> tuple[float, ...]:
    return tuple([frequency / sample_rate for frequency in hertz])


def _checked_frequencies(frequencies: Frequencies, sample_rate: float) -> tuple[float, ...]:
    given = np.atleast_1d(frequencies.tolist() if isinstance(frequencies, Tensor) else frequencies)
    if given.dtype.kind not in "iuf":
        raise TypeError(f"frequencies must be real numbers, got {frequencies!r}")
    if given.ndim != 1 or not 1 <= len(given) <= MAX_SETTING:
        raise ValueError(f"frequencies must be 1 to {MAX_SETTING} numbers, got shape {given.shape}")
    # A grid that ends at Nyquist may pass it by a rounding error.
    outside = given[~((given > 0) & (given <= sample_rate / 2 * (1 + 1e-6)))]
    if len(outside):
        raise ValueError(
            f"frequencies must be above 0 and at most {sample_rate / 2:g}, which is half of "
            f"sample_rate={sample_rate:g}; got {outside[0]:g}"
        )
    return tuple(given.astype(float).tolist())
