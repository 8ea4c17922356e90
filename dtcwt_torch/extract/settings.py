"""Everything that decides what a store holds."""

import dataclasses
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._text import filled
from ..filters._named import refuse
from ..transforms.arguments import MAX_SETTING, checked_count, checked_number, plain

FAMILIES = {
    "dtcwt": "DTCWT",
    "packet": "PacketDTCWT",
    "fourier": "FourierDTCWT",
    "orthoconjugate": "Orthoconjugate",
    "dwt": "DWT",
    "undecimated_dwt": "UndecimatedDWT",
}
FILTER_KEYS = ("biort", "qshift", "mode", "bands", "extension", "wavelet", "projection")
OPTION_KEYS = {
    "scattering": ("order", "oversampling", "log", "log_offset", "per_octave", "padding"),
    "histograms": ("per_octave",),
    "energies": ("log", "log_offset", "padding", "lowpass"),
    "scalogram": ("frequencies", "width", "stride", "log", "log_offset"),
    "coefficients": ("padding",),
    "samples": (),
}
ALL_OPTIONS = (*OPTION_KEYS["scattering"], "lowpass", "frequencies", "width", "stride")
# Stores may lack these keys, which then have these values. Histograms always state `per_octave`.
IMPLIED = {"per_octave": 1, "padding": "edge", "lowpass": False}
# Two stores that agree in these have features that can be compared.
FEATURE_KEYS = (
    *("features", "transform", "levels", *FILTER_KEYS, *ALL_OPTIONS),
    *("size", "fit", "channels", "sample_rate"),
)
# A column's name, or its index.
Column = str | int
KINDS = (
    *("images", "audio", "arrays", "tables"),
    *("matlab", "hdf5", "edf", "wfdb", "ts", "arff", "channel_files"),
)
# These settings keep their case and spaces. Other text is stripped and put in lower case.
_AS_TYPED = (
    *("key", "delimiter", "like", "labels", "label_column", "label_pattern", "drop_columns"),
    *("target_column", "group_column", "group_pattern", "time_column"),
)
# The length of each unit, in seconds.
TIME_UNITS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600, "d": 86400}
_DECIMAL_MARKS = {".": ".", ",": ",", "point": ".", "comma": ","}
_CHOICES = {
    "features": tuple(OPTION_KEYS),
    "transform": tuple(FAMILIES),
    "kind": KINDS,
    "fit": ("crop", "pad", "stretch", "skip"),
    "align": ("steps", "events"),
    "decimal": tuple(_DECIMAL_MARKS),
    "time_unit": tuple(TIME_UNITS),
}


@dataclass(frozen=True)
class Settings:
    """The settings of a job, as docs/extraction.md lists them.

    None leaves a value to the layer's default, or to what the input is found to be.
    """

    features: str = "scattering"
    transform: str = "dtcwt"
    levels: int | None = None
    order: int | None = None
    oversampling: int | None = None
    log: bool | None = None
    log_offset: float | None = None
    per_octave: int | None = None
    padding: str | None = None
    lowpass: bool | None = None
    frequencies: str | float | list[float] | None = None
    width: float | None = None
    stride: int | None = None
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
    window: int | None = None
    step: int | None = None
    align: str | None = None
    offset: int | None = None
    channels: int | None = None
    sample_rate: int | float | None = None
    layout: str | None = None
    key: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    decimal: str | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    drop_columns: str | int | list[str | int] | None = None
    max_values: int = 2**27
    shard_items: int | None = None

    labels: str | None = None
    label_column: str | int | None = None
    label_pattern: str | None = None
    target_column: str | int | None = None
    group_column: str | int | None = None
    group_pattern: str | None = None
    like: str | None = None

    def dropped(self) -> list[Column]:
        """`drop_columns` as a list."""
        given = self.drop_columns
        if given is None or given == "none":
            return []
        if isinstance(given, str):
            return [name.strip() for name in given.split(",")]
        return given if isinstance(given, list) else [given]

    def decimal_mark(self) -> str | None:
        """`decimal` as its character."""
        return _DECIMAL_MARKS.get(self.decimal or "")

    def hertz(self) -> list[float] | None:
        """`frequencies` as a list. In text, "LOW:HIGH:COUNT" spaces them in equal ratios."""
        if not isinstance(self.frequencies, str):
            return [self.frequencies] if isinstance(self.frequencies, float) else self.frequencies
        try:
            if ":" not in self.frequencies:
                return [float(word) for word in self.frequencies.split(",")]
            low, high, count = self.frequencies.split(":")
            if min(float(low), float(high)) > 0 and 2 <= int(count) <= MAX_SETTING:
                return np.geomspace(float(low), float(high), int(count)).tolist()
        except ValueError:
            pass
        raise ValueError(
            "frequencies must be numbers with commas between them, or LOW:HIGH:COUNT such as "
            f"1:40:32, with both ends above 0 and 2 to {MAX_SETTING} of them; got "
            f"{self.frequencies!r}"
        )

    def without_own_labels(self) -> "Settings":
        """The settings for reading items whose labels, and `label_column`, are in another file."""
        return dataclasses.replace(self, labels="none", label_column=None)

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
    """Validate and normalise settings. `source` says where they came from, for messages."""
    given = {k: v.tolist() if getattr(v, "ndim", 0) == 1 else v for k, v in values.items()}
    given = {
        k: [*map(plain, v)] if isinstance(v, tuple | list | range) else plain(v)
        for k, v in given.items()
    }
    given = {key: os.fspath(v) if isinstance(v, os.PathLike) else v for key, v in given.items()}
    settings = filled(Settings, given, source)
    words: dict[str, Any] = {
        name: value.strip().lower()
        for name, value in dataclasses.asdict(settings).items()
        if isinstance(value, str) and name not in _AS_TYPED
    }
    for name, choices in _CHOICES.items():
        if words.get(name, choices[0]) not in choices:
            refuse(words[name], f"{name} must be one of {', '.join(choices)}", choices)
    for name in ("channels", "max_values", "shard_items", "window", "step"):
        if getattr(settings, name) is not None:
            checked_count(getattr(settings, name), name)
    if settings.skip_rows is not None:
        checked_count(settings.skip_rows, "skip_rows", least=0)
    if settings.offset is not None and abs(settings.offset) >= 2**53:
        raise ValueError(f"offset is in samples, got {settings.offset}")
    if settings.sample_rate is not None:
        rate = checked_number(settings.sample_rate, "sample_rate", positive=True)
        words["sample_rate"] = int(rate) if rate.is_integer() else rate
    for name in ("labels", "label_column", "drop_columns", "time_column"):
        if str(getattr(settings, name)).lower() == "none" and getattr(settings, name):
            words[name] = "none"
    if not all(type(column) in (str, int) for column in settings.dropped()):
        raise ValueError(f"drop_columns must be names or indices, got {settings.drop_columns!r}")
    if settings.group_column is not None and settings.group_pattern is not None:
        raise ValueError("group_column and group_pattern each say where the groups are; give one")
    # "none" lets a test set go without the targets or groups of the store that `like` names.
    for name in ("target_column", "group_column", "group_pattern"):
        if str(getattr(settings, name)).lower() == "none":
            words[name] = None
    return dataclasses.replace(dataclasses.replace(settings, **words), frequencies=settings.hertz())
