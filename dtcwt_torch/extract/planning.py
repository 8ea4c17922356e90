"""Works out a job before anything is written: its items, its layer and its manifest."""

import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import nn

from ..nn import BandHistogram1d
from ..nn._base import ForwardLayer
from . import fitting, matching, resources, sources, thresholds
from .errors import check_limit
from .features import Scalogram, make_layer, with_defaults
from .listing import list_files
from .readers.base import Form
from .settings import Settings
from .sources import InputItems
from .store import files, identity

_SHARD_BYTES, _SHARD_ITEMS = 32 << 20, 4096
# The settings that only some kinds of input use.
_READING_SETTINGS = (
    *("layout", "key", "drop_columns", "label_column"),
    *("delimiter", "header", "skip_rows", "decimal", "time_column", "time_unit"),
)


class Planned(NamedTuple):
    source: InputItems
    layer: nn.Module
    manifest: dict[str, Any]


def find_source(source: Any, settings: Settings, given: set[str]) -> tuple[InputItems, Settings]:
    """Find the items. Return them, and the settings with those of the `like` store filled in."""
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    stored = matching.manifest_of(settings.like)
    if stored is not None and path is not None:
        settings = matching.with_stored_labels(settings, given, stored["settings"])
    listing = None if path is None else list_files(path, settings)
    if stored is not None:
        kind = listing.kind if listing else "dataset"
        settings = matching.matched(settings, given, stored["settings"], kind)
    like = matching.Like.of(stored)
    if listing is None:
        found = sources.of_dataset(source, settings, like)
    else:
        found = sources.of_files(listing, settings, like)
    if stored is not None and (new := found.classes[len(like.classes) :]):
        found.notes.append(f"classes that like lacks come after its own: {', '.join(new[:20])}")
    if stored is not None and found.channels and not like.channels:
        found.notes.append("the store that like names has no channel names, so none are compared")
    found.doubts += _unused_settings(found, settings, given)
    return found, settings


def _unused_settings(source: InputItems, settings: Settings, given: set[str]) -> list[str]:
    unused = [name for name in _READING_SETTINGS if name not in source.used_settings]
    unused += ["step"] if settings.align == "events" else []
    unused += ["fit"] if settings.window is not None else []
    return [
        f"{name} = {getattr(settings, name)!r} has no effect on this input; leave it out"
        for name in unused
        if name in given and getattr(settings, name) not in ("none", getattr(Settings, name))
    ]


def plan(
    given_source: Any, settings: Settings, given: set[str], max_memory: float | None
) -> Planned:
    """Find the items, and build the layer and manifest. `given` names the user's own settings."""
    source, settings = find_source(given_source, settings, given)
    target, rate = source.form, source.form.rate
    if settings.features == "scalogram" and settings.like and rate != settings.sample_rate:
        raise ValueError(
            f"the store that like names has no sample rate, and this input has {rate:g} Hz, so "
            "their frequencies cannot agree; extract that store again with sample_rate"
        )
    layer = make_layer(settings, target.size, rate)
    _check_fits(target, layer, settings.max_values, max_memory)
    fitted = {}
    if isinstance(layer, BandHistogram1d):
        like = matching.manifest_of(settings.like)
        if like is None:
            fitted["thresholds"] = thresholds.fitted(layer, source, settings.fit)
        else:
            fitted["thresholds"] = like["thresholds"]
        thresholds.load(layer, fitted["thresholds"])
        shapes, origin = {"features": [layer.out_features]}, "BandHistogram1d"
    else:
        # These layers treat channels alike, and keep them on the first axis of an item.
        probe = files.named_tensors(layer(torch.zeros(1, 1, *target.size)))
        shapes = {name: [target.channels * y.shape[1], *y.shape[2:]] for name, y in probe.items()}
        transforms = [m for m in layer.modules() if isinstance(m, ForwardLayer)]
        others = "CWT1d" if isinstance(layer, Scalogram) else "the samples"
        origin = transforms[0].description.origin if transforms else others
    fitting_in_bytes = _SHARD_BYTES // files.item_bytes(shapes)
    shard_items = settings.shard_items or max(min(fitting_in_bytes, _SHARD_ITEMS), 1)
    found = {"kind": source.kind, "size": list(target.size), "channels": target.channels}
    found |= {"sample_rate": rate, "shard_items": shard_items}
    digests = {"labels": source.label_digest(), "details": source.details_digest()}
    manifest: dict[str, Any] = {
        "format": files.FORMAT,
        "version": files.VERSION,
        "complete": False,
        "settings": with_defaults(settings, layer) | found,
        "rules": [*source.notes, fitting.describe(target, settings.fit)],
        "origin": origin,
        "input": identity.of_input(source.count, source.stamps, digests),
        "classes": source.classes,
        "channels": [{"name": each.name, "unit": each.unit} for each in source.channels],
        "tensors": shapes,
        **({"converted": True} if source.is_converted else {}),
        **fitted,
    }
    manifest["job"] = identity.job_name(manifest)
    return Planned(source, layer, manifest)


def _check_fits(target: Form, layer: nn.Module, max_values: int, max_memory: float | None) -> None:
    """Raise if one item has more than `max_values` values, or needs too much memory."""
    axes, values = len(target.size), target.channels * math.prod(target.size)
    what = f"{target.channels} (channels) x {'x'.join(map(str, target.size))} (size)"
    try:
        check_limit(values, max_values)
    except ValueError as error:
        raise ValueError(f"an item of {what} is too large for memory: {error}") from None
    # A histogram's bands are complex, undecimated and twice as long as the signal.
    features = values * (150 if isinstance(layer, BandHistogram1d) else 2**axes)
    if hasattr(layer, "paths"):
        scattering: Any = layer
        cells = math.prod(-(-n // scattering.stride) for n in target.size)
        features = scattering.out_channels(target.channels) * cells
    if isinstance(layer, Scalogram):  # Its bands are complex at first.
        features = 3 * len(layer.frequencies) * -(-values // layer.cwt.stride)
    needed = resources.memory_needed(values, axes, features)
    resources.check_memory(needed, max_memory, f"one item of {what}")
