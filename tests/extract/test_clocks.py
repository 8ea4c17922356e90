"""A column of times gives the rate, and no window spans a pause."""

import datetime

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from dtcwt_torch.extract.clocks import measured_clock
from dtcwt_torch.extract.readers.tables import times
from tests.extract import writers

X = np.random.default_rng(0).integers(-3000, 3000, (600, 2))
# 50 Hz, with a pause of a minute after 250 samples.
SECONDS = np.r_[0:250, 3250:3600] / 50
EVE = datetime.datetime(2024, 1, 31, 23, 59, 57)


def dated(form):
    return lambda t: (EVE + datetime.timedelta(seconds=t)).strftime(form)


def write(path, heading, cells, x=X):
    rows = [f"{time};{a};{b}" for time, (a, b) in zip(cells, x, strict=True)]
    path.write_text("\n".join([f"{heading};left;right", *rows]), "utf-8")


@pytest.mark.parametrize("piece", [140, 2**16])
@pytest.mark.parametrize(
    ("heading", "spelt"),
    [
        ("time", "{:.2f}".format),
        ("Time (s)", lambda t: f"{t + 12:.3f}".replace(".", ",")),
        ("time [ms]", lambda t: round(1000 * t)),
        ("t_us", lambda t: round(1e6 * t)),
        ("timestamp", lambda t: 1_700_000_000_000 + round(1000 * t)),
        ("timestamp", lambda t: 1_700_000_000 * 10**9 + round(1e9 * t)),
        ("time", lambda t: f"{t // 60:02.0f}:{t % 60:05.2f}"),
        ("when", dated("%Y-%m-%dT%H:%M:%S.%fZ")),
        ("when", dated("%d/%m/%Y %H:%M:%S.%f")),
        ("when", dated("%m/%d/%Y %I:%M:%S.%f %p")),
        ("time", dated("%H:%M:%S.%f")),
        ("time", dated("%Y-%m-%d %H:%M:%S")),
    ],
)
def test_ways_to_write_times(samples, inputs, monkeypatch, heading, spelt, piece):
    monkeypatch.setattr(times, "_ROWS_IN_A_PIECE", piece)
    write(inputs / "a.csv", heading, map(spelt, SECONDS))
    store = samples(inputs, layout="LC", window=100)
    assert (store.sample_rate, store.starts.tolist()) == (50, [0, 100, 250, 350, 450])
    assert (store.x[2].tolist(), store.warned) == (X[250:350].T.tolist(), "")


@settings(max_examples=60, derandomize=True)
@given(
    st.sampled_from([1, 50, 128, 256, 360, 44100]),
    st.lists(st.integers(40, 300), min_size=1, max_size=4),
    st.sampled_from([0, 0.1]),
    st.sampled_from([100, 5000]),
)
def test_pauses_and_the_rate_are_found_through_jitter(rate, lengths, jitter, piece):
    rows = np.arange(sum(lengths))
    seconds = rows + 9 * np.repeat(np.arange(len(lengths)), lengths)
    seconds = (seconds + np.random.default_rng(0).uniform(-jitter, jitter, len(rows))) / rate
    clock = measured_clock(np.split(seconds, range(piece, len(rows), piece)))
    assert clock.bounds().tolist() == np.cumsum([0, *lengths]).tolist()
    assert clock.rate == pytest.approx(rate, rel=0.015 if jitter else 0)
    assert np.abs(clock.samples_at(seconds - seconds[0]) - rows).max() < 0.5


