"""Labels from annotations and markers. Each sample here is its own number, to show where it was."""

import datetime
import json

import edfio
import numpy as np
import pytest
import soundfile
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st

import dtcwt_torch as dt
from dtcwt_torch.extract.labels.annotations import Annotations, Intervals
from dtcwt_torch.extract.labels.classes import Labels
from tests.extract import writers

X = np.arange(1000)[:, None]
STAGES = [(0, 3, "W"), (3, 2, "N1"), (5, 1, "N1"), (7.5, 9, "R")]


def found(store):
    """Each window's first sample, read from the samples themselves, and its class."""
    firsts = store.x[:, 0, 0].round().astype(int).tolist()
    return [(first, store.classes[k]) for first, k in zip(firsts, store.labels, strict=True)]


def test_nights_with_hypnograms_give_a_store_by_night(samples, inputs):
    for night, scorer in (("SC4001E", "C"), ("SC4002E", "H")):
        writers.edf(inputs / f"{night}0-PSG.edf", [X[:, 0] - 7] * 2, [100, 1], ["EEG Fpz", "Resp"])
        stages = STAGES if scorer == "C" else [(0, 4, "R")]
        writers.edf_plus(inputs / f"{night}{scorer}-Hypnogram.edf", None, stages)
    store = samples(inputs, labels="annotations", window=200, key="EEG*")
    assert found(store) == [(0, "W"), (400, "N1"), (800, "R"), (0, "R"), (200, "R")]
    assert list(store.groups) == ["SC4001E0-PSG.edf"] * 3 + ["SC4002E0-PSG.edf"] * 2
    assert (store.channel_names, store.sample_rate) == (["EEG Fpz"], 100)
    assert "dropped: 5 windows that no annotation covers" in store.said


TABLES = {
    "a.txt": "0.0\t3.0\tW\n\\\t100.0\t900.0\n3.0\t5.0\tN1\n5.0\t6.0\tN1\n7.5\t16.5\tR\n",
    "a_labels.txt": "0,00\t3,00\tW\r\n3,00\t6,00\tN1\r\n6,0\t7,5\t\r\n7,50\t16,50\tR\r\n",
    "a_events.tsv": "onset\tduration\tvalue\ttrial_type\n3\t3\t1\tN1\n0\t3\t2\tW\n"
    "6\t2\t3\tn/a\n7\tn/a\t4\tW\n7.5\t9\t5\tR\n",
    "a.Table.1.selections.txt": "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\t"
    "Low Freq (Hz)\tCall\n1\tWaveform 1\t1\t0\t3\t5\tW\n1\tSpectrogram 1\t1\t0\t3\t5\tW\n"
    "2\tWaveform 1\t1\t3\t6\t5\tN1\n3\tWaveform 1\t1\t7.5\t11\t5\tR\n",
    "a.csv": "Scored in May\n\nStart (ms);End (ms);Stage\n0;3000;W\n3000;6000;N1\n7500;16500;R\n",
    "a-stages.csv": "start_sample,end_sample,label\n0,300,W\n300,600,N1\n750,1000,R\n",
}
RECORDINGS = {
    "a.edf": (lambda p: writers.edf(p, X.T - 7, [100]), {}),
    "a.hea": (lambda p: writers.wfdb(p, X), {}),
    "a.wav": (lambda p: soundfile.write(p, X * 1.0, 100, "FLOAT"), {}),
    "a.npy": (lambda p: np.save(p, X[:, 0]), {"sample_rate": 100}),
    "a.data": (
        lambda p: np.savetxt(p, np.c_[X / 100, X], header="time x", comments=""),
        {"drop_columns": "none"},
    ),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("recording", RECORDINGS)
def test_any_table_labels_any_recording(samples, inputs, recording, table):
    write, options = RECORDINGS[recording]
    write(inputs / recording)
    (inputs / table).write_bytes(TABLES[table].encode())
    for source, labels in ((inputs, "annotations"), (inputs / recording, table)):
        store = samples(source, labels=labels, window=200, **options)
        assert (found(store), store.warned) == ([(0, "W"), (400, "N1"), (800, "R")], "")


@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 30), st.integers(0, 12)), max_size=8),
    st.integers(1, 6),
    st.integers(1, 4),
)
def test_which_classes_cover_a_window(intervals, length, step):
    painted = np.zeros((3, 50), bool)
    for code, begin, count in intervals:
        painted[code, begin : begin + count] = True
    starts = np.arange(0, 44, step)
    covers = np.array([painted[:, start : start + length].all(1) for start in starts])
    codes, begins, counts = np.array(intervals, int).reshape(-1, 3).T
    counts, codes = Intervals(Labels([], codes, ""), begins, begins + counts).covering(
        starts, length
    )
    assert counts.tolist() == covers.sum(1).tolist()
    assert codes[counts == 1].tolist() == covers.argmax(1)[counts == 1].tolist()


