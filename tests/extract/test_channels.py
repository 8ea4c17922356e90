"""Channels are matched by name and converted to one unit, in every format that names them."""

import numpy as np
import pytest
import scipy.io
import soundfile

from dtcwt_torch.extract.units import conversion_factor, name_and_unit
from tests.extract import writers

X = np.random.default_rng(0).integers(-3000, 3000, (200, 4))
COLUMNS = {"Cz": 0, "Pz": 1, "EOG": 2, "Resp": 3}


def columns(names):
    return X[:, [COLUMNS[name] for name in names]]


def _edf(path, names, unit="uV"):
    writers.edf(path, columns(names).T - 7, [100] * len(names), names, unit=unit)


def _wfdb(path, names, unit="uV"):
    writers.wfdb(path, columns(names), names=names, unit=unit)


def _table(path, names, unit="uV"):
    header = ",".join(f"{name} [{unit}]" for name in names)
    np.savetxt(path, columns(names), "%d", ",", header=header, comments="", encoding="utf-8")


def _matlab(path, names):
    scipy.io.savemat(path, dict(zip(names, columns(names).T, strict=True)))


FORMATS = {
    ".edf": (_edf, {}),
    ".hea": (_wfdb, {}),
    ".csv": (_table, {"layout": "LC"}),
    ".mat": (_matlab, {"layout": "CL", "key": "*"}),
}
every_format = pytest.mark.parametrize("suffix", FORMATS)


@every_format
@pytest.mark.parametrize("window", [None, 200])
def test_files_are_matched_by_name(samples, inputs, suffix, window):
    write, options = FORMATS[suffix]
    files = {"a": "Cz Pz", "b": "Pz Cz", "c": "EOG Pz Cz", "d": "Cz EOG", "e": "Cz Pz"}
    for name, channels in files.items():
        write(inputs / f"{name}{suffix}", channels.split())
    store = samples(inputs, window=window, **options)
    assert (store.channel_names, store.x.tolist()) == (["Cz", "Pz"], 4 * [X[:, :2].T.tolist()])
    assert [each["name"] for each in store.skipped] == [f"d{suffix}"]
    assert "it lacks the store's Pz" in store.skipped[0]["reason"]
    assert "left out: EOG" in store.said


@every_format
def test_key_and_drop_columns_take_names_and_globs(samples, inputs, suffix):
    write, options = FORMATS[suffix]
    write(inputs / f"a{suffix}", list(COLUMNS))
    for settings, names in [
        ({"key": "Resp,?z*"}, ["Resp", "Cz", "Pz"]),
        ({"drop_columns": "E*,Cz"}, ["Pz", "Resp"]),
    ]:
        store = samples(inputs, **options | settings)
        assert (store.channel_names, store.warned) == (names, "")
        assert store.x[0].tolist() == columns(names).T.tolist()


@pytest.mark.parametrize("suffix", [".edf", ".hea", ".csv"])
@pytest.mark.parametrize("window", [None, 200])
def test_like_converts_the_order_and_the_units(samples, inputs, suffix, window):
    write, options = FORMATS[suffix]
    _edf(inputs / "train.edf", ["Cz", "Pz"])
    train = samples(inputs / "train.edf", window=window)
    write(inputs / f"a{suffix}", ["Resp", "Pz", "Cz"], "mV")
    test = samples(inputs / f"a{suffix}", like=train, **options)
    assert (test.x, test.channel_names) == (pytest.approx(1000 * train.x), ["Cz", "Pz"])
    write(inputs / f"b{suffix}", ["Cz", "Pz"], "mmHg")
    with pytest.raises(ValueError, match="Cz is in mmHg, and the store's is in uV"):
        samples(inputs / f"b{suffix}", like=train, **options)


def test_like_picks_its_channels_from_those_of_several_rates(samples, inputs):
    writers.edf(inputs / "a.edf", X.T[:2], [100, 10], ["Cz", "Resp"])
    train = samples(inputs, key="Cz")
    assert samples(inputs, like=train).x.tolist() == train.x.tolist()


