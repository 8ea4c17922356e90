"""Each line of data/recordings/EXPECTED.tsv, whose figures these are."""

import csv
import os
import re
import runpy
import subprocess
import sys

import numpy as np
import pytest

import dtcwt_torch as dt
from tests.helpers import DATA

INPUTS = DATA / "recordings"
with (INPUTS / "EXPECTED.tsv").open() as _file:
    NAMES = [row["file"] for row in csv.DictReader(_file, delimiter="\t")]
CHECKS = {}


def checks(*names):
    return lambda function: CHECKS.update(dict.fromkeys(names, function)) or function


def is_near(found, *expected):
    return np.ravel(found).tolist() == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_the_right_result(name, samples, tmp_path):
    CHECKS[name](INPUTS / name, samples, tmp_path)


@checks("01_eeg_class.csv")
def _channels_and_a_class(path, read, _):
    assert "give layout LC" in read(path, quiet=True).warned
    store = read(path, layout="LC", label_column="class", window=16, quiet=True)
    assert (store.x.shape, store.starts.tolist()) == ((5, 14, 16), [0, 16, 48, 64, 80])
    assert (store.class_names, store.warned) == ("0 0 1 1 1", "")
    assert is_near(store.x[:3, 0, 0], 4201.49, 4164.65, 4156.48)
    assert store.said == "dropped: 1 window of mixed classes; a tail of 4 samples (window, step)\n"


@checks("01_multichannel.npy")
def _images_or_channels(path, read, _):
    assert re.search("give layout NCL.*NHW", read(path).warned)
    store = read(path, layout="NCL")
    assert (store.x.shape, store.warned) == ((15, 12, 25), "")
    assert is_near(store.x[0, 0, 0], 0.159)


@checks("01_twelve_leads.npy")
def _leads(path, read, _):
    assert "give layout LC" in read(path).warned
    whole, cut = read(path, layout="LC"), read(path, layout="LC", window=200)
    assert (whole.x.shape, whole.x[0, 0, :3].tolist()) == ((1, 12, 600), [18, 34, 41])
    assert (cut.starts.tolist(), set(cut.groups)) == ([0, 200, 400], {path.name})
    assert np.array_equal(np.concatenate(cut.x, 1), whole.x[0])


@checks("02_activity.csv")
def _a_label_among_the_channels(path, read, _):
    for layout in ("LC", "LN"):
        assert re.search("label_column = activity.*drop_columns", read(path, layout=layout).warned)
    store = read(path, layout="LC", label_column="activity", group_column="subject", window=16)
    assert (store.x.shape, store.class_names) == ((5, 3, 16), "1 1 4 4 2")
    assert list(store.groups) == ["p1", "p1", "p1", "p2", "p2"]
    assert is_near(store.x[[0, -1], 0, 0], 1.04, -0.025)
    assert "1 window of mixed classes" in store.said


@checks("02_counter.csv")
def _a_counter(path, read, _):
    for layout, shape in (("LC", (1, 2, 64)), ("LN", (2, 1, 64))):
        store = read(path, layout=layout)
        assert (store.x.shape, "less the columns 'time', 'sample'" in store.said) == (shape, True)
        assert is_near(store.x[..., 0], -1.202, -0.619)


@checks("03_bearings")
def _bearings(path, read, _):
    with pytest.raises(ValueError, match=r"DE_time.*FE_time.*with key"):
        read(path)
    store = read(path, key="*_DE_time", window=128, step=64)
    assert (store.x.shape, store.class_names) == (
        (8, 1, 128),
        " ".join(["inner"] * 3 + ["normal"] * 5),
    )
    assert store.starts.tolist() == [0, 64, 128, 0, 64, 128, 0, 64]
    files = ["inner/105.mat"] * 3 + ["normal/97.mat"] * 3 + ["normal/98.mat"] * 2
    assert list(store.groups) == files
    assert is_near(store.x[[0, 1, 3], 0, 0], -0.323, -1.689, -1.589)
    assert re.search(r"(?s)passing over.*description.txt.*3 tails \(56 samples\)", store.said)


@checks("03_mat_and_picture")
def _a_stray_picture(path, read, _):
    store = read(path)
    assert (store.x.shape, bool(re.search("passing over.*setup.png", store.said))) == (
        (2, 1, 64),
        True,
    )
    assert is_near(store.x[:, 0, 0], -0.488, -0.759)


@checks("04_lengths")
def _lengths(path, read, _):
    assert re.search("give size.*or window", read(path).warned)
    store = read(path, size=48, quiet=True)
    assert (store.x.shape, store.warned) == ((9, 1, 48), "")
    assert is_near(store.x[0, 0, 0], 0.738)
    assert "5 items were cut (310 of 710 samples lost) and 2 padded" in store.said


@checks("04_long.wav")
def _a_long_sound(path, read, _):
    assert re.search(
        r"1 item was cut \(3976 of 5000 samples lost\).*--window", read(path, size=1024).said
    )
    store = read(path, window=1024, step=512)
    assert (store.x.shape, set(store.groups)) == ((8, 1, 1024), {path.name})
    assert store.starts.tolist() == list(range(0, 3585, 512))
    assert (32768 * store.x[[0, 1, -1], 0, 0]).tolist() == [3034, -2196, -2639]
    assert "a tail of 392 samples" in store.said
    assert np.array_equal(np.asarray(store[2:5]), store.x[2:5])


