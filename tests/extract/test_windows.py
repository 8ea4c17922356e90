"""Windows, targets and groups. The windows expected are cut here by plain slicing."""

import json
import pickle
import tracemalloc

import numpy as np
import pytest
import soundfile
import soxr
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import dtcwt_torch as dt
from dtcwt_torch.extract import spool
from dtcwt_torch.extract.readers.tables import cells
from tests.extract.writers import FORMATS, edf
from tests.helpers import torchrun

X = np.random.default_rng(0).integers(-3000, 3000, (700, 2))


def cut(x, window, step):
    return np.array([x[k : k + window].T for k in range(0, len(x) - window + 1, step)])


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    monkeypatch.setattr(cells, "_CELLS_IN_A_BLOCK", 100)
    monkeypatch.setattr(spool, "_MOST_BYTES_IN_MEMORY", 1000)


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_recording_and_its_windows(samples, inputs, name):
    write, options, scale = FORMATS[name]
    write(inputs / name, X)
    assert samples(inputs, **options).x == pytest.approx(scale * X.T[None], abs=1e-6)
    for window, step, batch in [(64, 24, 5), (50, 333, None), (700, 1, 1)]:
        store = samples(
            inputs, window=window, step=step, batch_size=batch, max_values=1400, **options
        )
        assert store.x == pytest.approx(scale * cut(X, window, step), abs=1e-6)
        assert (store.warned, len(set(store.groups))) == ("", 1)


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.integers(1, 40), st.sampled_from("ab"), st.sampled_from("pq")),
        min_size=2,
        max_size=6,
    ),
    st.integers(1, 12),
    st.integers(1, 12),
)
def test_a_window_has_one_class_and_one_group(tmp_path_factory, runs, window, step):
    rows = [(label, group) for count, label, group in [(12, "a", "p"), *runs] for _ in range(count)]
    folder, x = tmp_path_factory.mktemp("case"), X[: len(rows)]
    lines = [
        f"{a},{b},{b / 4},{label},{group}" for (a, b), (label, group) in zip(x, rows, strict=True)
    ]
    (folder / "a.csv").write_text("\n".join(["left,right,load,state,who", *lines]))
    columns = {"label_column": "state", "group_column": "who", "target_column": "load"}
    store = dt.extract_features(
        folder / "a.csv",
        folder / "out",
        features="samples",
        layout="LC",
        window=window,
        step=step,
        **columns,
    )
    starts = [
        k for k in range(0, len(rows) - window + 1, step) if len(set(rows[k : k + window])) == 1
    ]
    assert store.starts.tolist() == starts
    assert np.array_equal(np.asarray(store), [x[k : k + window].T for k in starts])
    found = zip(store.labels, store.groups, strict=True)
    assert [(store.classes[k], group) for k, group in found] == [rows[k] for k in starts]
    assert store.targets.tolist() == pytest.approx(
        [x[k : k + window, 1].mean() / 4 for k in starts]
    )


@pytest.mark.parametrize("together", [True, False])
def test_an_array_with_a_label_for_each_sample(samples, inputs, together):
    y = np.repeat([3, 1], [250, 450])
    if together:
        np.savez(
            inputs / "a.npz", X=X, y=y, who=np.repeat(["p", "q"], [500, 200]), load=np.arange(700.0)
        )
    else:
        np.save(inputs / "X.npy", X), np.save(inputs / "y.npy", y)
    options = {"key": "X", "group_column": "who", "target_column": "load"} if together else {}
    store = samples(inputs, layout="LC", window=100, **options)
    assert (store.starts.tolist(), store.class_names) == (
        [0, 100, 300, 400, 500, 600],
        "3 3 1 1 1 1",
    )
    if together:
        assert ("".join(store.groups), store.targets[2]) == ("ppppqq", 349.5)


@pytest.fixture
def subjects(inputs):
    for k, name in enumerate(["S1_walk", "S1_run", "S2_walk", "S2_run"]):
        np.save(inputs / f"{name}.npy", X[50 * k : 50 * k + [100, 130, 30, 70][k], 0])
    return inputs


BY_NAME = {"window": 32, "label_pattern": r"_(\w+)\.", "group_pattern": r"^(S\d+)_"}


def test_groups_by_pattern_and_what_is_dropped(samples, subjects):
    store = samples(subjects, quiet=True, **BY_NAME)
    assert " ".join(store.groups) == "S1 " * 7 + "S2 S2"
    assert store.class_names == "run " * 4 + "walk " * 3 + "run run"
    assert store.names[5] == "S1_walk.npy[32:64]"
    dropped = "dropped: 3 tails (12 samples); 1 recording shorter than a window (30 samples)"
    assert store.said.startswith(dropped)
    assert store.losses[0].startswith(dropped)


