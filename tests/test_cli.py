import dataclasses
import re
import shlex
import shutil
import sys

import numpy as np
import pytest
import soundfile
import torch
from PIL import Image

import dtcwt_torch as dt
import dtcwt_torch_cli
from dtcwt_torch.extract.settings import Settings
from dtcwt_torch.ops.bandwise.channel_mix import cpu as mixing
from dtcwt_torch_cli import check
from dtcwt_torch_cli.commands import extract
from tests.extract import writers
from tests.helpers import ROOT, noise, run_python


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Gives the exit status, and what went to standard output and standard error."""
    monkeypatch.chdir(tmp_path)
    Image.effect_noise((24, 16), 50).save("photo.png")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["dtcwt-torch", *arguments])
        with pytest.raises(SystemExit) as stopped:
            dtcwt_torch_cli.main()
        (out, err), code = capsys.readouterr(), stopped.value.code
        return (1, out, err + code + "\n") if isinstance(code, str) else (code, out, err)

    return run


def test_help_does_not_import_torch():
    code = "import sys, atexit; atexit.register(lambda: print(*sys.modules)); "
    code += "import dtcwt_torch_cli; dtcwt_torch_cli.main()"
    words = run_python("-c", code, "extract", "--help").split()
    assert "--out" in words
    assert not {"torch", "numpy"} & set(words)


def test_the_commands_in_the_docs_run(command, tmp_path):
    shutil.copytree(ROOT / "configs", "configs")
    (tmp_path / "digits").mkdir()
    for number, kind in enumerate(["dogs", "cats"]):
        (tmp_path / "photos" / kind).mkdir(parents=True)
        Image.effect_noise((24, 16), 50).save(f"photos/{kind}/1.jpg")
        soundfile.write(f"digits/{number}_a.wav", 0.1 * noise(400).numpy(), 8000)
    for name in ("ECG_TRAIN.tsv", "ECG_TEST.tsv"):
        np.savetxt(name, np.c_[np.arange(6) % 2, noise(6, 32)], "%g", "\t")
    block = re.search(r"```sh\n(.*?)```", (ROOT / "docs" / "extraction.md").read_text(), re.DOTALL)
    for program, *arguments in (shlex.split(line, True) for line in block[1].splitlines()):
        status, _, errors = command(*arguments)
        assert (program, status) == ("dtcwt-torch", 0), errors
    assert dt.load_features("test").labels.tolist() == [0, 1] * 3


def test_the_command_for_nights_and_hypnograms_in_the_docs_runs(command, tmp_path):
    (tmp_path / "nights").mkdir()
    for night, scorer in (("SC4001E", "C"), ("SC4002E", "H")):
        signals = np.random.default_rng(0).integers(-99, 99, (2, 9000))
        writers.edf(tmp_path / f"nights/{night}0-PSG.edf", signals, [100, 1], ["EEG Cz", "Resp"])
        stages = [(0, 30, "W"), (30, 60, "R")]
        writers.edf_plus(tmp_path / f"nights/{night}{scorer}-Hypnogram.edf", None, stages)
    line = re.search(r"```sh\n(.*)", (ROOT / "docs" / "recordings.md").read_text())[1]
    assert command(*shlex.split(line)[1:])[0] == 0
    store = dt.load_features("epochs")
    assert [store.classes[k] for k in store.labels] == [*"WRRWRR"]
    assert list(store.groups) == ["SC4001E0-PSG.edf"] * 3 + ["SC4002E0-PSG.edf"] * 3


def test_check_reports_every_case_and_fails_on_a_wrong_kernel(command, monkeypatch):
    monkeypatch.setattr(check, "_SHAPES", check.SMALL_SHAPES)
    monkeypatch.setattr(check, "_SECONDS_OF_TIMING", 0)
    status, printed, _ = command("check", "--device", "cpu")
    assert (status, printed.count(" ok |")) == (0, len(check.CASES))
    assert torch.__version__ in printed
    row = next(line for line in printed.splitlines() if line.startswith("| DTCWT2d "))
    assert "copy ms" in printed
    assert float(row.split("|")[-3]) > 0
    if "native" in dt.available_backends():
        forward = mixing.forward
        monkeypatch.setattr(mixing, "forward", lambda *a: [1.01 * forward(*a)[0]])
        monkeypatch.setattr("dtcwt_torch.ops.common.magnitude.cpu.forward", lambda *_: 1 / 0)
        status, printed, _ = command("check", "--device", "cpu")
        assert (status, printed.count("FAILED")) == (1, 3)
        assert "ChannelMix on cpu, native: error" in printed
        assert "ZeroDivisionError" in printed
    assert "there is no tpu" in command("check", "--device", "tpu")[2]


def test_every_setting_has_a_flag():
    assert {f.name for f in dataclasses.fields(Settings)} <= {p.name for p in extract.params}


def test_extract_and_its_exit_status(command, tmp_path):
    assert command("extract", ".", "--out", "store", "--size", "8x12", "--no-log")[0] == 0
    assert dt.load_features("store")[0][0].shape == (147, 2, 3)
    (tmp_path / "broken.png").write_text("not a picture")
    for _ in range(2):  # A run that finds the work done reports it too.
        status, _, said = command("extract", ".", "--out", "again")
        assert status == 3
        assert "skipped broken.png: it is not an image" in said
        assert "1 items stored in again, 1 skipped" in said
    status, _, said = command("extract", ".", "--out", "strict", "--strict", "--quiet")
    assert (status, said.startswith("error: broken.png")) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("extract nowhere --out store", "nowhere does not exist"),
        ("extract . --out photo.png --quiet", "is a file"),
        ("extract . --out store --levles 2", "--levels"),
        ("extract . --out store --levels -1", "got -1"),
        ("extract . --out store --config photo.png", "not UTF-8"),
        ("extract . --out store --config none.toml", "none.toml"),
        ("extract .", "--out"),
        ("show photo.png --out photo.png", "would replace"),
        ("show .", "is a folder"),
    ],
)
def test_errors_are_one_line(command, arguments, message):
    status, _, said = command(*arguments.split())
    assert status in (1, 2)
    assert len(said.splitlines()) == 1
    assert message in said


def test_show(command):
    np.save("signal", noise(500).numpy())
    for name in ("photo.png", "signal.npy"):
        status, printed, _ = command("show", name)
        with Image.open(printed.strip()) as picture:
            assert (status, picture.size) == (0, (1200, 700))


def test_what_show_draws(command, monkeypatch):
    figures = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda f, *_, **__: figures.append(f))
    soundfile.write("tone.wav", np.sin(2 * np.pi * 700 * np.arange(4000) / 8000), 8000)
    np.savez("set", x=noise(3, 16, 16).numpy(), y=["a", "b", "c"])
    assert command("show", "tone.wav")[0] == 0
    _, bands, bar = figures[0].axes
    assert (bands.get_xlim(), bands.get_ylabel()) == ((0, 0.5), "frequency (Hz)")
    loudest = max(bands.collections, key=lambda mesh: mesh.get_array().mean())
    assert loudest.get_coordinates()[:, 0, 1].tolist() == [500, 1000]
    assert "dB" in bar.get_ylabel()
    assert (
        "set.npz[2], item 2 of 0 to 2 (--item), class c"
        in command("show", "set.npz", "--item", "2")[2]
    )
    titles = [ax.get_title() for ax in figures[1].axes]
    assert titles[:4] == ["input", "15°", "45°", "75°"]


def test_info(command):
    assert ", ".join(dt.available_backends()) in command("info")[1]
