"""Scaling, the order of axes and missing values in each format, and what is doubted."""

import sys

import h5py
import numpy as np
import pytest
import scipy.io

from dtcwt_torch.extract.readers.containers import hdf5
from tests.extract import writers

X = np.random.default_rng(0).integers(-3000, 3000, (400, 3))


def test_edf_scales_each_channel_and_key_picks_one_rate(samples, inputs):
    names = ["EEG Fpz", "Resp", "EEG Oz"]
    writers.edf(inputs / "a.edf", X.T, [100, 10, 100], names, gains=[2, 1, -3])
    with pytest.raises(ValueError, match=r"EEG Fpz, EEG Oz at 100 Hz; Resp at 10 Hz.*with key"):
        samples(inputs)
    assert samples(inputs, key="EEG*").x[0] == pytest.approx(X.T[[0, 2]] * [[2], [-3]] + 7)
    assert samples(inputs, key="EEG Oz, EEG Fpz").x[0, 1] == pytest.approx(2 * X[:, 0] + 7)
    assert samples(inputs, key="Resp").settings["sample_rate"] == 10
    with pytest.raises(ValueError, match="it has the channels EEG Fpz, Resp"):
        samples(inputs, key="ECG")


def test_an_edf_file_that_ends_early_says_so(samples, inputs):
    writers.edf(inputs / "a.edf", X.T, [100] * 3)
    (inputs / "a.edf").write_bytes((inputs / "a.edf").read_bytes()[:-700])
    store = samples(inputs, quiet=True)
    assert (store.x.shape, "record" in store.said) == ((1, 3, 200), True)


def test_wfdb_scales_and_skips_what_is_marked_missing(samples, inputs):
    x = X.copy()
    x[250, 1] = -32768
    writers.wfdb(inputs / "a.hea", x, gain=200, baseline=-40)
    store = samples(inputs, window=100)
    assert store.x == pytest.approx((X.T.reshape(3, 4, 100).swapaxes(0, 1)[[0, 1, 3]] + 40) / 200)
    assert [each["name"] for each in store.skipped] == ["a.hea[200:300]"]


def test_wfdb_channels_with_several_samples_in_a_frame(samples, inputs):
    writers.wfdb(inputs / "a.hea", X, names=["fast", "slow"], per_frame=[2, 1])
    with pytest.raises(ValueError, match="fast at 200 Hz; slow at 100 Hz"):
        samples(inputs)
    assert samples(inputs, key="fast", window=25).x.ravel().tolist() == X[:, :2].ravel().tolist()


@pytest.mark.parametrize("window", [500, 70_000])
def test_wfdb_differences_add_up_from_the_start(samples, inputs, window):
    x = np.round(400 * np.sin(np.arange(210_000)[:, None] / [37, 51]) + [200, -90]).astype(int)
    np.diff(x, axis=0, prepend=x[:1]).astype("i1").tofile(inputs / "a.dat")
    lines = [f"a.dat 8 200(-5)/mV 12 0 {x[0, k]} 0 0 c{k}" for k in range(2)]
    (inputs / "a.hea").write_text("\n".join([f"a 2 100 {len(x)}", *lines]))
    store = samples(inputs, window=window, key="c1,c0")
    assert np.abs(np.hstack(store.x) - (x.T[::-1] + 5) / 200).max() < 1e-5


@pytest.mark.parametrize("length", ["", " 0"])
def test_a_wfdb_header_that_gives_no_length(samples, inputs, length):
    writers.wfdb(inputs / "a.hea", X)
    (inputs / "a.hea").write_text((inputs / "a.hea").read_text().replace(" 400", length))
    assert np.hstack(samples(inputs, window=100).x).tolist() == X.T.tolist()