def test_a_recordings_own_annotations_and_label_pattern(samples, inputs):
    notes = [(0, 4, "Stage W"), (1, 0, "Lights off"), (2, 2, "Apnoea"), (4, 6, "Stage NA")]
    writers.edf_plus(inputs / "a.edf", X, notes, range(10))
    store = samples(inputs, labels="annotations", window=200)
    assert (store.classes, store.starts.tolist()) == (["Stage NA", "Stage W"], [0, 400, 600, 800])
    assert "1 window that annotations of several classes cover" in store.losses[0]
    store = samples(inputs, labels="annotations", window=200, label_pattern=r"Stage (\w+)")
    assert store.class_names == samples(inputs, like=store).class_names == "W W NA NA NA"


def test_a_hypnogram_that_starts_later_than_its_night(samples, inputs):
    writers.edf(inputs / "a.edf", X.T - 7, [100], start="23.59.58")
    writers.edf_plus(inputs / "a_hyp.edf", None, [(0, 2, "W")], start="00.00.02")
    assert found(samples(inputs, labels="annotations", window=200)) == [(400, "W")]


@pytest.mark.parametrize(
    ("night", "hypnogram", "hour"),
    [("01 09", "01 23", 14), ("01 09", "02 10", 25), ("01 23", "02 00", 1), ("01 00", "01 02", 2),
     ("01 22", "01 00", 0), ("01 22", "20 23", 1), ("01 22", "01 21", -1)],
)  # fmt: skip
def test_the_dates_of_a_hypnogram_and_its_night(samples, inputs, night, hypnogram, hour):
    def started(when):
        start = datetime.datetime.strptime(f"2020 {when}", "%Y %d %H")
        return {"starttime": start.time(), "recording": edfio.Recording(startdate=start.date())}

    signal = edfio.EdfSignal(np.arange(48 * 60.0), 1 / 60, label="Cz")
    edfio.Edf([signal], data_record_duration=60, **started(night)).write(inputs / "a.edf")
    stages = [edfio.EdfAnnotation(3600, 3600, "W")]
    edfio.Edf([], annotations=stages, **started(hypnogram)).write(inputs / "a_hyp.edf")
    assert samples(inputs, labels="annotations", window=60).starts.tolist() == [60 * (hour + 1)]


def test_wfdb_rhythms_label_windows_and_beats_are_events(samples, inputs):
    writers.wfdb(inputs / "a.hea", X)
    places, symbols = np.array([0, 20, 300, 400, 610, 990]), [*"+NV+NN"]
    notes = ["(N\0", "", "(ST0-", "(AFIB", "", ""]
    wfdb.wrann("a", "atr", places, symbols, aux_note=notes, write_dir=str(inputs))
    assert samples(inputs, labels="annotations", window=200).class_names == "N N AFIB AFIB AFIB"
    store = samples(inputs / "a.dat", labels="a.atr", window=60, align="events", offset=-25)
    assert found(store) == [(275, "V"), (585, "N")]
    assert "2 events whose window would cross an end" in store.losses[0]
    assert found(samples(inputs, like=store, labels="annotations")) == found(store)


