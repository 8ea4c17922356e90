"""Writes a recording (length, channels) of whole numbers in each format, by its specification."""

import h5py
import numpy as np
import scipy.io
import soundfile
from pyarrow import parquet, table


def edf(
    path,
    channels,
    per_record,
    names=None,
    gains=None,
    kind="",
    bits=16,
    unit="uV",
    start="00.00.00",
):
    """Kemp and others: fixed ASCII fields, then records of a second. Physical is gain x + 7."""
    count, top = len(channels), 2 ** (bits - 1)
    names, gains = names or [f"c{k}" for k in range(count)], gains or [1] * count
    records = len(channels[0]) // per_record[0]
    head = [
        ("0" if bits == 16 else "\xffBIOSEMI", 8),
        ("X", 80),
        ("X", 80),
        ("01.01.20", 8),
        (start, 8),
    ]
    head += [(256 * (count + 1), 8), (kind, 44), (records, 8), (1, 8), (count, 4)]
    low, high = ([gain * end + 7 for gain in gains] for end in (-top, top - 1))
    fields = [(names, 16), ([""] * count, 80), ([unit] * count, 8), (low, 8), (high, 8)]
    fields += [([-top] * count, 8), ([top - 1] * count, 8), ([""] * count, 80), (per_record, 8)]
    head += [(value, width) for values, width in [*fields, ([""] * count, 32)] for value in values]
    parts = [
        np.reshape(c[: records * n], (records, n))
        for c, n in zip(channels, per_record, strict=True)
    ]
    data = np.hstack(parts).astype("<i4").view(np.uint8).reshape(-1, 4)[:, : bits // 8]
    path.write_bytes("".join(str(v).ljust(w) for v, w in head).encode("latin-1") + data.tobytes())


def edf_plus(path, x, annotations=(), record_starts=(0,), **options):
    """EDF+ at 100 Hz, or only annotations if x is None. They are (onset, duration, text)."""
    lists = [f"+{start}\x14\x14\0" for start in record_starts]
    lists[0] += "".join(f"{t:+}\x15{d}\x14{text}\x14\0" for t, d, text in annotations)
    width = len(lists[0].encode()) // 2 + 8
    notes = np.frombuffer(b"".join(each.encode().ljust(2 * width, b"\0") for each in lists), "<i2")
    channels = [] if x is None else list(x.T - 7)
    names = [*[f"c{k}" for k in range(len(channels))], "EDF Annotations"]
    kind = "EDF+C" if np.all(np.diff(record_starts) == 1) else "EDF+D"
    edf(path, [*channels, notes], [100] * len(channels) + [width], names, kind=kind, **options)


def wfdb(path, x, rate=100, names=None, gain=1, baseline=0, per_frame=None, unit="mV"):
    """Format 16. With `per_frame`, a row of x is a frame, in which a channel may have several."""
    per_frame = per_frame or [1] * x.shape[1]
    x.astype("<i2").tofile(path.with_suffix(".dat"))
    lines = [f"{path.stem} {len(per_frame)} {rate} {len(x)}"]
    for k, n in enumerate(per_frame):
        name = names[k] if names else f"c{k}"
        lines.append(f"{path.stem}.dat 16x{n} {gain}({baseline})/{unit} 16 0 0 0 0 {name}")
    path.write_text("\n".join(lines) + "\n")


def hdf5(path, arrays, **options):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=values, **options)


def matlab73(path, fill):
    """`fill` takes the file, and a function that stores a value as MATLAB does."""
    with h5py.File(path, "w", userblock_size=512) as file:

        def store(name, value):
            kind = "double"
            if isinstance(value, str):
                kind, value = "char", np.array([[*map(ord, value)]], "<u2")
            elif isinstance(value, list):
                cells = [store(f"#refs#/{name}{k}", cell).ref for k, cell in enumerate(value)]
                kind, value = "cell", np.array([cells], h5py.ref_dtype)
            dataset = file.create_dataset(name, data=value.T)
            dataset.attrs["MATLAB_class"] = np.bytes_(kind)
            return dataset

        fill(file, store)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def _ts(path, x):
    channels = ":".join(",".join(map(str, channel)) for channel in x.T)
    path.write_text(f"@problemName a\n@classLabel false\n@data\n{channels}\n")


def _arff(path, x):
    head = "".join(f"@attribute c{k} numeric\n" for k in range(x.shape[1]))
    np.savetxt(path, x, "%d", ",", header=f"@relation a\n{head}@data", comments="")


def write_logs(folder, is_swapped):
    """Two tables with times, and their targets. The second may have its columns swapped."""
    for name, header in (("a", "time,x,y"), ("b", "time,y,x" if is_swapped else "time,x,y")):
        rows = [f"{k / 100:.2f},{k * k % 17}.5,{k**3 % 13}.25" for k in range(64)]
        (folder / f"{name}.csv").write_bytes("\n".join([header, *rows]).encode())
    (folder / "metadata.csv").write_text("file_name,load\na.csv,1.5\nb.csv,2.5\n")


LC = {"layout": "LC"}
LOG_SETTINGS = LC | {"features": "samples", "window": 16, "target_column": "load"}
# Each file's writer, the settings that read it, and what its values are then multiplied by.
FORMATS = {
    "a.npy": (np.save, LC, 1),
    "fortran.npy": (lambda p, x: np.save(p, np.asfortranarray(x)), LC, 1),
    "rows.npy": (lambda p, x: np.save(p, x.T.copy()), {"layout": "CL"}, 1),
    "a.npz": (lambda p, x: np.savez_compressed(p, eeg=x, rate=100), LC, 1),
    "rows.npz": (lambda p, x: np.savez_compressed(p, x.T.copy()), {"layout": "CL"}, 1),
    "apart.npz": (lambda p, x: np.savez(p, acc_x=x[:, 0], acc_y=x[:, 1]), LC | {"key": "acc_*"}, 1),
    "a.csv": (lambda p, x: np.savetxt(p, x, "%d", ","), LC, 1),
    "a.parquet": (lambda p, x: parquet.write_table(table(list(x.T), ["a", "b"]), p), LC, 1),
    "a.mat": (lambda p, x: scipy.io.savemat(p, {"s": {"eeg": x, "rate": 100}}), LC, 1),
    "73.mat": (lambda p, x: matlab73(p, lambda _, store: store("eeg", x)), LC, 1),
    "a.h5": (lambda p, x: hdf5(p, {"a/eeg": x}, compression="gzip"), LC, 1),
    "a.edf": (lambda p, x: edf(p, (x - 7).T, [100, 100]), {}, 1),
    "a.bdf": (lambda p, x: edf(p, (x - 7).T, [100, 100], bits=24), {}, 1),
    "a.hea": (wfdb, {}, 1),
    "a.wav": (lambda p, x: soundfile.write(p, x.astype(np.int16), 8000), {"channels": 2}, 2**-15),
    "a.flac": (lambda p, x: soundfile.write(p, x.astype(np.int16), 8000), {"channels": 2}, 2**-15),
    "a.ts": (_ts, {}, 1),
    "a.arff": (_arff, LC, 1),
}