def test_a_header_that_claims_more_than_its_file_has(samples, inputs):
    writers.wfdb(inputs / "a.hea", X)
    (inputs / "a.hea").write_text((inputs / "a.hea").read_text().replace(" 400", f" {10**15}"))
    with pytest.raises(ValueError, match=r"a\.dat is shorter than its header says"):
        samples(inputs, window=8)


@pytest.mark.parametrize("version", [5, 7.3])
def test_matlab_cells_and_text(samples, inputs, version):
    trials, cube = (
        [X[:50].astype(float), X[50:130].astype(float)],
        X.reshape(4, 100, 3).astype(float),
    )
    if version == 5:
        cells = np.empty(2, object)
        cells[:] = trials
        scipy.io.savemat(
            inputs / "a.mat",
            {"trials": cells, "X": cube, "y": np.array([*"ab", "long", "a"], object)},
        )
    else:
        values = {"trials": trials, "X": cube, "y": [*"ab", "long", "a"]}
        writers.matlab73(
            inputs / "a.mat", lambda _, store: [store(*each) for each in values.items()]
        )
    store = samples(inputs, key="X", layout="NLC")
    assert (store.x.tolist(), store.class_names) == (cube.swapaxes(1, 2).tolist(), "a b long a")
    store = samples(inputs, key="trials*", layout="LC", window=40, labels="none")
    assert list(store.groups) == ["a.mat:trials{1}", "a.mat:trials{2}", "a.mat:trials{2}"]
    assert store.x[2].tolist() == X[90:130].T.tolist()


def test_complex_values_are_refused_and_not_halved(samples, inputs):
    scipy.io.savemat(inputs / "a.mat", {"z": X[:, 0] * 1j})
    with pytest.raises(ValueError, match=r"complex.*real numbers"):
        samples(inputs)


def test_vectors_of_one_length_are_asked_about(samples, inputs):
    scipy.io.savemat(inputs / "a.mat", {"DE_time": X[:, :1], "FE_time": X[:, 1:2], "rpm": 1797})
    with pytest.raises(ValueError, match="layout CL if they are the channels"):
        samples(inputs, key="*_time")
    assert samples(inputs, key="*_time", layout="NL").x.shape == (2, 1, 400)
    store = samples(inputs, key="*_time", layout="CL", target_column="rpm")
    assert (store.x[0].tolist(), store.targets.tolist()) == (X[:, :2].T.tolist(), [1797])


def test_hdf5_unpacks_by_the_cf_conventions_and_follows_no_link(samples, inputs, tmp_path):
    writers.hdf5(tmp_path / "other.h5", {"x": X})
    with h5py.File(inputs / "a.h5", "w") as file:
        file["x"] = np.where(np.arange(400) == 150, -999, X[:, 0])
        file["x"].attrs.update(scale_factor=0.5, add_offset=10, _FillValue=-999)
        file["label"], file["elsewhere"] = "rest", h5py.ExternalLink(tmp_path / "other.h5", "x")
        gathered = h5py.VirtualLayout((400,), float)
        gathered[:] = h5py.VirtualSource("missing.h5", "x", (400,))
        file.create_virtual_dataset("gathered", gathered)
    store = samples(inputs, window=100)
    assert store.x[:, 0] == pytest.approx(X[:, 0].reshape(4, 100)[[0, 2, 3]] / 2 + 10)
    assert (store.class_names, len(store.skipped)) == ("rest rest rest", 1)


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.float32([1, -999.9, 2]), {"missing_value": -999.9}, [1, 2]),
        (np.int8([1, -56, -1]), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [1, 200]),
        (np.int16([-7, 3, 900]), {"valid_range": [0, 100], "scale_factor": 2}, [6]),
        (np.float32([-7, 0.1, 900]), {"valid_min": -1, "valid_max": 0.1}, [0.1]),
    ],
)
def test_what_the_cf_conventions_call_missing(samples, inputs, stored, attributes, expected):
    with h5py.File(inputs / "a.h5", "w") as file:
        file.create_dataset("x", data=stored).attrs.update(attributes)
    assert samples(inputs, window=1).x.ravel() == pytest.approx(expected)


