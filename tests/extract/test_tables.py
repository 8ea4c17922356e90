"""No column that is not a sample gets among the samples, and no sample is lost."""

import numpy as np
import pyarrow as pa
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from dtcwt_torch.extract import spool
from dtcwt_torch.extract.readers.tables import cells
from tests.helpers import assert_near, inputs_of, noise

X = noise(12, 10).numpy().round(3)
Y = [1, 2, 3] * 4
NAMES = [f"t{k}" for k in range(10)]


@pytest.fixture
def read(inputs, extract):
    def run(rows, delimiter=",", **options):
        text = "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
        (inputs / "x.csv").write_text(text)
        return extract(inputs / "x.csv", features="coefficients", **options)

    return run


def assert_holds(store, signals, labels=None):
    signals = torch.from_numpy(np.array(signals, np.float32))
    tolerance = 2e-6 * signals.abs().max().item()
    assert_near(inputs_of(store), signals if signals.ndim == 3 else signals[:, None], tolerance)
    if labels is not None:
        assert [store.classes[k] for k in store.labels] == list(map(str, labels))


@settings(max_examples=40)
@given(
    st.sampled_from([",", ";", "\t", " ", "|"]),
    st.sampled_from([None, NAMES, list(range(10)), [400 + 2.5 * k for k in range(10)]]),
    st.sampled_from([None, "", "Unnamed:0", "no name"]),
    st.sampled_from([Y, [float(y) for y in Y], ["a", "b", "c"] * 4, [-1, 1] * 6]),
    st.booleans(),
    st.sampled_from([[], [["Device", "A7"], ["Range", 0, 10]]]),
)
def test_any_mix_of_conventions(read, delimiter, header, index, labels, label_first, preamble):
    def arranged(label, samples):
        return [label, *samples] if label_first else [*samples, label]

    rows = [arranged(*pair) for pair in zip(labels, X, strict=True)]
    if header is not None:
        names = arranged("label", header)
        if index is not None and (index or delimiter != " "):
            rows = [[k, *row] for k, row in enumerate(rows)]
            names = names if index == "no name" else [index, *names]
        rows = [*preamble, names, *rows]
    options = {"label_column": 0 if label_first else -1} if header is None else {}
    expected = [int(y) if isinstance(y, float) else y for y in labels]
    assert_holds(read(rows, delimiter, strict=True, **options), X, expected)


@pytest.mark.parametrize(
    ("labels", "samples"),
    [
        ([0] * 11 + [1], X),
        ([1.0] * 12, X),
        (Y, np.c_[np.zeros((12, 2), int), (100 * np.abs(X)).astype(int)]),
        (Y, (500 * X).astype(int)),
    ],
    ids=["sorted", "one class", "pixels", "counts"],
)
@pytest.mark.parametrize("column", [0, -1])
def test_an_edge_column_like_classes_is_asked_about(read, monkeypatch, labels, samples, column):
    monkeypatch.setattr(cells, "_CELLS_IN_A_BLOCK", 40)
    monkeypatch.setattr(spool, "_MOST_BYTES_IN_MEMORY", 600)
    rows = [[y, *x] if column == 0 else [*x, y] for y, x in zip(labels, samples, strict=True)]
    with pytest.raises(ValueError, match=r"looks like classes.*label_column"):
        read(rows)
    assert_holds(read(rows, label_column=column, batch_size=5), samples, map(int, labels))
    assert_holds(read(rows, drop_columns=column), samples)
    assert_holds(read(rows, label_column="none"), rows)


def test_whole_samples_and_zeros_at_an_edge_are_no_classes(read):
    for samples in ((500 * X).astype(int), np.c_[np.zeros(12), X, np.zeros(12)]):
        assert_holds(read(samples), samples)