def test_unlike_names_go_by_position_with_a_warning_or_by_the_key(samples, inputs):
    _edf(inputs / "a.edf", ["Cz", "Pz"])
    _edf(inputs / "b.edf", ["EOG", "Resp"])
    assert "stored by position" in samples(inputs).warned
    store = samples(inputs, key="[CR]*,[PE]*")
    assert (store.warned, store.x[1].tolist()) == ("", X[:, :1:-1].T.tolist())


def test_a_key_does_not_move_channels_whose_names_match(samples, inputs):
    _edf(inputs / "a.edf", ["Pz", "Cz"])
    _edf(inputs / "b.edf", ["EOG", "Cz"])
    test = samples(inputs / "b.edf", like=samples(inputs / "a.edf"), key="Cz,[PE]*")
    assert test.x[0].tolist() == columns(["EOG", "Cz"]).T.tolist()
    (skipped,) = samples(inputs, key="Cz,Pz").skipped
    assert (skipped["name"], "lacks the key's Pz" in skipped["reason"]) == ("b.edf", True)


def test_names_that_differ_only_in_case(samples, inputs):
    writers.edf(inputs / "a.edf", X.T[:2], [100] * 2, ["p", "P"])
    writers.edf(inputs / "b.edf", X.T[[1, 0]], [100] * 2, ["P", "p"])
    first, second = samples(inputs).x.tolist()
    assert first == second


def test_brackets_need_not_hold_a_unit(samples, inputs):
    for name, heading in (("a", "EMG (trial 1)"), ("b", "EMG (trial 2)"), ("c", "EMG (left)")):
        np.savetxt(inputs / f"{name}.csv", X[:, 0], header=heading, comments="")
    assert samples(inputs, delimiter=",").x.tolist() == 3 * [X[:, :1].T.tolist()]
    units = ["µV", "m/s^2", "m/s²", "deg/s", "mmHg", "°C", "%", "N m", "microvolts", "kΩ", "ms"]
    assert [name_and_unit(f"x [{unit}]") for unit in units] == [("x", unit) for unit in units]


def test_a_name_may_repeat_and_be_spelt_another_way(samples, inputs):
    writers.edf(inputs / "a.edf", X.T[:3], [100] * 3, ["T8-P8", "Fc5.", "T8-P8"])
    writers.edf(inputs / "b.edf", X.T[[1, 0, 2]], [100] * 3, ["FC5", "T8-P8", "t8-p8"])
    first, second = samples(inputs).x.tolist()
    assert first == second


@pytest.mark.parametrize(
    ("unit", "wanted", "factor"),
    [
        ("V", "µV", 1e6),
        ("microvolts", "mv", 1e-3),
        ("mm/s", "m/s", 1e-3),
        ("kPa", "Pa", 1e3),
        ("fT/cm", "T/cm", 1e-15),
        ("UV", "uV", 1),
        ("mV^2", "V^2", None),
        ("g", "m/s^2", None),
        ("m", "k", None),
        ("mW", "MW", None),
        ("MV", "mV", 1),
    ],
)
def test_factors_between_units(unit, wanted, factor):
    assert conversion_factor(unit, wanted) == pytest.approx(factor)


@pytest.mark.parametrize(
    "setting",
    [{"key": "x"}, {"drop_columns": "x"}, {"delimiter": ";"}, {"skip_rows": 1}, {"time_unit": "s"}],
)
def test_a_setting_that_does_nothing_is_named(samples, inputs, setting):
    np.save(inputs / "a.npy", X[:, 0])
    soundfile.write(inputs / "a.wav", X[:, 0] / 1e4, 8000)
    ((name, value),) = setting.items()
    for source in (inputs / "a.npy", inputs / "a.wav", [X[:, 0]]):
        assert samples(source, **setting).warned.startswith(f"{name} = {value!r} has no effect")


def test_a_name_that_no_file_has_is_warned_of(samples, inputs):
    _edf(inputs / "a.edf", ["Cz", "Pz"])
    _table(inputs / "a.csv", ["Cz", "Pz"])
    assert (
        "drop_columns = 'EOG' has no effect" in samples(inputs / "a.edf", drop_columns="EOG").warned
    )
    assert "layout = 'lc' has no effect" in samples(inputs / "a.edf", layout="LC").warned
    assert "mend key" in samples(inputs / "a.csv", layout="LC", key="EOG").warned