@pytest.mark.parametrize(("layout", "chunks"), [("LC", (400, 1)), ("CL", (2, 170))])
def test_large_compressed_chunks_are_unpacked_once(samples, inputs, monkeypatch, layout, chunks):
    x = X if layout == "LC" else X.T
    writers.hdf5(inputs / "a.h5", {"x": x}, compression="gzip", chunks=chunks)
    monkeypatch.setattr(hdf5, "_CHUNK_CACHE_BYTES", 1000)
    read, sizes = h5py.Dataset.__getitem__, []
    monkeypatch.setattr(
        h5py.Dataset, "__getitem__", lambda *a: sizes.append((part := read(*a)).size) or part
    )
    store = samples(inputs, layout=layout, window=20, batch_size=1)
    assert np.hstack(store.x).tolist() == X.T.tolist()
    assert (sum(sizes), len(sizes)) == (X.size, 3 if layout == "LC" else 6)


def test_logical_arrays_of_matlab_are_zeros_and_ones(samples, inputs):
    mask = X.reshape(3, 20, 20) > 0

    def fill(_, store):
        store("X", mask.astype("u1")).attrs["MATLAB_class"] = np.bytes_("logical")

    writers.matlab73(inputs / "a.mat", fill)
    scipy.io.savemat(inputs / "b.mat", {"X": mask})
    assert samples(inputs, layout="NHW").x[:, 0].tolist() == 2 * mask.tolist()


def test_an_array_with_a_value_for_each_cell_labels_the_cells(samples, inputs):
    trials = np.empty((1, 4), object)
    trials[0] = list(X.reshape(4, 3, 100).astype(float))
    scipy.io.savemat(inputs / "a.mat", {"trial": trials, "y": [5, 6, 5, 7], "age": [1, 2, 3, 4.5]})
    store = samples(inputs, key="trial{4},trial{2}", layout="CL", target_column="age")
    assert (store.class_names, store.targets.tolist()) == ("7 6", [4.5, 2])


def test_arff_with_accents(samples, inputs):
    head = "".join(f"@attribute é{k} numeric\n" for k in range(8))
    rows = [
        ",".join([*map(str, x), name])
        for x, name in zip(X.reshape(-1, 8), ["thé", "茶"], strict=False)
    ]
    text = f"@relation r\n{head}@attribute class {{thé,茶}}\n@data\n" + "\n".join(rows)
    (inputs / "a.arff").write_text(text, "utf-8")
    assert samples(inputs).class_names == "thé 茶"


@pytest.mark.parametrize("classes", ["AS EU NA", "001 01 1"])
def test_classes_that_a_ts_file_declares_stay_apart(samples, inputs, classes):
    rows = [f"1,2,3:{name}" for name in classes.split()]
    (inputs / "a.ts").write_text("\n".join([f"@classLabel true {classes}", "@data", *rows]))
    assert samples(inputs).class_names == classes


@pytest.mark.parametrize(
    ("name", "library"), [("a.fif", "mne"), ("a.mseed", "obspy"), ("a.xlsx", "pandas")]
)
def test_other_formats_are_shown_the_way_to_an_array(samples, inputs, name, library):
    (inputs / name).write_bytes(b"0")
    with pytest.raises(ValueError, match=rf"{library}\.(io\.)?read"):
        samples(inputs)


TS = "@problemName a\n@{} true\n@data\n1,2,3,4:5,6,7,8:{}\n1,?,3,4:5,6,7,8:1\n9,8,7,NaN:6,5,4,?:2\n"


