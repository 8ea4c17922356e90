"""`BandHistogram1d`: features of signals of any length, for classifying with little data."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from typing_extensions import Self

from .._torch.modes import RECORDING, current_mode
from ..backends.precision import precision_of, widened
from ..ops.bandwise import histogram
from ..ops.bandwise.histogram import morlet
from ..ops.bandwise.histogram.reference import band_views
from ..transforms.arguments import (
    MAX_SETTING,
    check_values,
    checked_count,
    checked_number,
    checked_signal,
)
from ..transforms.axes import Dim, Dims, checked_dim, resolved, to_last
from ..transforms.entry import Layer, entry_point
from ..transforms.recording import exportable
from ._loading import of_any_leading_shape

# `fit` takes its quantiles from about this many samples of each band, for each threshold.
_SAMPLES_FOR_A_THRESHOLD = 680
_MOST_FEATURES = 2**22
Lengths = Sequence[int] | Tensor | None
_FITTED = ("thresholds", "spreads")


class BandHistogram1d(Layer):
    """Features of signals: how often each band exceeds each of its thresholds.

    The bands are undecimated, from Morlet wavelets about two cycles long. Each complex band z gives
    `phases + 1` real series: `Re(z exp(-j pi k / phases))` for each k, and its magnitude. A feature
    is the fraction of samples at which one series is above one threshold.

    Call `fit` first. It chooses the bands from the training signals' length, and the thresholds
    from their quantiles. Then standardise the features, and give them to a linear model.

    Args:
        thresholds: The number of thresholds for each channel, band and series.
        phases: The number of phases at which each band is taken, besides its magnitude.
        per_octave: The number of bands in each octave.
        temperature: At 0 the features are hard counts, and have no gradient. Above 0 each
            comparison is a sigmoid, whose width is this times the series' standard deviation.
        dim: The axis of the samples, such as 1 for `(N, L, C)`.

    Shape:
        - Input: `(N, C, L)`, of any length.
        - Output: `(N, out_features)`.

    Attributes:
        thresholds: The buffer `(C, bands, phases + 1, thresholds)`, in the order of the features.
        spreads: The buffer `(C, bands, phases + 1)` of standard deviations.
        octave: An integer buffer `(per_octave,)`, whose shape records `per_octave` in checkpoints.

    Example:
        >>> signals = torch.randn(20, 1, 100)
        >>> layer = BandHistogram1d().fit(signals)
        >>> layer(signals).shape, layer(torch.randn(5, 1, 300)).shape
        (torch.Size([20, 1920]), torch.Size([5, 1920]))
    """

    thresholds: Tensor
    spreads: Tensor
    octave: Tensor
    dim: Dims = None  # The default serves layers that were pickled without one.

    def __init__(
        self,
        thresholds: int = 24,
        phases: int = 4,
        per_octave: int = 3,
        temperature: float = 0.0,
        *,
        dim: Dim = None,
    ) -> None:
        super().__init__()
        self.dim = checked_dim(dim, 1)
        views = checked_count(phases, "phases", most=MAX_SETTING) + 1
        steps = checked_count(thresholds, "thresholds", most=MAX_SETTING)
        self.per_octave = checked_count(per_octave, "per_octave", most=MAX_SETTING)
        check_values(views * steps * self.per_octave, "each octave's features", _MOST_FEATURES)
        self.temperature = checked_number(temperature, "temperature")
        dtype = precision_of(torch.get_default_dtype())
        self.register_buffer("thresholds", torch.empty(0, 0, views, steps, dtype=dtype))
        self.register_buffer("spreads", torch.empty(0, 0, views, dtype=dtype))
        self.register_buffer("octave", torch.arange(self.per_octave))

    def __getattr__(self, name: str) -> Any:
        """Return an unfitted buffer as a placeholder, whose shape matches that in a checkpoint."""
        value: Any = super().__getattr__(name)
        is_unfitted = name in _FITTED and isinstance(value, Tensor) and value.numel() == 0
        return (
            of_any_leading_shape(value, 2)
            if is_unfitted and current_mode() not in RECORDING
            else value
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)  # type: ignore[no-untyped-call]
        if "octave" not in self._buffers:  # Earlier releases pickled the layer without it.
            self.register_buffer(
                "octave", torch.arange(self.per_octave, device=self.spreads.device)
            )

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Move or cast the buffers, but never to half precision, which would change the counts."""

        def at_least_float32(tensor: Tensor) -> Tensor:
            changed = fn(tensor)
            is_rounded = changed.is_floating_point() and changed.itemsize < 4
            return tensor.to(changed.device) if is_rounded else changed

        return super()._apply(at_least_float32, recurse)  # type: ignore[no-untyped-call]

    @property
    def out_features(self) -> int:
        """The length of the output's last axis, once the layer is fitted."""
        return self.thresholds.numel()

    @property
    def centre_frequencies(self) -> Tensor:
        """`(bands,)`: the centre of each band in cycles per sample, highest first."""
        frequencies = morlet.centre_frequencies(self.thresholds.shape[1], self.per_octave)
        return torch.tensor(frequencies, dtype=torch.float64)

    @torch.no_grad()
    def fit(self, signals: Tensor, lengths: Lengths = None) -> Self:
        """Choose the bands and thresholds from training signals `(N, C, L)`. Return the layer.

        `lengths` is as in `forward`, and the longest signal then chooses the bands. A layer that is
        on a GPU stays there. Any other moves to the signals' device.
        """
        x = widened(self._checked(signals))
        groups = [x] if lengths is None else [own for _, own in _grouped_by_length(x, lengths)]
        if not len(x) or not (x.is_meta or all(own.isfinite().all() for own in groups)):
            raise ValueError("fit needs one signal or more, whose samples are all finite")
        views, steps = self.thresholds.shape[2:]
        values, rounding = _sampled_band_values(
            groups, views - 1, self.per_octave, _SAMPLES_FOR_A_THRESHOLD * steps
        )
        values, last = _sorted(values), values.shape[-1] - 1
        places = (torch.arange(steps, device=x.device) + 0.5) * (values.shape[-1] / steps)
        above = places.long().clamp(1, last)
        lower, upper = values[..., above - 1], values[..., above]
        # Rounding must not decide on which side a training sample lies. So a threshold goes
        # between two values, or above them if they are equal, as over padding or a steady tone.
        thresholds = torch.where(upper - lower < rounding, upper + rounding, (lower + upper) / 2)
        spreads = values.std(-1, correction=0)
        was_placed = self.octave.device.type not in ("cpu", "meta") and not x.is_meta
        device = self.octave.device if was_placed else x.device
        self.thresholds = thresholds.to(device)
        self.spreads = spreads.masked_fill(spreads < rounding[..., 0], 0).to(device)
        self.octave = torch.arange(self.per_octave, device=device)
        return self

    @entry_point
    def forward(self, x: Tensor, lengths: Lengths = None) -> Tensor:
        """Return the features, each from 0 to 1. The signals may have any length.

        For a padded batch, `lengths` gives each signal's length before its padding. Each then gets
        the features that it would get alone. The lengths are read on the host, which breaks a
        compiled graph.
        """
        x = self._checked(x)
        if lengths is None or not len(x):
            return self._features(x)
        places, groups = zip(*_grouped_by_length(x, lengths), strict=True)
        return torch.cat([*map(self._features, groups)])[torch.cat(places).argsort()]

    def _checked(self, x: Tensor) -> Tensor:
        """Check the signals, and return them as `(N, C, L)`."""
        if checked_signal(x, 1, widen=False).ndim != 3:
            raise ValueError(
                f"the signals must have shape (N, C, L), got {tuple(x.shape)}; add an axis for one "
                "channel with x[:, None]"
            )
        return to_last(x, resolved(self.dim, 1, 3), 3)

    def _features(self, x: Tensor) -> Tensor:
        signal, channels = widened(x), self.thresholds.shape[0]
        if not channels:
            raise RuntimeError("this BandHistogram1d has no thresholds yet; call its fit(signals)")
        if signal.shape[1] != channels:
            raise ValueError(f"this layer was fitted to {channels} channels, got {tuple(x.shape)}")
        limits, signal = self.thresholds.to(signal.dtype), exportable(signal, 1, None)
        if self.temperature:
            widths = self.temperature * self.spreads.to(signal.dtype)
            shares = histogram.soft_shares(signal, limits, widths, self.per_octave)
        else:
            shares = histogram.shares(signal, limits, self.per_octave)
        # Comparisons would hide NaN and infinity, so this term makes such an item's features NaN.
        return (shares.flatten(1) + (signal * 0).sum((1, 2)).detach().unsqueeze(1)).to(x.dtype)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        """Load a checkpoint, whose shapes give the numbers of channels and bands."""
        # Checkpoints of earlier releases do not say what their `per_octave` was.
        octave = state.setdefault(prefix + "octave", torch.arange(self.per_octave))
        if len(octave) != self.per_octave:
            *_, errors = rest
            errors.append(
                f"{prefix}thresholds were fitted with per_octave={len(octave)}, and this "
                f"BandHistogram1d has per_octave={self.per_octave}; make it with the same"
            )
            return
        for name in _FITTED:
            own, saved = getattr(self, name), state.get(prefix + name)
            if isinstance(saved, Tensor) and saved.shape[2:] == own.shape[2:]:
                dtype = torch.promote_types(own.dtype, saved.dtype)
                setattr(self, name, own.new_empty(saved.shape, dtype=dtype))
        super()._load_from_state_dict(state, prefix, *rest)

    def extra_repr(self) -> str:
        channels, bands, views, steps = self.thresholds.shape
        fitted = f"{bands} bands of {channels} channels" if channels else "not fitted"
        dim = "" if self.dim is None else f", dim={self.dim}"
        return (
            f"thresholds={steps}, phases={views - 1}, per_octave={self.per_octave}, "
            f"temperature={self.temperature:g}{dim}; {fitted}"
        )