def test_a_table_of_the_files_gives_targets_and_groups(samples, subjects):
    rows = ["S1_walk.npy,ann,0.5", "S1_run.npy,ann,2", "S2_walk.npy,bo,", "S2_run.npy,bo,2.5"]
    (subjects / "metadata.csv").write_text("\n".join(["file_name,subject,speed", *rows]))
    store = samples(subjects, window=30, step=999, group_column="subject", target_column="speed")
    assert (list(store.groups), store.classes) == (["ann", "ann", "bo", "bo"], [])
    assert store.targets.tolist() == pytest.approx([2, 0.5, 2.5, np.nan], nan_ok=True)


def test_like_cuts_and_groups_a_test_set_alike(samples, subjects, tmp_path):
    train = samples(subjects, step=16, **BY_NAME)
    (tmp_path / "test").mkdir()
    np.save(tmp_path / "test" / "S9_walk.npy", X[:70, 1])
    test = samples(tmp_path / "test", like=train)
    assert (test.starts.tolist(), list(test.groups), test.labels.tolist()) == (
        [0, 16, 32],
        ["S9"] * 3,
        [1] * 3,
    )


def files_of(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("workers", [0, 2])
def test_resuming_and_workers_give_the_same_bytes(subjects, tmp_path, workers):
    options = BY_NAME | {"shard_items": 2}
    dt.extract_features(subjects, tmp_path / "out", workers=0, **options)
    before, manifest = files_of(tmp_path / "out"), tmp_path / "out" / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"complete": False}))
    for number in (1, 3, 4):
        (tmp_path / "out" / f"shard-00000{number}.safetensors").unlink()
    dt.extract_features(subjects, tmp_path / "out", workers=workers, batch_size=1, **options)
    assert files_of(tmp_path / "out") == before
    with pytest.raises(ValueError, match="step was None and is now 8"):
        dt.extract_features(subjects, tmp_path / "out", step=8, **options)


@pytest.mark.parametrize("name", FORMATS)
def test_a_reader_survives_the_pickling_that_a_spawned_worker_needs(inputs, name):
    from dtcwt_torch.extract.batches import Batches
    from dtcwt_torch.extract.planning import find_source
    from dtcwt_torch.extract.settings import checked_settings

    write, options, scale = FORMATS[name]
    write(inputs / name, X)
    source, _ = find_source(inputs, checked_settings(options | {"window": 64}), set())
    batch = pickle.loads(pickle.dumps(Batches(source, "crop")))[2, 5]
    assert batch.inputs.numpy() == pytest.approx(scale * cut(X, 64, 64)[2:5], abs=1e-6)


@pytest.mark.slow
def test_two_ranks_cut_what_one_does(subjects, tmp_path):
    dt.extract_features(subjects, tmp_path / "one", shard_items=2, **BY_NAME)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in BY_NAME.items()]
    torchrun(
        "-m",
        "dtcwt_torch",
        "extract",
        subjects,
        "--out",
        tmp_path / "two",
        "--shard-items=2",
        *flags,
    )
    assert files_of(tmp_path / "one") == files_of(tmp_path / "two")


@pytest.mark.parametrize("suffix", ["wav", "edf"])
def test_windows_at_another_rate_are_those_of_the_whole_resampled(samples, inputs, suffix):
    x = (3000 * np.sin(np.arange(150_000) / 40)).astype(np.int16)
    if suffix == "wav":
        soundfile.write(inputs / "a.wav", x, 1000)
    else:
        edf(inputs / "a.edf", [x - 7], [1000])
    store = samples(inputs, sample_rate=300, window=1000, step=700)
    whole = soxr.resample(x / (2**15 if suffix == "wav" else 1), 1000, 300)[:, None]
    assert store.x == pytest.approx(cut(whole, 1000, 700), abs=1e-5 * whole.max())


def test_a_gap_costs_only_its_windows(samples, inputs):
    lines = [f"{a},{'' if k == 130 else b}" for k, (a, b) in enumerate(X)]
    (inputs / "a.csv").write_text("\n".join(lines))
    store = samples(inputs, layout="LC", window=100)
    assert [(each["name"], each["reason"][:8]) for each in store.skipped] == [
        ("a.csv[100:200]", "line 131")
    ]
    assert len(store) == 6


