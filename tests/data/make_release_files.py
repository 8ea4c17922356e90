"""Stores what users store, with whichever release is installed.

python -m tests.data.make_release_files FORM
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import torch

import dtcwt_torch as dt
from tests.helpers import FIR_PAIR, noise
from tests.nn import zoo

HERE = Path(__file__).parent


def models(x):
    """Each pickled whole, with its state dict and its output."""
    built = {name: zoo.build(name) for name in zoo.MODELS}
    with torch.no_grad():
        return {name: (model, model.state_dict(), model(x)) for name, model in built.items()}


@torch.no_grad()
def where_it_was_right():
    """Of the models whose values for the usual input have since been corrected."""
    x, names = noise(2, 3, 32, 32), ["loss", "masked", "cwssim", "convolution"]
    return {name: zoo.build(name)(x) for name in names} | {"input": x}


def store(out, **settings):
    signals = np.sin(np.arange(6 * 32.0) ** 1.5).reshape(2, 3, 1, 32).astype(np.float32)
    with tempfile.TemporaryDirectory() as folder:
        for name, items in zip("ab", signals, strict=True):
            Path(folder, name).mkdir()
            np.save(Path(folder, name, "x.npy"), items)
        dt.extract_features(folder, out, layout="NCL", **settings)


if __name__ == "__main__":
    form, x = sys.argv[1], noise(2, 3, 9, 14)
    torch.save(models(x) | {"input": x}, HERE / f"models_format{form}.pt")
    torch.save(where_it_was_right(), HERE / "outputs_1ed232e.pt")
    pyramid = dt.DTCWT2d(2, skip_levels=1, keep_lowpasses=True, dim=(1, 3))(x)
    torch.save({"pyramid": pyramid, "input": x}, HERE / f"pyramid_format{form}.pt")
    wavelets = [dt.filters.wavelet(name) for name in ("db2", "shannon", "butterworth3")]
    filters = [dt.filters.biort("legall"), dt.filters.qshift("qshift_b"), FIR_PAIR, *wavelets]
    torch.save(filters, HERE / f"filters_format{form}.pt")
    store(HERE / "store_format1" / "histograms", features="histograms", per_octave=1)
    store(HERE / "store_format1" / "octaves", levels=3, per_octave=2)