def test_samples_that_come_in_packets_have_no_pauses():
    clock = measured_clock([np.arange(5000) // 10 / 10 + np.arange(5000) % 10 * 1e-4])
    assert (clock.bounds().tolist(), clock.rate) == ([0, 5000], pytest.approx(100, rel=0.003))


def test_without_a_window_a_pause_is_warned_of(samples, inputs):
    write(inputs / "a.csv", "time", SECONDS)
    assert "has 1 pause" in samples(inputs, layout="LC").warned
    store = samples(inputs, layout="LC", window=200, time_column="none")
    assert (store.sample_rate, store.starts.tolist(), store.warned) == (None, [0, 200, 400], "")


@pytest.mark.parametrize(
    ("seconds", "problem"),
    [(np.r_[0:300, 300:900:2] / 100, "are uneven"), (np.arange(600, 0, -1) / 100, "run backwards")],
)
def test_times_with_no_one_rate(samples, inputs, seconds, problem):
    write(inputs / "a.csv", "time", seconds)
    store = samples(inputs, layout="LC")
    assert (store.sample_rate, problem in store.warned) == (None, True)


def test_a_unit_that_is_not_stated(samples, inputs):
    write(inputs / "a.csv", "time", np.arange(600) * 20)
    store = samples(inputs, layout="LC")
    assert (store.sample_rate, "give time_unit" in store.warned) == (None, True)
    for setting in ({"time_unit": "ms"}, {"sample_rate": 50}):
        store = samples(inputs, layout="LC", **setting)
        assert (store.sample_rate, store.warned, store.x[0].tolist()) == (50, "", X.T.tolist())
    write(inputs / "b.csv", "time", np.arange(600) * 10)
    with pytest.raises(ValueError, match=r"b\.csv: its times rise by 10.*give time_unit"):
        samples(inputs, layout="LC")


def test_time_column_names_any_other_column(samples, inputs):
    write(inputs / "a.csv", "Zeit", SECONDS)
    assert "give time_column = Zeit" in samples(inputs, layout="LC").warned
    store = samples(inputs, layout="LC", window=250, time_column="Zeit")
    assert (store.sample_rate, store.channel_names) == (50, ["left", "right"])


def test_another_rate_is_resampled_between_pauses_with_its_labels_and_targets(samples, inputs):
    rows = [
        f"{t},{a},{'ab'[k >= 450]},{k}.5"
        for k, (t, a) in enumerate(zip(SECONDS, X[:, 0], strict=True))
    ]
    (inputs / "a.csv").write_text("\n".join(["time,x,label,load", *rows]))
    store = samples(inputs, sample_rate=20, window=20, target_column="load")
    parts = [soxr.resample(part.astype(float), 50, 20) for part in np.split(X[:, 0], [250])]
    assert store.x.ravel() == pytest.approx(np.concatenate(parts), abs=0.05)
    assert store.class_names.split() == ["a"] * 9 + ["b"] * 3
    assert store.targets.tolist() == list(range(25, 600, 50))


def test_tables_at_almost_one_rate_are_left_and_others_resampled(samples, inputs):
    for name, rate in (("a", 100), ("b", 100), ("c", 100.2), ("d", 200)):
        write(inputs / f"{name}.csv", "time", np.arange(600) / rate)
    store = samples(inputs, layout="LC", fit="pad", size=600)
    assert (store.sample_rate, store.x[2].tolist()) == (100, X.T.tolist())
    assert store.x[3, :, :300] == pytest.approx(soxr.resample(X * 1.0, 200, 100).T, abs=0.05)


def test_sample_rate_states_the_rate_of_an_array(samples, inputs):
    np.save(inputs / "a.npy", X[:, 0])
    store = samples(inputs, sample_rate=250)
    assert (store.sample_rate, store.x.ravel().tolist()) == (250, X[:, 0].tolist())


def test_an_edf_file_with_pauses(samples, inputs):
    writers.edf_plus(inputs / "a.edf", X, [(7.5, 3, "late")], record_starts=[0, 1, 2, 7, 8, 9])
    assert samples(inputs, window=200).starts.tolist() == [0, 300]
    store = samples(inputs, window=50, labels="annotations")
    assert store.starts.tolist() == [350, 400, 450, 500, 550]


def test_the_segments_of_a_wfdb_record_are_one_recording(samples, inputs):
    writers.wfdb(inputs / "p_1.hea", X[:150], names=["II", "V"])
    writers.wfdb(inputs / "p_2.hea", X[150:300, ::-1], names=["V", "II"], gain=0.001, unit="uV")
    writers.wfdb(inputs / "p_3.hea", X[300:400, :1], names=["II"])
    writers.wfdb(inputs / "p_4.hea", X[400:], names=["II", "V"])
    layout = [f"~ 0 1/mV 16 0 0 0 0 {name}" for name in ("II", "V")]
    (inputs / "p_layout.hea").write_text("\n".join(["p_layout 2 100 0", *layout]))
    segments = ["p_layout 0", "p_1 150", "p_2 150", "~ 70", "p_3 100", "p_4 200"]
    (inputs / "p.hea").write_text("\n".join(["p/6 2 100 670", *segments]))
    for source in (inputs, inputs / "p.hea"):
        store = samples(source, window=200)
        assert (store.skipped, list(store.groups)) == ([], ["p.hea"] * 2)
        assert store.x == pytest.approx(np.array([X[:200].T, X[400:].T]))
    assert samples(inputs, window=200, key="II").x[1, 0] == pytest.approx(X[300:500, 0])


def test_times_that_cannot_be_read_are_warned_of(samples, inputs):
    write(inputs / "a.csv", "time", [f"{t} s" for t in SECONDS])
    store = samples(inputs, layout="LC")
    assert (store.sample_rate, "nor times of day ('0.0 s')" in store.warned) == (None, True)


@pytest.mark.parametrize("first_day", [45_000.5, 739_000.5])
def test_serial_dates_are_not_taken_for_seconds(samples, inputs, first_day):
    write(inputs / "a.csv", "time", [f"{first_day + k / 172_800:.9f}" for k in range(600)])
    assert "give time_unit" in samples(inputs, layout="LC").warned
    assert samples(inputs, layout="LC", time_unit="d").sample_rate == 2
    # Seconds since midnight are as large.
    write(inputs / "a.csv", "time", [f"{45_000 + k / 50:.2f}" for k in range(600)])
    assert samples(inputs, layout="LC").sample_rate == 50


@pytest.mark.parametrize(
    "heading",
    ["\uff54\uff08ms\uff09;x\uff08mV\uff09", "time (ms);x (mV)\n(ms);(mV)", "time;x\nms;mV"],
)
def test_ways_to_state_units(samples, inputs, heading):
    rows = [f"{20 * k};{a}" for k, a in enumerate(X[:, 0])]
    (inputs / "a.csv").write_text("\n".join([heading, *rows]), "utf-8")
    store = samples(inputs)
    assert (store.sample_rate, store.channel_names, store.warned) == (50, ["x"], "")


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 3", ""])
@pytest.mark.parametrize("spelt", [str, dated("%Y-%m-%d %H:%M:%S.%f")])
def test_a_bad_cell_does_not_make_the_first_row_a_heading(samples, inputs, spelt, cell):
    rows = [f"{spelt(k / 50)},{a if k else cell}" for k, a in enumerate(X[:, 0])]
    (inputs / "a.csv").write_text("\n".join(["time,x", *rows]))
    with pytest.raises(ValueError, match=f"line 2 has '{cell}'"):
        samples(inputs)


@pytest.mark.parametrize("heading", ["wavelength", "Raman shift", "x (mm)", "f [Hz]"])
def test_spectra_and_profiles_have_no_clock(samples, inputs, heading):
    for name, step in (("a", 0.5), ("b", 0.25), ("c", 1.93)):
        write(inputs / f"{name}.csv", heading, 400 + step * np.arange(600))
    store = samples(inputs, layout="LC")
    assert (store.sample_rate, store.x.tolist()) == (None, 3 * [X.T.tolist()])


def test_a_great_upsampling_needs_the_unit_to_be_stated(samples, inputs):
    write(inputs / "a.csv", "time", np.arange(600) / 2)
    with pytest.raises(ValueError, match="give time_unit"):
        samples(inputs, layout="LC", sample_rate=250)
    assert samples(inputs, layout="LC", sample_rate=250, time_unit="ms").x.shape[-1] == 75
    assert samples(inputs, layout="LC", sample_rate=50, time_unit="s").x.shape[-1] == 15_000


@pytest.mark.parametrize(("form", "unit", "step"), [("%H:%M", "min", 300), ("%M:%S", "s", 10)])
def test_a_time_of_two_parts_that_starts_again_is_no_pause(samples, inputs, form, unit, step):
    write(inputs / "a.csv", "time", map(dated(form), range(0, 600 * step, step)))
    store = samples(inputs, layout="LC", window=300, time_unit=unit)
    assert (store.starts.tolist(), store.sample_rate) == ([0, 300], pytest.approx(1 / step))