@checks(*[name for name in NAMES if name.startswith("05")])
def _from_python(path, read, _):
    file, name = str(path).rsplit(":", 1)
    made = runpy.run_path(file)
    store = read(made[name])
    assert np.array_equal(store.x, made["X"][:, None])
    assert store.labels.tolist() == ([-1] * 6 if name == "LISTS" else [0, 1, 2] * 2)
    if name == "LISTS":
        paired = read((made[name], made["Y"].tolist()))
        assert (paired.x.tolist(), paired.labels.tolist()) == (store.x.tolist(), [0, 1, 2] * 2)
    if name == "TRIPLES":
        assert (store.classes, store.settings["sample_rate"]) == (["no", "stop", "yes"], 16000)


@checks("06_regression.csv")
def _regression(path, read, _):
    assert "target_column = 16" in read(path).warned
    store = read(path, target_column=-1)
    assert (store.x.shape, store.classes, store.warned) == ((8, 1, 16), [], "")
    assert is_near(store.x[0, 0, 0], 1.815)
    assert is_near(store.targets, 6.87, 8.12, 28.43, 15.22, 32.72, 32.91, 17.19, 14.76)


@checks("07_har/train")
def _a_file_for_each_channel(path, read, _):
    for store in (read(path), read(path.parent)):
        assert (store.x.shape, store.class_names) == ((6, 3, 16), "5 5 1 1 2 5")
        assert " ".join(store.groups) == "1 1 1 3 3 3"
        assert is_near(store.x[0, :, 0], 2.245, 0.735, -1.466)


@checks("08_float16.parquet")
def _half_precision(path, read, _):
    store = read(path)
    assert (store.x.shape, store.class_names) == ((6, 1, 16), "0 1 0 1 0 1")
    assert is_near(store.x[0, 0, 0], -0.112976)


@checks("08_fortran.npz")
def _fortran_order(path, read, _):
    store = read(path, max_values=1000)
    assert (store.x.shape, store.labels.tolist()) == ((40, 1, 32), [0, 1] * 20)
    assert is_near(store.x[[0, 0, 1], 0, [0, 1, 0]], -1.181, 1.953, 1.234)


@checks("08_nodata.tif")
def _missing_pixels(path, read, _):
    store = read(path, quiet=True)
    assert "-9999, which its GDAL_NODATA tag calls missing, are filled" in store.said
    assert is_near([store.x.min(), store.x.max(), store.x[0, 0, 0, 4]], 143.0, 271.8, 237.2)


@checks("08_out_name.npy")
def _a_name_that_is_not_utf8(path, _, tmp_path):
    with pytest.raises(ValueError, match=r"the name of .*caf.* is not UTF-8"):
        dt.extract_features(path, tmp_path / "caf\udce9")
    assert not os.listdir(tmp_path)  # noqa: PTH208


@checks("08_picture.pnm")
def _pnm(path, read, _):
    store = read(path)
    assert store.x.shape == (1, 3, 16, 16)
    assert is_near(255 * store.x[0, :, 0, 0], 51, 9, 102)


@checks("09_motions_TRAIN.ts")
def _ts(path, read, _):
    store = read(path)
    assert (store.x.shape, store.class_names) == ((4, 2, 16), "walk run walk run")
    assert is_near(store.x[0, :, 0], 2.897, 0.797)


@checks("09_shapes_TRAIN.arff")
def _arff(path, read, _):
    store = read(path)
    assert (store.x.shape, store.class_names) == ((6, 1, 16), "1 -1 1 -1 1 -1")
    assert is_near(store.x[0, 0, 0], 0.423)


@checks("09_sleep.edf")
def _edf(path, read, _):
    whole, cut = read(path), read(path, window=100)
    assert (whole.x.shape, cut.x.shape) == ((1, 2, 400), (4, 2, 100))
    assert is_near([whole.x[0, :, 0], cut.x[1, :, 0]], 83.1297, 62.3443, 36.3370, 203.7851)


@checks("09_splits.h5")
def _hdf5(path, read, _):
    with pytest.raises(ValueError, match=r"test/X, train/X.*with key"):
        read(path)
    train, test = read(path, key="train/X"), read(path, key="test/X")
    assert (train.x.shape, train.labels.tolist(), len(test)) == ((6, 2, 40), [0, 1, 2] * 2, 3)
    assert is_near([*train.x[0, :, 0], test.x[0, 0, 0]], -0.841, 0.206, 0.005)


@checks("09_struct.mat")
def _a_struct(path, read, _):
    for store in (read(path), read(path, key="*gs"), read(path, key="bearing.gs")):
        assert store.x.shape == (1, 1, 200)
        assert is_near(store.x[0, 0, 0], -0.476)
    cut = read(path, window=64)
    assert (len(cut), "a tail of 8 samples" in cut.said) == (3, True)
    assert is_near(cut.x[1, 0, 0], 0.442)


@checks("09_v73.mat")
def _matlab_73(path, read, _):
    store = read(path)
    assert (store.x.shape, store.class_names) == ((6, 1, 32), "1 2 3 1 2 3")
    assert is_near(store.x[0, 0, :2], 1.616, 0.466)


@checks("09_wfdb")
def _wfdb(path, read, _):
    for store in (read(path), read(path / "100.hea"), read(path / "100.dat")):
        assert (store.x.shape, store.skipped) == ((1, 2, 501), [])
        assert is_near(store.x[0][:, [0, -1]], -0.145, -1.06, -3.0, 0.36)
    cut = read(path, window=128)
    assert (len(cut), "a tail of 117 samples" in cut.said) == (3, True)
    assert is_near(cut.x[1, :, 0], 2.235, 9.12)


def test_the_command_warns_under_quiet_and_names_the_flags(tmp_path):
    command = [sys.executable, "-m", "dtcwt_torch", "extract", INPUTS / "02_activity.csv"]
    command += ["--out", tmp_path / "a", "--layout", "LC", "--quiet"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert re.fullmatch(r"warning: .*\[--label-column, .*--drop-columns\]\n", done.stderr)