def test_ts_with_gaps_padding_and_targets(samples, inputs):
    (inputs / "a.ts").write_text(TS.format("targetLabel", 0.25))
    store = samples(inputs, size=4)
    assert store.x.tolist() == [[[1, 2, 3, 4], [5, 6, 7, 8]], [[9, 8, 7, 0], [6, 5, 4, 0]]]
    assert (store.targets.tolist(), store.skipped[0]["reason"]) == (
        [0.25, 2],
        "line 5 has missing values",
    )
    (inputs / "a.ts").write_text(TS.format("classLabel", 0.25))
    assert samples(inputs, size=4).class_names == "0.25 2"


RELATIONAL = """@relation a
@attribute series relational
@attribute t0 numeric
@attribute t1 numeric
@attribute t2 numeric
@end series
@attribute activity {Walking,Running}
@data
'1,2,3\\n4,5,6',Running
'7,8,9\\n1,1,?',Walking
'0,2,0\\n3,0,3',Walking
"""


def test_arff_with_channels(samples, inputs):
    (inputs / "a.arff").write_text(RELATIONAL)
    store = samples(inputs)
    assert store.x.tolist() == [[[1, 2, 3], [4, 5, 6]], [[0, 2, 0], [3, 0, 3]]]
    assert (store.class_names, len(store.skipped)) == ("Running Walking", 1)


@pytest.mark.parametrize(
    ("name", "module"),
    [("a.edf", "edfio"), ("a.hea", "wfdb"), ("a.h5", "h5py"), ("a.mat", "scipy.io")],
)
def test_a_missing_library_names_its_extra(samples, inputs, monkeypatch, name, module):
    writers.FORMATS[name][0](inputs / name, X[:, :2])
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ModuleNotFoundError, match=r"needs .*dtcwt-torch\[recordings\]"):
        samples(inputs)


def save(path, x):
    np.save(path, x) if path.suffix == ".npy" else np.savetxt(path, x, "%.4f", ",")


@pytest.mark.parametrize("name", ["a.npy", "a.csv"])
@pytest.mark.parametrize(
    ("shape", "smooth_axis", "is_doubted"),
    [
        ((300, 8), None, True),
        ((600, 64), None, True),
        ((400, 128), 0, True),
        ((400, 128), 1, False),
        ((40, 32), 0, False),
    ],
)
def test_a_recording_with_many_channels_is_doubted(
    samples, inputs, name, shape, smooth_axis, is_doubted
):
    x = np.random.default_rng(0).normal(size=shape)
    save(inputs / name, x if smooth_axis is None else x.cumsum(smooth_axis))
    assert ("give layout LC" in samples(inputs).warned) == is_doubted
    assert samples(inputs, layout="NL").warned == ""


def test_a_counter_that_wraps_round_is_left_out(samples, inputs):
    save(inputs / "a.csv", np.c_[X[:, :2], np.arange(400) % 256])
    assert samples(inputs, layout="LC").x.shape == (1, 2, 400)
    assert samples(inputs, layout="LC", drop_columns="none").x.shape == (1, 3, 400)


@pytest.mark.parametrize(
    ("arrays", "others", "kind", "warns"),
    [
        (3, "a.mat", "arrays", False),
        (1, "a.mat", "arrays", True),
        (1, "a.mat b.mat", "matlab", False),
        (1, "a.dcm b.dcm c.dcm", "arrays", True),
    ],
)
def test_which_kind_a_mixed_folder_is(samples, inputs, arrays, others, kind, warns):
    for k in range(arrays):
        np.save(inputs / f"{k}.npy", X[:, 0])
    for name in others.split():
        scipy.io.savemat(inputs / name, {"x": X[:, 0]}, appendmat=False)
    store = samples(inputs)
    assert (store.settings["kind"], "kind" in store.warned) == (kind, warns)


def test_cropping_pictures_is_counted(samples):
    pictures = [np.zeros(shape, np.uint8) for shape in [(16, 16), (32, 32), (16, 24)]]
    assert (
        "1 item was cut (128 of 1664 pixels lost)\n" in samples(pictures, size=16, quiet=True).said
    )
