"""A fixed number of features for a signal of any length, for classification with little data."""

import math
from typing import Any, Self

import torch
from torch import Tensor

from ..algorithms import histogram
from ..kernels import spellings
from ..kernels.precision import widened
from ..kernels.tracing import tracing
from ..transforms.arguments import checked_count, checked_number, checked_signal
from ..transforms.entry import Layer, entry_point
from ..transforms.recording import exportable

# `fit` takes its quantiles from about so many samples of each band, for each threshold.
_SAMPLES_FOR_A_THRESHOLD = 680


class BandHistogram1d(Layer):
    """Features of signals: how often each band passes each of its thresholds.

    The bands are undecimated, from Morlet wavelets about two cycles long. Each is seen at several
    phases, as `Re(z exp(-j pi k / phases))`, and as its magnitude. A feature is the share of
    samples at which one of these is above a threshold. `fit` chooses the bands from the signals'
    length, and the thresholds from their quantiles. Standardise the features, and give them to a
    linear model.

    Args:
        thresholds: How many there are, for each channel, band and phase.
        phases: How many phases, besides the magnitude.
        per_octave: The bands in each octave.
        temperature: At 0 the features are counts, and have no gradient. Above it each step is a
            sigmoid, as wide as this times the standard deviation of the band.

    Shape:
        - Input: `(N, C, L)`, of any length.
        - Output: `(N, out_features)`.

    Attributes:
        thresholds: The buffer `(C, bands, phases + 1, thresholds)`, in the order of the features.
        spreads: The buffer `(C, bands, phases + 1)` of standard deviations.

    Example:
        >>> signals = torch.randn(20, 1, 100)
        >>> layer = BandHistogram1d().fit(signals)
        >>> layer(signals).shape, layer(torch.randn(5, 1, 300)).shape
        (torch.Size([20, 1920]), torch.Size([5, 1920]))
    """

    thresholds: Tensor
    spreads: Tensor

    def __init__(
        self, thresholds: int = 24, phases: int = 4, per_octave: int = 3, temperature: float = 0.0
    ) -> None:
        super().__init__()
        views, steps = checked_count(phases, "phases") + 1, checked_count(thresholds, "thresholds")
        self.per_octave = checked_count(per_octave, "per_octave")
        self.temperature = checked_number(temperature, "temperature")
        self.register_buffer("thresholds", torch.empty(0, 0, views, steps))
        self.register_buffer("spreads", torch.empty(0, 0, views))

    @property
    def out_features(self) -> int:
        """The length of the output's last axis, once the layer is fitted."""
        return self.thresholds.numel()

    @property
    def centre_frequencies(self) -> Tensor:
        """`(bands,)`, in cycles a sample, highest first."""
        frequencies = histogram.centre_frequencies(self.thresholds.shape[1], self.per_octave)
        return torch.tensor(frequencies, dtype=torch.float64)

    @torch.no_grad()
    def fit(self, signals: Tensor) -> Self:
        """Takes the thresholds from training signals `(N, C, L)`, and returns the layer."""
        x = widened(_checked(signals))
        if not len(x) or not (x.is_meta or x.isfinite().all()):
            raise ValueError("fit needs one signal or more, whose samples are all finite")
        (views, steps), length = self.thresholds.shape[2:], x.shape[-1]
        samples = _SAMPLES_FOR_A_THRESHOLD * steps
        chosen = min(len(x), max(samples // length, 32))
        x = x[torch.linspace(0, len(x) - 1, chosen, device=x.device).round().long()]
        count = histogram.band_count(length, self.per_octave)
        stride = 1 + chosen * length // (2 * samples)
        units = histogram.directions(views - 1, x.dtype, x.device)
        seen: list[Tensor] = []
        for some in x.split(max(samples // length, 1)):
            parts = histogram.bands(some, count, self.per_octave)[..., ::stride, :]
            seen += spellings.band_views(parts, units).unbind()
        values = _sorted(torch.cat(seen, -1))
        places = (torch.arange(steps, device=x.device) + 0.5) * (values.shape[-1] / steps)
        below = places.long().clamp(1, values.shape[-1] - 1) - 1
        # Between two values, so that rounding cannot decide on which side a training sample lies.
        self.thresholds = (
            (values[..., below] + values[..., (below + 1) % values.shape[-1]]) / 2
        ).to(x.dtype)
        self.spreads = values.std(-1, correction=0)
        return self

    @entry_point
    def forward(self, x: Tensor) -> Tensor:
        """The features, from 0 to 1. The signals may have any length."""
        signal, channels = widened(_checked(x)), self.thresholds.shape[0]
        if not channels:
            raise RuntimeError("this BandHistogram1d has no thresholds yet; call its fit(signals)")
        if signal.shape[1] != channels:
            raise ValueError(f"this layer was fitted to {channels} channels, got {tuple(x.shape)}")
        softness = None
        if self.temperature:
            widths = self.temperature * self.spreads.to(signal.dtype)
            softness = widths.clamp(min=math.sqrt(torch.finfo(signal.dtype).tiny))
        limits, signal = self.thresholds.to(signal.dtype), exportable(signal, 1, None)
        shares = histogram.shares(signal, limits, softness, self.per_octave)
        # A comparison would hide a sample that is not finite.
        return (shares.flatten(1) + (signal * 0).sum((1, 2)).detach().unsqueeze(1)).to(x.dtype)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        """A layer that has not been fitted takes its shapes from the checkpoint."""
        for name in ("thresholds", "spreads"):
            own, saved = getattr(self, name), state.get(prefix + name)
            if isinstance(saved, Tensor) and saved.shape[2:] == own.shape[2:]:
                dtype = torch.promote_types(own.dtype, saved.dtype)
                setattr(self, name, own.new_empty(saved.shape, dtype=dtype))
        super()._load_from_state_dict(state, prefix, *rest)

    def extra_repr(self) -> str:
        channels, bands, views, steps = self.thresholds.shape
        fitted = f"{bands} bands of {channels} channels" if channels else "not fitted"
        return (
            f"thresholds={steps}, phases={views - 1}, per_octave={self.per_octave}, "
            f"temperature={self.temperature:g}; {fitted}"
        )


def _sorted(values: Tensor) -> Tensor:
    """Along the last axis, and perhaps in place. NumPy sorts several times faster than torch."""
    if values.device.type != "cpu" or type(values) is not Tensor or tracing():
        return values.sort().values
    values.numpy().sort()
    return values


def _checked(x: Tensor) -> Tensor:
    signal = checked_signal(x, 1, widen=False)
    if signal.ndim != 3:
        raise ValueError(
            f"the signals must have shape (N, C, L), got {tuple(x.shape)}; add an axis for one "
            "channel with x[:, None]"
        )
    return signal
