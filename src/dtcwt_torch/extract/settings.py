"""Everything that decides what a store holds, and the layer that it describes."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from torch import nn as torch_nn

from .. import nn
from .._text import filled
from ..filters._named import refuse
from ..nn._base import ForwardLayer
from ..transforms.arguments import checked_count

_FAMILIES = {
    "dtcwt": "DTCWT",
    "packet": "PacketDTCWT",
    "fourier": "FourierDTCWT",
    "orthoconjugate": "Orthoconjugate",
}
_FILTER_KEYS = ("biort", "qshift", "mode", "bands", "extension", "wavelet", "projection")
_OPTION_KEYS = {
    "scattering": ("order", "oversampling", "log", "log_offset"),
    "energies": ("log", "log_offset"),
    "coefficients": (),
}
_CHOICES = {
    "features": tuple(_OPTION_KEYS),
    "transform": tuple(_FAMILIES),
    "kind": ("images", "audio", "arrays", "tables"),
    "fit": ("crop", "pad", "stretch", "skip"),
}


@dataclass(frozen=True)
class Settings:
    """None leaves a value to the layer's default, or to what the input is found to be."""

    features: str = "scattering"
    transform: str = "dtcwt"
    levels: int | None = None
    order: int | None = None
    oversampling: int | None = None
    log: bool | None = None
    log_offset: float | None = None
    biort: str | None = None
    qshift: str | None = None
    mode: str | None = None
    bands: int | None = None
    extension: str | None = None
    wavelet: str | None = None
    projection: str | None = None

    kind: str | None = None
    size: int | str | list[int] | None = None
    fit: str = "crop"
    channels: int | None = None
    sample_rate: int | None = None
    layout: str | None = None
    key: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    max_values: int = 2**27
    shard_items: int | None = None

    def lengths(self, axes: int) -> tuple[int, ...] | None:
        """`size` along each axis."""
        if self.size is None:
            return None
        parts = (
            self.size if isinstance(self.size, list) else re.split("[x×,]", str(self.size).lower())
        )
        if len(parts) not in (1, axes) or not all(
            re.fullmatch(r" *[1-9]\d* *", str(n)) for n in parts
        ):
            example = "x".join(["64", "48", "32"][:axes])
            raise ValueError(f"size must be like {example} for {axes}D input, got {self.size!r}")
        return tuple(int(n) for n in parts) * (axes // len(parts))


def checked_settings(values: Mapping[str, Any], source: object = "settings") -> Settings:
    plain = {key: list(v) if isinstance(v, tuple) else v for key, v in values.items()}
    settings = filled(Settings, plain, source)
    words: dict[str, Any] = {
        name: value.strip().lower()
        for name, value in dataclasses.asdict(settings).items()
        if isinstance(value, str) and name not in ("key", "delimiter")
    }
    for name, choices in _CHOICES.items():
        if words.get(name, choices[0]) not in choices:
            refuse(words[name], f"{name} must be one of {', '.join(choices)}", choices)
    for name in ("channels", "sample_rate", "max_values", "shard_items"):
        if getattr(settings, name) is not None:
            checked_count(getattr(settings, name), name)
    return dataclasses.replace(settings, **words)


def make_transform(settings: Settings, axes: int) -> ForwardLayer:
    name = f"{_FAMILIES[settings.transform]}{axes}d"
    if not hasattr(nn, name):
        raise ValueError(f"there is no {name}; for volumes use transform = 'dtcwt'")
    kind = getattr(nn, name)
    given = _given(settings, _FILTER_KEYS, kind._settings, f"transform = {settings.transform!r}")
    return kind(**given, **_given(settings, ("levels",), ("levels",), ""))


def make_layer(settings: Settings, axes: int) -> torch_nn.Module:
    transform, features = make_transform(settings, axes), settings.features
    options = _given(
        settings, _OPTION_KEYS["scattering"], _OPTION_KEYS[features], f"features = {features!r}"
    )
    if features == "coefficients":
        return transform
    if features == "energies":
        return nn.SubbandEnergy(transform, **options)
    if axes == 3:
        raise ValueError(
            "scattering is for 1D and 2D; for volumes use features = 'energies' or 'coefficients'"
        )
    scattering = nn.Scattering1d if axes == 1 else nn.Scattering2d
    return scattering(
        transform=transform, **options, **_given(settings, ("levels",), ("levels",), "")
    )


def with_defaults(settings: Settings, layer: torch_nn.Module) -> dict[str, Any]:
    """The settings as a store records them, with what the layer chose filled in."""
    values = dataclasses.asdict(settings)
    for name in ("levels", *_FILTER_KEYS, *_OPTION_KEYS["scattering"]):
        values[name] = next((getattr(m, name) for m in layer.modules() if hasattr(m, name)), None)
    return values


def _given(
    settings: Settings, names: tuple[str, ...], allowed: tuple[str, ...], user: str
) -> dict[str, Any]:
    given = {name: getattr(settings, name) for name in names if getattr(settings, name) is not None}
    for name in given:
        if name not in allowed:
            raise ValueError(f"{name} has no meaning with {user}; leave it out")
    return given
