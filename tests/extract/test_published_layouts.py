"""Each line of data/inputs/EXPECTED.tsv. The values expected are read here by other means."""

import csv
import shutil
import subprocess
import sys
import zlib

import numpy as np
import pytest
import soundfile
import torch
from PIL import Image

import dtcwt_torch as dt
from tests.helpers import DATA, assert_near, inputs_of

INPUTS = DATA / "inputs"
with (INPUTS / "EXPECTED.tsv").open() as _file:
    EXPECTED = {row["file"]: row["right result"] for row in csv.DictReader(_file, delimiter="\t")}
SIGNALS = np.loadtxt(INPUTS / "01_ucr_TRAIN.tsv")[:, None, 1:]
CHECKS = {}


def checks(*names):
    return lambda function: CHECKS.update(dict.fromkeys(names, function)) or function


def classes_of(store):
    return " ".join(store.classes[label] for label in store.labels)


def assert_holds(store, expected, tolerance=2e-6):
    assert_near(inputs_of(store), torch.from_numpy(np.array(expected, np.float32)), tolerance)


@pytest.fixture
def read(extract, capsys):
    """A store from which the inputs can be had again, with what the run printed as `said`."""

    def run(source, **options):
        capsys.readouterr()
        store = extract(
            source, **({} if "like" in options else {"features": "coefficients"}) | options
        )
        store.said = capsys.readouterr().err
        return store

    return run


@pytest.mark.parametrize("name", EXPECTED)
def test_the_right_result(name, read, tmp_path):
    CHECKS[name](INPUTS / name, read, tmp_path)


@checks("01_mitbih.csv", "01_ucr_TRAIN.tsv", "10_ucr_TRAIN.txt")
def _a_bare_label_column(path, read, _):
    column = 16 if "mitbih" in path.name else 0
    with pytest.raises(ValueError, match=f"looks like classes.*label_column = {column}"):
        read(path)
    store = read(path, label_column=column)
    assert classes_of(store) == "1 2 3 1 2 3"
    assert_holds(store, SIGNALS)


@checks("01_seizure.csv", "02_label_column.csv", "04_pandas_label.csv", "10_text_label.csv")
def _a_label_column_that_is_found(path, read, _):
    store = read(path)
    texts = " ".join(line[-1] for line in path.read_text().splitlines())
    assert classes_of(store) == (texts if "text" in path.name else "1 2 3 1 2 3")
    assert_holds(store, SIGNALS)


@checks("04_pandas_unnamed.csv", "04_r_write_table.tsv", "04_wavelengths.csv")
def _signals_alone(path, read, _):
    store = read(path)
    assert "no classes were found" in store.said
    assert_holds(store, SIGNALS)


@checks("10_nan_padded.tsv")
def _padded(path, read, _):
    assert_holds(read(path), np.nan_to_num(np.loadtxt(path))[:, None])


@checks("02_keras.npz", "02_medmnist.npz")
def _paired_arrays(path, read, _):
    key = "x_train" if "keras" in path.name else "train_images"
    store = read(path, key=key)
    assert classes_of(store) == "1 2 3 1 2 3"
    assert_holds(store, np.load(path)[key][:, None] / 255)


@checks("06_minus_one.npz", "10_float_y.npz", "10_text_y.npz")
def _labels_of_other_kinds(path, read, _):
    store = read(path)
    expected = {"06": "-1 1 -1 1 -1 1", "10": "1 2 3 1 2 3"}[path.name[:2]]
    assert classes_of(store) == ("a b a b a b" if "text" in path.name else expected)
    assert (store.labels.min(), len(store.classes)) == (0, len(set(store.labels.tolist())))


@checks("06_xy/X.npy")
def _two_arrays(path, read, _):
    for store in (read(path), read(path.parent)):
        assert store.labels.tolist() == np.load(path.with_name("y.npy")).tolist()
        assert_holds(store, np.load(path)[:, None])


@checks("03_empty_class")
def _an_empty_class(path, read, tmp_path):
    assert "empty of images, and no class: b" in read(path).said
    shutil.copytree(path, tmp_path / "all")
    shutil.copy(path / "a" / "0.png", tmp_path / "all" / "b")
    store = read(path, like=read(tmp_path / "all"))
    assert (store.classes, store.labels.tolist()) == (["a", "b", "c"], [0, 2])
    assert "a (1), b (0), c (1)" in store.said


@checks("03_esc50/meta/esc50.csv", "03_imagefolder/metadata.csv")
def _a_table_of_names(path, read, _):
    top = INPUTS / path.relative_to(INPUTS).parts[0]
    items = top / "audio" if "esc" in path.name else top
    for store in (read(top), read(items, labels=path), read(top, labels=path.relative_to(top))):
        assert store.labels.tolist() == [0, 1, 0, 1]


@checks("03_splits")
def _splits(path, read, _):
    assert classes_of(read(path)) == "cat dog cat dog"