def test_a_column_named_unlike_the_samples(read):
    rows = [["age", *NAMES, "class"], *[[20.5 + 7 * k % 5, *x, Y[k]] for k, x in enumerate(X)]]
    with pytest.raises(ValueError, match=r"'age', is named unlike.*drop_columns = age"):
        read(rows)
    assert_holds(read(rows, drop_columns="age"), X, Y)
    assert_holds(read(rows, drop_columns=["Age", "t0"]), X[:, 1:], Y)
    for options, message in [
        ({"drop_columns": "sex"}, "names 'sex', but its columns are age, t0"),
        ({"label_column": 12}, "the columns are 0 to 11"),
        ({"label_column": "t3", "drop_columns": "age"}, "which is not a class"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(rows, **options)


@pytest.mark.parametrize("padding", ["", "NaN", "NA"])
def test_short_signals_padded_in_rows_and_in_columns(read, padding):
    mask = np.arange(10) < 10 - np.arange(12)[:, None] % 4
    rows = np.where(mask, X.astype(str), padding)
    assert_holds(
        read([[*row, y] for row, y in zip(rows, Y, strict=True)], label_column=-1), X * mask, Y
    )
    assert_holds(read(rows), X * mask)
    assert_holds(read(rows.T, layout="LN"), X * mask)
    assert len(read(rows, fit="skip")) == 3


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ([["Time [ms]", "x", "y"], ["ms", "g", "g"]], [k * k for k in range(12)]),
        ([["when", "x", "y"]], [f"12:00:{k:02d}" for k in range(12)]),
        ([], [0.25 * k for k in range(12)]),
    ],
)
def test_a_column_of_times(read, heading, times):
    rows = [*heading, *[[time, *x[:2]] for time, x in zip(times, X, strict=True)]]
    with pytest.raises(ValueError, match="column of times"):
        read(rows)
    assert_holds(read(rows, layout="LC"), X.T[None, :2])
    assert_holds(read([row[:2] for row in rows]), X.T[:1])


