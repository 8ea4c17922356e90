"""The thresholds of `features = "histograms"`: fitted to the input, and kept in the manifest."""

import base64
from typing import Any

import numpy as np
import torch

from ..nn import BandHistogram1d
from .batches import Batches
from .fitting import to_float
from .sources import InputItems

_MOST_ITEMS, _MOST_VALUES = 256, 2**24


def fitted(layer: BandHistogram1d, source: InputItems, fit: str) -> dict[str, Any]:
    """Fit the thresholds to items spread evenly through the input. Encode them for the manifest."""
    values = source.form.channels * source.form.size[0]
    count = max(min(source.count, _MOST_ITEMS, _MOST_VALUES // values), 1)
    batches = Batches(source, fit)
    some = [
        batches[k, k + 1]
        for k in np.linspace(0, source.count - 1, count).round().astype(int).tolist()
    ]
    for reader in source.readers:
        reader.close()
    signals = [to_float(batch.inputs) for batch in some if batch.inputs is not None]
    if not signals:
        raise ValueError("no item can be read. {name}: {reason}".format(**some[0].skipped[0]))
    limits = layer.fit(torch.cat(signals)).thresholds.numpy().astype("<f4")
    return {"shape": list(limits.shape), "values": base64.b64encode(limits.tobytes()).decode()}


def load(layer: torch.nn.Module, stored: dict[str, Any]) -> None:
    """Set the layer's thresholds from their record in a manifest."""
    values = np.frombuffer(base64.b64decode(stored["values"]), "<f4").reshape(stored["shape"])
    layer.thresholds = torch.from_numpy(values.astype(np.float32))
