"""The layer that a job's settings describe."""

import dataclasses
from typing import Any

from torch import nn as torch_nn

from .. import nn
from ..nn._base import ForwardLayer
from .settings import FAMILIES, FILTER_KEYS, OPTION_KEYS, Settings


def make_transform(settings: Settings, axes: int) -> ForwardLayer:
    name = f"{FAMILIES[settings.transform]}{axes}d"
    if not hasattr(nn, name):
        raise ValueError(f"there is no {name}; for volumes use transform = 'dtcwt'")
    kind = getattr(nn, name)
    given = _given(settings, FILTER_KEYS, kind._settings, f"transform = {settings.transform!r}")
    return kind(**given, **_given(settings, ("levels",), ("levels",), ""))


def make_layer(settings: Settings, axes: int) -> torch_nn.Module:
    transform, features = make_transform(settings, axes), settings.features
    options = _given(
        settings, OPTION_KEYS["scattering"], OPTION_KEYS[features], f"features = {features!r}"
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
    for name in ("levels", *FILTER_KEYS, *OPTION_KEYS["scattering"]):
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