def test_events_keep_their_places_at_another_rate_and_around_a_pause(samples, inputs):
    events = [(1.5, 0, "a"), (4.9, 0, "b"), (6, 0, "b"), (21, 0, "b"), (40, 0, "a")]
    writers.edf_plus(inputs / "a.edf", X, events, [*range(5), *range(20, 25)])
    store = samples(inputs, labels="annotations", align="events", window=20, sample_rate=50)
    assert (store.starts.tolist(), store.class_names) == ([75, 300], "a b")
    assert store.x[:, 0, 0] == pytest.approx([150, 600], abs=1)
    assert "1 event whose window would cross an end or a pause; 2 annotations outside" in store.said


MARKERS = np.zeros(1000, int)
MARKERS[[100, 101, 102, 400, 700]] = 3, 3, 3, 12, 3


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("name", ["a.csv", "text.csv", "a.npz", "a.edf", "a.bdf"])
def test_a_column_of_markers_gives_events(samples, inputs, name, named):
    x, options = X[:, 0], {"label_column": "Status"} if named else {}
    if name.endswith(".csv"):
        cells = MARKERS if name == "a.csv" else [marker or "" for marker in MARKERS]
        rows = [f"{a},{b}" for a, b in zip(x, cells, strict=True)]
        (inputs / name).write_text("\n".join(["x,Status", *rows]))
    elif name == "a.npz":
        np.savez(inputs / name, x=x, Status=MARKERS)
        options["key"] = "x"
    elif name == "a.edf":
        writers.edf(inputs / name, [x - 7, MARKERS - 7], [100, 100], ["x", "Status"])
    else:  # BioSemi's own flags are above the triggers.
        status = MARKERS + (x > 500) * 2**20
        writers.edf(inputs / name, [x - 7, status], [100, 100], ["x", "Status"], bits=24)
    store = samples(inputs, align="events", window=50, offset=-10, **options)
    assert (found(store), store.x.shape[1]) == ([(90, "3"), (390, "12"), (690, "3")], 1)
    assert (store.classes, store.warned) == (["3", "12"], "")


@pytest.mark.parametrize("idle", ["False", "65280", "-1"])
def test_the_idle_level_of_markers_need_not_be_zero(samples, inputs, idle):
    rows = [f"{a},{marker or idle}" for a, marker in zip(X[:, 0], MARKERS, strict=True)]
    (inputs / "a.csv").write_text("\n".join(["x,marker", *rows]))
    assert samples(inputs, align="events", window=50).starts.tolist() == [100, 400, 700]


def test_markers_that_stay_among_the_samples_are_warned_of(samples, inputs):
    writers.edf(inputs / "a.edf", [X[:, 0], MARKERS], [100, 100], ["x", "Trigger"])
    (inputs / "a.csv").write_text("sample,label\n100,go\n400,n/a\n")
    store = samples(inputs, labels="annotations", align="events", window=50)
    assert "drop_columns = Trigger" in store.warned
    assert (store.starts.tolist(), "1 event with no class" in store.said) == ([100], True)


def test_one_table_for_several_recordings(samples, inputs):
    for name in "abc":
        writers.edf(inputs / f"{name}.edf", X.T - 7, [100])
    (inputs / "all.csv").write_text("file,start,end,class\nb.edf,0,2,x\nb.edf,4,6,y\na.edf,2,4,y\n")
    store = samples(inputs, labels="all.csv", window=200)
    assert found(store) == [(200, "y"), (0, "x"), (400, "y")]
    assert "1 recording with no annotations that have a class: c.edf" in store.warned
    # With one row for each, the times may only say where a clip was cut from.
    (inputs / "all.csv").write_text("file,start,end,class\nb.edf,60,70,x\na.edf,20,30,y\n")
    assert samples(inputs, labels="all.csv", window=1000).labels.tolist() == [1, 0, -1]
    (inputs / "all.csv").write_text("file,onset,class\nb.edf,60,x\na.edf,2,y\n")
    assert samples(inputs, labels="all.csv", window=1000).labels.tolist() == [1, 0, -1]
    (inputs / "all.csv").write_text("file,start,end,class\nb.edf,6,8,x\na.edf,2,4,y\n")
    assert found(samples(inputs, labels="all.csv", window=200)) == [(200, "y"), (600, "x")]


