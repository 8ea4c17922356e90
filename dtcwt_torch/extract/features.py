"""The layer that a job's settings describe."""

import dataclasses
import inspect
import math
from collections.abc import Sequence
from typing import Any

from torch import Tensor
from torch import nn as torch_nn

from .. import nn
from ..nn._base import ForwardLayer
from ..nn._warnings import warn_if_the_units_are_too_small
from ..transforms.arguments import checked_number
from .settings import ALL_OPTIONS, FAMILIES, FILTER_KEYS, IMPLIED, OPTION_KEYS, Settings

_HIGHEST, _PER_OCTAVE = 0.4, 8


class Scalogram(torch_nn.Module):
    """The magnitudes of a `CWT1d`, or their logarithms.

    By default it has `_PER_OCTAVE` frequencies in each octave, from `_HIGHEST` cycles a sample down
    to the lowest whose cone of influence leaves some of a signal of this length.
    """

    def __init__(
        self,
        length: int,
        sample_rate: float,
        frequencies: list[float] | None = None,
        log: bool = False,
        log_offset: float = 1e-3,
        **options: Any,
    ) -> None:
        super().__init__()
        sample_rate = checked_number(sample_rate, "sample_rate", positive=True)
        if frequencies is None:
            reach = nn.CWT1d(_HIGHEST, **options).cone_of_influence.item()
            steps = max(math.floor(_PER_OCTAVE * math.log2(length / 2 / reach)), 0)
            frequencies = [
                sample_rate * _HIGHEST * 2 ** (k / _PER_OCTAVE) for k in range(-steps, 1)
            ]
        self.cwt = nn.CWT1d(frequencies, sample_rate, dim=-1, **options)
        self.frequencies: list[float] = self.cwt.frequencies.tolist()
        self.log, self.log_offset = log, checked_number(log_offset, "log_offset", positive=True)

    def forward(self, x: Tensor) -> Tensor:
        magnitudes = self.cwt.magnitudes(x)
        if not self.log:
            return magnitudes
        warn_if_the_units_are_too_small(self, x, "log_offset", self.log_offset)
        return (magnitudes + self.log_offset).log()


def make_transform(settings: Settings, axes: int) -> ForwardLayer:
    name = f"{FAMILIES[settings.transform]}{axes}d"
    if not hasattr(nn, name):
        raise ValueError(f"there is no {name}; for volumes use another transform")
    kind = getattr(nn, name)
    accepted = tuple(inspect.signature(kind).parameters)
    # Scattering pads for itself.
    keys = FILTER_KEYS if settings.features == "scattering" else (*FILTER_KEYS, "padding")
    given = _given(settings, keys, accepted, f"transform = {settings.transform!r}")
    # The readers have put the channels first already, so no shape needs a warning.
    last = tuple(range(-axes, 0))
    return kind(**given, **_levels(settings), dim=last)


def make_layer(settings: Settings, size: Sequence[int], rate: float | None) -> torch_nn.Module:
    """Build the feature layer for items of this size, and of this sample rate if they have one."""
    axes = len(size)
    features, context = settings.features, f"features = {settings.features!r}"
    options = _given(settings, ALL_OPTIONS, OPTION_KEYS[features], context)
    if axes > 1 and (features in ("histograms", "scalogram") or "per_octave" in options):
        raise ValueError(
            f"scalograms, histograms and per_octave are for signals, and the items are {axes}D"
        )
    if features in ("histograms", "scalogram", "samples"):
        allowed = ("wavelet",) if features == "scalogram" else ()
        options |= _given(settings, ("levels", *FILTER_KEYS), allowed, context)
        if settings.transform != Settings.transform:
            raise ValueError(f"transform has no meaning with {context}; leave it out")
        if features == "scalogram":
            return Scalogram(size[0], 1.0 if rate is None else rate, **options)
        return nn.BandHistogram1d(**options) if features == "histograms" else torch_nn.Identity()
    transform = make_transform(settings, axes)
    if features == "coefficients":
        return transform
    if features == "energies":
        options.pop("padding", None)
        return nn.SubbandEnergy(transform, **options)
    if settings.transform.endswith("dwt"):
        raise ValueError(
            f"scattering needs a dual tree; with transform = {settings.transform!r}, give "
            "features = 'energies' or 'coefficients'"
        )
    return getattr(nn, f"Scattering{axes}d")(transform=transform, **options, **_levels(settings))


def with_defaults(settings: Settings, layer: torch_nn.Module) -> dict[str, Any]:
    """The settings as a store records them, with what the layer chose filled in."""
    values = dataclasses.asdict(settings)
    for name in ("levels", *FILTER_KEYS, *ALL_OPTIONS):
        values[name] = next((getattr(m, name) for m in layer.modules() if hasattr(m, name)), None)
    if settings.features != "scalogram":  # Scattering has a stride too, which is no setting.
        values["stride"] = None
    if settings.features != "histograms":
        values |= {name: None for name, implied in IMPLIED.items() if values[name] == implied}
    return values


def _levels(settings: Settings) -> dict[str, int]:
    """Return `levels` as a keyword argument if it is set. Each layer has its own default."""
    return {} if settings.levels is None else {"levels": settings.levels}


def _given(
    settings: Settings, names: tuple[str, ...], allowed: tuple[str, ...], context: str
) -> dict[str, Any]:
    """Return the settings among `names` that are set, and refuse any that is not `allowed`.

    `context` is the setting that rules them out, for the message.
    """
    given = {name: getattr(settings, name) for name in names if getattr(settings, name) is not None}
    for name in given:
        if name not in allowed:
            advice = "for windows, give step" if name == "stride" else "leave it out"
            raise ValueError(f"{name} has no meaning with {context}; {advice}")
    return given