def test_logs_in_a_folder_are_items_with_channels(inputs, extract):
    for k, activity in enumerate(["walk", "run"]):
        rows = [f"{a},{b},{activity}\n" for a, b in X[:, 2 * k : 2 * k + 2]]
        (inputs / f"{k}.csv").write_text("".join(["x,y,label\n", *rows]))
    store = extract(inputs, layout="LC", features="coefficients", workers=1)
    assert_holds(store, X.T[:4].reshape(2, 2, 12), ["walk", "run"])
    (inputs / "labels.csv").write_text("file,kind\n0.csv,a\n1.csv,b\n")
    assert extract(inputs, layout="LC", labels="labels.csv").classes == ["a", "b"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[f"ch{k}" for k in range(10)], *X, *X], "named like channels"),
        ([np.cumsum(np.abs(X[0]) + 0.01), *X], "may be column numbers or a signal"),
        ([[*x, f'"1,00{k}.5"'] for k, x in enumerate(X)], "thousands separators"),
        ([[*x, f"{k}%"] for k, x in enumerate(X)], "not a plain number"),
        ([["ab"[k % 2], *x, "cd"[k // 6]] for k, x in enumerate(X)], "could each be the labels"),
    ],
)
def test_other_questions(read, rows, message):
    with pytest.raises(ValueError, match=message):
        read(rows)


@pytest.mark.parametrize("footer", [["Total", *X.sum(0), ""], ["End of data"]])
def test_a_title_units_and_a_footer(read, capsys, footer):
    title, units = ["Report", *[""] * 11], ["", *["mV"] * 10, ""]
    rows = [[100 + k * k, *x, y] for k, (x, y) in enumerate(zip(X, Y, strict=True))]
    for heading in ([title, ["", *range(10), "label"]], [title, ["id", *NAMES, "label"], units]):
        assert_holds(read([*heading, *rows, footer], strict=True), X, Y)
        assert f"starts with {footer[0]!r} is left out" in capsys.readouterr().err


def test_labels_in_a_code_page_are_not_lost(inputs, extract):
    rows = [[*NAMES, "label"], *[[*x, "éè"[k % 2]] for k, x in enumerate(X)]]
    (inputs / "x.csv").write_text("\n".join(",".join(map(str, row)) for row in rows), "cp1252")
    with pytest.raises(ValueError, match="save it as UTF-8"):
        extract(inputs)


def test_parquet(inputs, extract):
    columns = dict(zip(NAMES, X.T.astype(np.float32), strict=True))
    labels = pa.array(["b", "a"] * 6).dictionary_encode()
    table = pa.table(columns | {"label": labels, "__index_level_0__": np.arange(12)[::-1]})
    parquet.write_table(table, inputs / "x.parquet")
    assert_holds(extract(inputs, features="coefficients"), X, ["b", "a"] * 6)
    parquet.write_table(pa.table({"signal": X.tolist()}), inputs / "x.parquet")
    with pytest.raises(ValueError, match="'signal' holds list"):
        extract(inputs)


def test_decimal_commas_with_a_delimiter_at_each_end(read):
    assert_holds(read([[f"{x:.3E};".replace(".", ",")] for x in X.ravel()]), X.reshape(1, -1))


def test_decimal_settles_what_the_marks_mean(read):
    column = [[f"{abs(x):.3f}".replace(".", ",")] for x in X.ravel()]
    assert_holds(read(column, decimal=","), abs(X).reshape(1, -1))
    for decimal, marks in (("point", ",."), ("comma", ".,")):
        rows = [
            [f"{1e4 * x + 0.5:,.1f}".translate(str.maketrans(",.", marks)) for x in row]
            for row in X
        ]
        with pytest.raises(ValueError, match="give decimal"):
            read(rows, "\t")
        assert_holds(read(rows, "\t", decimal=decimal), 1e4 * X + 0.5)


def test_a_start_time_above_the_samples_is_doubted_and_skip_rows_removes_it(inputs, samples):
    (inputs / "a.csv").write_text("\n".join(map(str, [1700000000.0, 64.0, *X.ravel()])))
    assert "line 1 was read as samples" in samples(inputs).warned
    store = samples(inputs, skip_rows=2)
    assert (store.x.ravel(), store.warned) == (pytest.approx(X.ravel()), "")
    assert samples(inputs, skip_rows=0).warned == ""


def test_a_preamble_with_numbers_in_every_column(read):
    top = [["LabVIEW Measurement", ""], ["Samples", 40, 40, 40, ""], ["X0", 0.0, 0.0, 0.0, ""]]
    rows = [*top, ["X_Value", "a", "b", "c", "Comment"], *[["", *x] for x in X.reshape(40, 3)]]
    store = read(rows, "\t", layout="LC")
    assert_holds(store, X.reshape(40, 3).T[None])
    assert store.channel_names == ["a", "b", "c"]


def test_the_error_quotes_the_cell_that_is_not_a_number(read):
    with pytest.raises(ValueError, match=r"has '\(0\.5\)', which is not a plain number"):
        read([[*x, "(0.5)" if k > 1 else 0.25] for k, x in enumerate(X)])


@pytest.mark.parametrize("cells_in_a_block", [20, 2**18])
def test_codes_keep_their_spelling(read, monkeypatch, cells_in_a_block):
    monkeypatch.setattr(cells, "_CELLS_IN_A_BLOCK", cells_in_a_block)
    subjects = ["1.1", "1.10", "1E2", "100", "01", "1"] * 2
    diagnoses = ["250.10", "250.10", "250.1", "250.1", *["V45", "E11"] * 4]
    rows = [[who, *x, code] for who, x, code in zip(subjects, X, diagnoses, strict=True)]
    store = read([["who", *NAMES, "diagnosis"], *rows], group_column="who")
    assert_holds(store, X, diagnoses)
    assert list(store.groups) == subjects