def test_each_recording_gets_the_files_that_are_named_after_it(samples, inputs):
    for kind in ("ecg", "eeg"):
        writers.edf(inputs / f"p_{kind}.edf", X.T - 7, [100])
        (inputs / f"p_{kind}.tsv").write_text(f"onset\tduration\tlabel\n0\t2\t{kind}\n")
    (inputs / "p_events.tsv").write_text("onset\tduration\tlabel\n4\t2\tboth\n")
    assert samples(inputs, labels="annotations", window=200).class_names == "ecg both eeg both"


@pytest.mark.parametrize("form", ["%.2f", "%.2f,%d,%d"])
def test_a_recording_of_three_columns_is_no_label_track(samples, inputs, form):
    np.savetxt(inputs / "a.csv", np.c_[X / 100, 500 + X * X % 97, np.cos(X) * 99], form, ",")
    (inputs / "a_events.tsv").write_text("onset\tduration\tlabel\n2\t2\tx\n")
    store = samples(inputs, labels="annotations", window=200, layout="LC")
    assert (store.starts.tolist(), store.x.shape) == ([200], (1, 2, 200))


@pytest.mark.parametrize(
    ("origin", "onsets", "starts", "is_doubtful"),
    [
        (5, [6, 13, 16], [100, 800], False),
        (-2, [-2, 0], [0, 200], False),
        (1.7e9, [1.7e9 + 1, 1.7e9 + 31], [100], False),
        (1, [2, 3], [200, 300], True),
    ],
)
def test_which_clock_the_onsets_are_on(samples, inputs, origin, onsets, starts, is_doubtful):
    table = np.c_[origin + X / 100, np.cos(X)]
    np.savetxt(inputs / "a.csv", table, "%.2f", ",", header="time,x", comments="")
    (inputs / "a.tsv").write_text("label\tonset\n" + "".join(f"#1\t{t}\n" for t in onsets))
    store = samples(inputs, labels="annotations", align="events", window=10)
    assert (store.starts.tolist(), "own clock" in store.warned) == (starts, is_doubtful)


@pytest.mark.parametrize("align", [None, "events"])
def test_annotations_with_no_onset_are_counted(samples, inputs, align):
    writers.edf(inputs / "a.edf", X.T - 7, [100])
    (inputs / "a.tsv").write_text("onset\tduration\tlabel\nn/a\t2\ty\n2\t2\tx\n\t2\tx\n")
    store = samples(inputs, labels="annotations", window=200, align=align)
    assert (found(store), "2 annotations with no onset" in store.losses[0]) == ([(200, "x")], True)


def test_padding_is_no_part_of_a_class():
    assert Annotations.of([0, 1], [1, 1], ["W\0", " W"], "").labels.names == ["W"]


def test_a_bids_folder(samples, inputs):
    (inputs / "participants.tsv").write_text("participant_id\tage\nsub-01\t30\nsub-02\t41\n")
    for top, subject, run in [("", 1, 1), ("", 1, 2), ("", 2, 1), ("derivatives/x", 2, 1)]:
        (folder := inputs / top / f"sub-0{subject}" / "ses-a" / "eeg").mkdir(
            parents=True, exist_ok=True
        )
        stem = f"sub-0{subject}_ses-a_task-b_run-{run}"
        writers.edf(folder / f"{stem}_eeg.edf", X.T - 7, [100])
        (folder / f"{stem}_channels.tsv").write_text("name\ttype\nc0\tEEG\n")
        (folder / f"{stem}_eeg.json").write_text(json.dumps({"TaskName": "b"}))
        (folder / f"{stem}_events.tsv").write_text(f"onset\tduration\ttrial_type\n{run}\t0\tgo\n")
    store = samples(inputs, target_column="age")
    assert (store.classes, store.targets.tolist(), store.warned) == ([], [30, 30, 41], "")
    store = samples(inputs, labels="annotations", align="events", window=10)
    assert found(store) == [(100, "go"), (200, "go"), (100, "go")]
    assert list(store.groups) == ["sub-01", "sub-01", "sub-02"]
    assert list(samples(inputs / "sub-02" / "ses-a").groups) == ["sub-02"]