@checks("05_imu9.csv", "05_time_s.csv", "10_preamble.csv")
def _logs(path, read, _):
    columns = {"05_imu9.csv": 9, "05_time_s.csv": 2}.get(path.name, 1)
    options = {"delimiter": ",", "skiprows": 1 if columns > 1 else 3, "ndmin": 2}
    signals = np.loadtxt(path, usecols=range(1, columns + 1), **options).T
    if columns > 1:
        with pytest.raises(ValueError, match=r"column of times.*layout LN.*LC"):
            read(path)
        assert_holds(read(path, layout="LC"), signals[None])
    assert signals.shape == (columns, 64)
    assert_holds(read(path, **{"layout": "LN"} if columns > 1 else {}), signals[:, None])


@checks("10_one_gap.csv")
def _a_gap(path, read, _):
    store = read(path, layout="LN")
    assert [(item["name"][-3:], item["reason"][:7]) for item in store.skipped] == [
        ("[1]", "line 57")
    ]
    assert_holds(store, np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 2)).T[:, None])


def _strips(path):
    """The bytes of a TIFF's first page, found by Pillow's parser of tags alone."""
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    with path.open("rb") as file:
        tags = ImageFileDirectory_v2(file.read(8))
        file.seek(tags.next)
        tags.load(file)
    data = path.read_bytes()
    strips = [data[start : start + n] for start, n in zip(tags[273], tags[279], strict=True)]
    return b"".join(map(zlib.decompress, strips) if tags[259] != 1 else strips)


_TIFFS = {
    "07_13band_planar.tif": ("<u2", lambda v: v.reshape(13, 16, 16) / 65535),
    "07_float_be_zip.tif": (">f4", lambda v: v.reshape(1, 16, 16)),
    "07_rgb12.tif": ("<u2", lambda v: v.reshape(16, 16, 3).transpose(2, 0, 1) / 65535),
    "07_rgb16_planar.tif": ("<u2", lambda v: v.reshape(3, 16, 16) / 65535),
    "07_rgb_nir.tif": ("u1", lambda v: v.reshape(16, 16, 4).transpose(2, 0, 1) / 255),
    "07_stack.tif": ("<u2", lambda v: v.reshape(1, 16, 16) / 65535),
    "07_white_is_zero16.tif": ("<u2", lambda v: 1 - v.reshape(1, 16, 16) / 65535),
    "11_13band.tif": ("<u2", lambda v: v.reshape(16, 16, 13).transpose(2, 0, 1) / 65535),
    "11_float64.tif": ("<f8", lambda v: v.reshape(1, 16, 16)),
    "11_int16.tif": ("<i2", lambda v: v.reshape(1, 16, 16) / 65535),
}


@checks(*_TIFFS)
def _tiffs(path, read, _):
    dtype, arranged = _TIFFS[path.name]
    store, planes = read(path), arranged(np.frombuffer(_strips(path), dtype))
    planes = planes.repeat(3, 0) if len(planes) == 1 else planes
    assert_holds(store, planes[None], 2e-6 * np.abs(planes).max())
    assert ("12 pages are dropped" in store.said) == ("stack" in path.name)


@checks("07_turned_rgba.tif")
def _turned(path, read, _):
    stored = Image.frombytes("RGBA", (20, 12), _strips(path)).rotate(-90, expand=True)
    expected = Image.alpha_composite(Image.new("RGBA", (12, 20), "white"), stored).convert("RGB")
    assert_holds(read(path), np.asarray(expected).transpose(2, 0, 1)[None] / 255)


@checks("08_cut.aiff", "08_cut.w64", "08_cut_rf64.wav")
def _cut(path, read, tmp_path):
    (tmp_path / "in").mkdir(exist_ok=True)
    for each in (path, INPUTS / "11_rf64.wav"):
        shutil.copy(each, tmp_path / "in")
    (skipped,) = read(tmp_path / "in").skipped
    assert (skipped["name"], "truncated" in skipped["reason"]) == (path.name, True)


@checks("10_g721.wav", "11_rf64.wav", "10_piped.flac")
def _whole(path, read, tmp_path):
    frames, readable = 256 if "rf64" in path.name else 1200, path
    if path.suffix == ".flac":  # With the length filled in, soundfile can read it.
        data, readable = bytearray(path.read_bytes()), tmp_path / "known.flac"
        data[22:26] = frames.to_bytes(4, "big")
        readable.write_bytes(data)
    assert_holds(read(path), soundfile.read(readable, frames)[0].reshape(1, 1, frames))


@checks("09_users_folder")
def _a_users_folder(path, _, tmp_path):
    shutil.copytree(path, tmp_path / "out")
    with pytest.raises(ValueError, match="has other files"):
        dt.extract_features(INPUTS / "06_xy", tmp_path / "out")
    assert sorted(p.name for p in (tmp_path / "out").iterdir()) == sorted(
        p.name for p in path.iterdir()
    )


def test_the_command_names_the_flag_that_settles_a_question(tmp_path):
    command = [sys.executable, "-m", "dtcwt_torch", "extract", INPUTS / "01_mitbih.csv"]
    asked = subprocess.run([*command, "--out", tmp_path / "a"], capture_output=True, text=True)
    assert (asked.returncode, "--label-column" in asked.stderr) == (1, True)
    assert not (tmp_path / "a").exists()