def _grouped_by_length(x: Tensor, lengths: Sequence[int] | Tensor) -> list[tuple[Tensor, Tensor]]:
    """For each distinct length, return the indices of its signals, and those signals unpadded."""
    counts = torch.as_tensor(lengths, device="cpu")
    if counts.is_floating_point() or counts.dtype == torch.bool or counts.shape != x.shape[:1]:
        raise ValueError(
            f"lengths must be {len(x)} integers, one for each signal; got {counts.dtype} "
            f"{tuple(counts.shape)}"
        )
    distinct = counts.unique().tolist()
    if distinct and not 1 <= distinct[0] <= distinct[-1] <= x.shape[-1]:
        raise ValueError(
            f"lengths must be from 1 to {x.shape[-1]}, got {distinct[0]} to {distinct[-1]}"
        )
    places = [(counts == length).nonzero()[:, 0].to(x.device) for length in distinct]
    return [(own, x[own, :, :length]) for own, length in zip(places, distinct, strict=True)]


def _sampled_band_values(
    groups: list[Tensor], phases: int, per_octave: int, samples: int
) -> tuple[Tensor, Tensor]:
    """Return a random sample of each band's values, and the size of their rounding errors.

    The shapes are (C, bands, phases + 1, about `samples` or more) and (C, 1, 1, 1). Every signal
    contributes, unless there are more signals than samples. The choice is random because even steps
    could line up with the order of the classes, or with a signal's period.
    """
    generator, total = torch.Generator().manual_seed(0), sum(map(len, groups))
    count = morlet.band_count(max(x.shape[-1] for x in groups), per_octave)
    units = morlet.directions(phases, groups[0].dtype, groups[0].device)
    seen, roundings = [], []
    for x in groups:
        if total > 2 * samples:
            order = torch.randperm(len(x), generator=generator, device="cpu")
            x = x[order[: -(-2 * samples * len(x) // total)].to(x.device)]
        (x, rounding), length = morlet.centred(x), x.shape[-1]
        each = min(max(2 * samples // total, 1), length)
        roundings.append(rounding)
        for some in x.split(max(samples // length, 1)):
            parts = morlet.bands(some, count, per_octave)
            if each < length:
                shape = (len(some), 1, 1, each, 1)
                places = torch.randint(length, shape, generator=generator, device="cpu")
                parts = parts.gather(-2, places.to(x.device).expand(*parts.shape[:-2], each, 2))
            seen.append(band_views(parts, units).movedim(0, -2).flatten(-2))
    # The rounding is a typical signal's. Counting a louder one moves thresholds near zero aside.
    return torch.cat(seen, -1), torch.cat(roundings).mean(0)[..., None, None]


def _sorted(values: Tensor) -> Tensor:
    """Sort along the last axis, perhaps in place. NumPy sorts several times faster than torch."""
    if values.device.type != "cpu" or type(values) is not Tensor or current_mode() in RECORDING:
        return values.sort().values
    values.numpy().sort()
    return values