def test_a_bids_folder_that_has_only_behaviour(samples, inputs):
    (folder := inputs / "sub-01" / "beh").mkdir(parents=True)
    np.savetxt(folder / "sub-01_task-a_beh.tsv", np.cos(X))
    assert list(samples(inputs).groups) == ["sub-01"]


def test_folders_of_subjects_are_not_always_bids(samples, inputs):
    for subject in ("sub-01", "sub-02"):
        (folder := inputs / subject / "walk").mkdir(parents=True)
        np.savetxt(folder / f"{subject}_1.csv", np.cos(X))
    assert samples(inputs).class_names == "sub-01 sub-02"


def test_moved_annotations_make_another_job(inputs, tmp_path):
    writers.edf(inputs / "a.edf", X.T, [100])
    options = {"labels": "annotations", "align": "events", "window": 16}
    (inputs / "a.tsv").write_text("onset\tlabel\n1\tgo\n")
    dt.extract_features(inputs, tmp_path / "out", **options)
    (inputs / "a.tsv").write_text("onset\tlabel\n2\tgo\n")
    with pytest.raises(ValueError, match="other targets, groups or starts"):
        dt.extract_features(inputs, tmp_path / "out", **options)


def test_an_array_called_annotations_is_still_an_array_of_labels(samples, inputs):
    np.savez(inputs / "a.npz", X=X.reshape(2, 500), annotations=["p", "q"])
    assert samples(inputs, labels="annotations").class_names == "p q"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("onset,duration,label\n0,4,a\n", {"window": None}, "give window"),
        ("onset,duration,label\n0,4,a\n", {"sample_rate": None}, "no rate.*give sample_rate"),
        ("onset,duration,label\n0,4,a\n", {"offset": 3}, "give align = events"),
        ("onset,duration,label\n0,4,a\n", {"label_pattern": "b"}, "that label_pattern matches"),
        ("onset,duration,label\n0,4,a\n", {"labels": None, "align": "events"}, "no events"),
        ("onset,duration,label\n1,0,a\n", {}, "align = events for annotations that mark a moment"),
        ("onset,duration,label\n9000,4000,a\n", {}, "Onsets are in seconds"),
        ("onset,duration,label\n0,4,a\nsoon,1,a\n5,1,b\n", {}, "line 3 of a_events.csv has 'soon'"),
        ("onset,duration,label\n0,5,4,5,a\n", {}, "has 5 cells"),
        ("onset,duration,label\n0,4,a\n#DIV/0!,1,a\n", {}, "line 3 .* has '#DIV/0!'"),
        ("start,end,label\n0,4,a\ninf,inf,a\n", {}, "line 3 .* begins at infinity"),
        ('start,end,label\n0,1,"a\n2,3,b\n4,5,c\n', {}, "a quote that runs on"),
        ("onset (epoch),duration,label\n0,4,a\n", {}, "whose unit is unknown"),
        ("start,end,label\n4,2,a\n", {}, "line 2 .* ends before it begins"),
        ('start,end,label\n"1,200","3,500",a\n', {}, "give decimal"),
        ("onset,duration,who,what\n0,4,a,b\n", {}, "who, what; name the one .* label_column"),
    ],
)
def test_unclear_annotations(samples, inputs, text, options, message):
    np.save(inputs / "a.npy", X[:, 0])
    (inputs / "a_events.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        samples(
            inputs / "a.npy",
            **{"labels": "annotations", "window": 100, "sample_rate": 100} | options,
        )
