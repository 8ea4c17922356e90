"""Stores what users store, with whichever release is installed.

python -m tests.data.make_release_files FORM
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch

import dtcwt_torch as dt
from tests.extract.writers import LOG_SETTINGS, write_logs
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


def of_each_family():
    """Between them, their pyramids have every form of origin text."""
    haar = dt.filters.QShift([0.5**0.5] * 2)
    return [
        dt.DTCWT1d(2, "legall", haar),
        dt.DTCWT1d(2, dt.filters.wavelet("sym4"), FIR_PAIR, "periodic"),
        dt.DTCWT2d(2, qshift=dt.LearnableQShift("qshift_b")),
        dt.DTCWT3d(1),
        dt.UndecimatedDTCWT1d(2, qshift=dt.LearnableQShift()),
        dt.UndecimatedDTCWT2d(1, mode="periodic"),
        dt.PacketDTCWT1d(1, 8, extension="db2"),
        dt.PacketDTCWT2d(1, real=True),
        dt.FourierDTCWT2d(2),
        dt.FourierDTCWT1d(2, FIR_PAIR),
        dt.Orthoconjugate1d(2),
        dt.Orthoconjugate2d(1, "sinc", "ideal"),
        dt.DWT2d(2, "db2", "smooth"),
        dt.DWT1d(2, [[1, 1], [-1, 1], [0.5, 0.5], [0.5, -0.5]]),
        dt.UndecimatedDWT1d(2, "bior2.2"),
    ]


@torch.no_grad()
def families(x):
    """Each layer, its description, its pyramid, and its noise gains."""
    return [(f, f.description, f(x), f.noise_gains) for f in of_each_family()]


def stores(folder):
    store(folder / "mirrored", levels=3, padding="symmetric")
    store(folder / "energies", features="energies", transform="fourier", log=True)
    store(folder / "dwt", features="coefficients", transform="dwt", wavelet="db2")
    store(folder / "windows", features="coefficients", window=12, group_pattern=r"(\w)/")
    table = HERE / "inputs" / "01_ucr_TRAIN.tsv"
    unfinished(table, folder / "unfinished_1ed232e", features="energies", label_column=0)
    for name in ("alike", "swapped"):
        with tempfile.TemporaryDirectory() as logs:
            write_logs(Path(logs), name == "swapped")
            unfinished(logs, folder / f"logs_{name}", **LOG_SETTINGS)


def unfinished(source, out, **settings):
    dt.extract_features(source, out, shard_items=4, **settings)
    (out / "shard-000001.safetensors").unlink()
    manifest = json.loads((out / "manifest.json").read_text()) | {"complete": False}
    del manifest["shards"], manifest["skipped"]
    (out / "manifest.json").write_text(json.dumps(manifest, indent=1))


if __name__ == "__main__":
    form, x = sys.argv[1], noise(2, 3, 9, 14)
    torch.save(models(x) | {"input": x}, HERE / f"models_format{form}.pt")
    torch.save(where_it_was_right(), HERE / "outputs_1ed232e.pt")
    pyramid = dt.DTCWT2d(2, skip_levels=1, keep_lowpasses=True, dim=(1, 3))(x)
    torch.save({"pyramid": pyramid, "input": x}, HERE / f"pyramid_format{form}.pt")
    wavelets = [dt.filters.wavelet(name) for name in ("db2", "shannon", "butterworth3")]
    filters = [dt.filters.biort("legall"), dt.filters.qshift("qshift_b"), FIR_PAIR, *wavelets]
    torch.save(filters, HERE / f"filters_format{form}.pt")
    torch.save((x[0], families(x[0].clone())), HERE / f"families_format{form}.pt")
    stores(HERE / "store_format2")