@pytest.mark.parametrize("setting", ["label_column", "target_column", "group_column"])
def test_an_empty_column_is_named(samples, inputs, setting):
    rows = np.random.default_rng(0).normal(size=(64, 2))
    (inputs / "a.csv").write_text("left,right,who\n" + "".join(f"{a},{b},\n" for a, b in rows))
    store = samples(inputs, layout="LC", window=16, **{setting: "who"})
    assert "'who' is empty" in store.warned
    assert setting in store.warned


def test_a_broken_recording_is_skipped_once(samples, subjects):
    (subjects / "S3_run.npy").write_bytes(b"broken")
    assert [each["name"] for each in samples(subjects, **BY_NAME).skipped] == ["S3_run.npy"]


def test_a_dataset_is_cut_and_gives_targets_and_groups(samples):
    items = [
        {"signal": X[:n, 0], "label": k, "who": f"p{k}", "age": 30.5 + k}
        for k, n in enumerate((70, 100))
    ]
    store = samples(items, window=32, group_column="who", target_column="age")
    assert (store.labels.tolist(), "".join(store.groups)) == ([0, 0, 1, 1, 1], "p0p0p1p1p1")
    assert (store.targets.tolist(), store.x[4, 0, 0]) == ([30.5] * 2 + [31.5] * 3, X[64, 0])


@pytest.mark.parametrize("convert", [np.asarray, torch.as_tensor, np.ndarray.tolist])
def test_arrays_from_python(samples, convert):
    x, y, groups = X.reshape(7, 2, 100), np.arange(7) % 2, np.arange(7) // 3
    store = samples((convert(x), convert(y), convert(groups)), layout="NCL")
    assert (store.x.tolist(), store.labels.tolist(), "".join(store.groups)) == (
        x.tolist(),
        y.tolist(),
        "0001112",
    )
    assert (
        samples((convert(x), convert(y + 0.5)), layout="NCL").targets.tolist() == (y + 0.5).tolist()
    )
    with pytest.raises(ValueError, match="7 items and 6 labels"):
        samples((convert(x), convert(y[1:])))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": 4}, "give window too"),
        ({"window": 0}, "window"),
        ({"window": 16, "size": 32}, "window is 16 and size is 32"),
        ({"window": 500}, "no window is left.*4 recordings shorter"),
        ({"group_pattern": "^S1"}, "does not match S2_run.npy"),
        ({"group_pattern": "("}, "no regular expression"),
        ({"group_column": "who"}, "group_column is 'who', which neither"),
        ({"group_column": "who", "group_pattern": "S"}, "give one"),
    ],
)
def test_bad_settings(samples, subjects, options, message):
    with pytest.raises(ValueError, match=message):
        samples(subjects, **options)


@pytest.mark.parametrize(
    "index", [slice(1, None, 3), [8, 0, 0, -1], np.arange(9) > 6, torch.tensor([4, 2])]
)
def test_a_part_of_a_store_is_a_store(samples, subjects, index):
    store = samples(subjects, shard_items=2, **BY_NAME)
    groups, places = store.groups, np.arange(9)[index]
    part = pickle.loads(pickle.dumps(store[index]))
    assert np.array_equal(np.asarray(part), store.x[places])
    assert np.array_equal([x for x, _ in part], store.x[places])
    assert (part.names, list(part.groups)) == (
        [store.names[k] for k in places],
        list(groups[places]),
    )
    assert [part.labels.tolist(), part[1:].starts.tolist()] == [
        store.labels[places].tolist(),
        store.starts[places[1:]].tolist(),
    ]


def test_pyramids_come_as_rows(extract):
    store = extract(X.reshape(7, 200), features="coefficients", levels=1)
    lowpass, (bands,) = store[3][0]
    expected = torch.cat([lowpass.flatten(), torch.view_as_real(bands).flatten()])
    assert np.asarray(store, np.float64)[3].tolist() == expected.tolist()


@pytest.mark.parametrize(
    "name", ["a.npy", "a.npz", "rows.npz", "a.csv", "73.mat", "a.h5", "a.edf", "a.hea", "a.wav"]
)
@pytest.mark.slow
def test_the_memory_of_arrays_does_not_follow_the_length(tmp_path, monkeypatch, name):
    monkeypatch.setattr(cells, "_CELLS_IN_A_BLOCK", 2**13)
    (write, options, _), peaks = FORMATS[name], []
    for number, copies in enumerate((1, 300, 3000)):
        (folder := tmp_path / str(number)).mkdir()
        write(folder / name, np.tile(X, (copies, 1)))
        settings = {"window": 700, "features": "energies", "batch_size": 16, "shard_items": 64}
        tracemalloc.start()
        dt.extract_features(folder, folder / "out", **settings, **options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # The long one has 17 MB in float32.
    assert peaks[2] < peaks[1] + 2e6
