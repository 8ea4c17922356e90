import ast
import json
import re
import runpy
import shutil
import sys

import numpy as np
import pytest
import soundfile
import torch
from PIL import Image
from skimage import data, metrics

import dtcwt_torch as dt
from dtcwt_torch._torch.private import RELEASE
from tests.helpers import DATA, ROOT, assert_near, run_python, torchrun

EXAMPLES = ROOT / "examples"
each_release = pytest.mark.parametrize(
    "released", [DATA / f"examples_format{k}" for k in (1, 2)], ids=["cb2b0c8", "270a5c0"]
)
BRIEF_DENOISER = ["--set", "minutes=0", "epochs=1", "patches=80", "patch=48", "width=6"]


@pytest.fixture
def example(monkeypatch, capsys, tmp_path):
    """Runs a script in this process, and returns what it printed."""
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.chdir(ROOT)

    def run(script, *arguments, out=tmp_path):
        path = str(EXAMPLES / f"{script}.py")
        monkeypatch.setattr(sys, "argv", [path, "--out", *map(str, (out, *arguments))])
        try:
            runpy.run_path(path, run_name="__main__")
        except SystemExit as stop:
            if stop.code:
                raise ValueError(capsys.readouterr().err) from None
        return capsys.readouterr().out

    return run


@pytest.fixture(scope="module")
def stripes(tmp_path_factory):
    """Noisy stripes in two directions."""
    folder, generator = tmp_path_factory.mktemp("stripes"), torch.Generator().manual_seed(0)
    for k in range(60):
        wave = 60 * (torch.arange(16.0) + k).sin().expand(16, 16)
        image = 128 + (wave if k % 2 else wave.T) + 10 * torch.randn(16, 16, generator=generator)
        path = folder / ("across", "down")[k % 2] / f"{k}.png"
        path.parent.mkdir(exist_ok=True)
        Image.fromarray(image.byte().numpy()).save(path)
    return folder


def tones(path, count, seed):
    """A table of two pitches at any phase, which no linear rule on the samples can tell apart."""
    generator, labels = np.random.default_rng(seed), np.arange(count) % 2
    phases = generator.uniform(0, 2 * np.pi, (count, 1))
    rows = np.sin((0.4 + 0.5 * labels[:, None]) * np.arange(64) + phases)
    rows += 0.2 * generator.standard_normal(rows.shape)
    np.savetxt(path, np.column_stack([labels, rows]), "%.5g", "\t")
    return path


def results(out):
    assert (out / "figure.png").stat().st_size > 1000
    return json.loads((out / "results.json").read_text())


def checkpoint(out):
    return torch.load(out / "checkpoint.pt", map_location="cpu")


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_examples_use_only_public_names(path):
    used = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            used += [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            used += [f"{node.module}.{each.name}" for each in node.names]
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "dt":
            used.append(f"dtcwt_torch.{node.attr}")
    ours = {name.replace("dtcwt_torch", "dt") for name in used if name.startswith("dtcwt_torch.")}
    lines = (ROOT / "tests" / "interface.txt").read_text().splitlines()
    assert ours <= {line.partition("(")[0] for line in lines} | {"dt.plot", "dt.sklearn"}


@pytest.mark.slow
def test_classification_resumes_to_the_same_weights(example, stripes, tmp_path):
    short = ["configs/classify_cnn.toml", "--device", "cpu", "--set", f"data={stripes}"]
    short += ["image_size=16", "minutes=0", "epochs=4", "batch_size=8", "width=8", "bfloat16=false"]
    whole, parts = tmp_path / "whole", tmp_path / "parts"
    example("classify", *short, out=whole)
    example("classify", *short, "--stop-after", 2, out=parts)
    assert "resuming after epoch 2" in example("classify", *short, out=parts)
    assert_near(checkpoint(whole)["model"], checkpoint(parts)["model"], 0)
    assert results(parts)["test_accuracy"] == results(parts)["survives_a_shift"] == 100
    with pytest.raises(ValueError, match="has other settings"):
        example("classify", *short, "width=4", out=parts)


@pytest.mark.slow
@pytest.mark.parametrize("minutes", [0, 0.03])
def test_classification_from_a_store_under_torchrun(stripes, tmp_path, minutes):
    dt.extract_features(stripes, tmp_path / "store", workers=0)
    short = ["--set", f"data={tmp_path}/store", f"minutes={minutes}", "epochs=2", "batch_size=8"]
    script = ["examples/classify.py", "configs/classify_linear.toml", "--device", "cpu"]
    torchrun(*script, "--out", tmp_path, *short)
    assert results(tmp_path)["test_accuracy"] == 100


@pytest.mark.slow
def test_learning_curves_set_scattering_beside_pixels(example, stripes, tmp_path):
    short = ["--set", f"data={stripes}", "image_size=16", "minutes=0.03", "batch_size=8"]
    example("learning_curves", "configs/classify_linear.toml", *short)
    scattering, pixels = (results(tmp_path)[front]["48"][0] for front in ("scattering", "pixels"))
    assert scattering["accuracy"] == 100
    assert scattering.keys() == pixels.keys()
    assert checkpoint(tmp_path / "pixels-48-0")["model"]["2.weight"].shape == (2, 3 * 16 * 16)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["wavelets", "pixels", "shrinkage"])
def test_a_denoiser_learns_from_a_folder(example, tmp_path, model):
    for k, name in enumerate(["camera", "astronaut", "coffee", "coins"]):
        (folder := tmp_path / ("clean" if k < 3 else "unseen")).mkdir(exist_ok=True)
        Image.fromarray(getattr(data, name)()[100:201, 150:277]).save(folder / f"{name}.png")
    folders = [f"data={tmp_path}/clean", f"test={tmp_path}/unseen"]
    example(
        "denoise", "configs/denoise.toml", *BRIEF_DENOISER, *folders, f"model={model}", "epochs=5"
    )
    first, *_, last = checkpoint(tmp_path)["history"]
    assert last["validation"] > first["validation"]
    assert list(results(tmp_path)["learned"]) == ["coins.png", "mean"]
    assert results(tmp_path)["learned"]["mean"] > 22  # The noisy picture has 20.2 dB.


@pytest.mark.slow
def test_a_denoiser_applies_to_a_picture_with_other_noise(example, tmp_path):
    example("denoise", "configs/denoise.toml", *BRIEF_DENOISER, "epochs=4")
    assert results(tmp_path)["untrained"]["mean"] > 30.5
    clean = data.coffee()[100:201, 150:277]
    noisy = (clean + np.random.default_rng(0).normal(0, 12, clean.shape)).clip(0, 255)
    alpha = np.broadcast_to(np.arange(127), clean.shape[:2])
    Image.fromarray(np.dstack([noisy, alpha]).astype(np.uint8)).save(tmp_path / "cup.png")
    example("denoise", "configs/denoise.toml", "--apply", tmp_path / "cup.png")
    result = np.asarray(Image.open(tmp_path / "cup-denoised.png"))
    assert (result[..., 3] == alpha).all()
    before, after = (metrics.mean_squared_error(clean, x) for x in (noisy, result[..., :3]))
    assert after < before / 2


@pytest.mark.slow
@pytest.mark.skipif(RELEASE < (2, 7), reason="torch 2.6 draws other dropout masks from a seed")
@each_release
def test_a_released_classifier_resumes_as_it_did(released, example, stripes, tmp_path, monkeypatch):
    shutil.copy(released / "classify_stopped.pt", tmp_path / "checkpoint.pt")
    shutil.copytree(stripes, tmp_path / "stripes")
    monkeypatch.chdir(tmp_path)
    printed = example("classify", released / "classify.toml", "--device", "cpu")
    assert "resuming after epoch 1" in printed
    assert_near(checkpoint(tmp_path)["model"], torch.load(released / "classify_weights.pt"), 1e-5)


@pytest.mark.slow
@each_release
def test_a_released_denoiser_scores_as_it_did(released, example, tmp_path):
    shutil.copy(released / "denoise_finished.pt", tmp_path / "checkpoint.pt")
    assert "resuming after epoch 2" in example("denoise", released / "denoise.toml")
    then = checkpoint(tmp_path)["history"][-1]["validation"]
    assert results(tmp_path)["learned"]["mean"] == pytest.approx(then, abs=1e-3)
    assert results(tmp_path)["untrained"]["mean"] != pytest.approx(then, abs=1e-3)


@pytest.mark.parametrize(
    ("script", "arguments", "message"),
    [
        ("denoise", "configs/denoise.toml --set widht=3", "Did you mean 'width'"),
        ("denoise", "configs/denoise.toml --set width=wide", "width must be a whole number"),
        ("denoise", "configs/denoise.toml --set model=unet", "model must be one of"),
        ("denoise", "configs/denoise.toml --set bfloat16=yes", "true, false or 'auto'"),
        ("denoise", "configs/denoise.toml --set minutes=-1", "minutes must be"),
        ("denoise", "configs/denoise.toml --set data=configs", "folder of 2 or more pictures"),
        ("denoise", "configs/denoise.toml --apply README.md", "train first"),
        ("denoise", "README.md", "not valid TOML"),
        ("classify", "configs/classify_cnn.toml --set front=raw", "front must be"),
        ("learning_curves", "configs/classify_cnn.toml --set minutes=0", "set minutes"),
        ("sound", "configs", "two speakers or more"),
        ("signals", "missing.tsv", "missing.tsv"),
    ],
)
def test_bad_input_ends_in_one_line(example, script, arguments, message):
    with pytest.raises(ValueError, match=f"^error: .*{message}.*\n$"):
        example(script, *arguments.split())


@pytest.mark.parametrize(("half", "expected"), [(2.0, False), (0.5, True)])
def test_bfloat16_is_chosen_only_where_it_is_faster(example, monkeypatch, half, expected):
    import training

    def pretend(work, **_):
        return [half if work().dtype == torch.bfloat16 else 1.0]

    monkeypatch.setattr(training.timeit, "repeat", pretend)
    assert training.bfloat16_is_faster.__wrapped__(torch.device("cpu")) == expected


def test_muon_steps_along_the_gradients_singular_vectors(example):
    from muon import orthogonalised

    gradient = torch.randn(40, 12, generator=torch.Generator().manual_seed(0))
    left, _, right = torch.linalg.svd(gradient, full_matrices=False)
    inner = left.T @ orthogonalised(gradient[None])[0] @ right.T
    assert_near(inner, inner.diag().diag(), 1e-4)
    assert (inner.diag() - 1).abs().max() < 0.35


@pytest.mark.slow
def test_signals_from_tables_and_from_a_store(example, tmp_path):
    train, test = tones(tmp_path / "a.tsv", 30, 0), tones(tmp_path / "b.tsv", 100, 1)
    example("signals", train, test, "--label-column", 0)
    scores = results(tmp_path)["accuracy"]
    assert scores["BandHistogram1d"] == {"a": 100}
    assert scores["samples"]["a"] < 80
    dt.extract_features(test, tmp_path / "store", features="histograms", label_column=0, workers=0)
    example("signals", tmp_path / "store")
    assert results(tmp_path)["accuracy"] == {"stored features": {"store": 100}}


@pytest.mark.slow
def test_sound_from_a_folder(example, tmp_path):
    from sound import RATE, made_up_vowels

    for samples, label, speaker, take in made_up_vowels():
        path = tmp_path / f"{label}_{speaker}_{take}.wav"
        soundfile.write(path, samples[: 1500 + 25 * take].numpy() / 10, RATE)
    example("sound", tmp_path)
    scores = {name: row["new takes"] for name, row in results(tmp_path)["accuracy"].items()}
    assert len(scores) == 4
    assert min(scores.values()) > 80


@pytest.mark.slow
def test_recordings_are_scored_by_speaker(example, tmp_path):
    from sound import RATE, made_up_vowels

    (tmp_path / "in").mkdir()
    for samples, label, speaker, take in made_up_vowels():
        soundfile.write(
            tmp_path / "in" / f"{label}_{speaker}_{take}.wav", samples.repeat(2).numpy() / 10, RATE
        )
    printed = run_python(EXAMPLES / "recordings.py", tmp_path / "in", tmp_path / "store")
    scores = [float(score) for score in re.findall(r"([\d.]+)%", printed)]
    assert len(scores) == 2
    assert scores[0] > 50


@pytest.mark.slow
def test_textures(example, tmp_path):
    example("textures", "configs/textures.toml", "--set", "epochs=8", "shifts=4", "levels=5")
    errors = results(tmp_path)["test rows, shifted"]
    assert len(errors) == 6
    assert errors["DTCWT"] < 40


@pytest.mark.slow
@pytest.mark.parametrize(("script", "worst"), [("fusion", "mean"), ("reconstruction", "no prior")])
def test_the_dual_tree_restores_more_than_the_real_dwt(example, tmp_path, script, worst):
    example(script)
    psnr = results(tmp_path)
    assert psnr["DT-CWT"] > psnr["real DWT"] + 0.5 > psnr[worst] + 3


@pytest.mark.slow
def test_a_solver_needs_the_step_that_the_frame_bound_gives(example, tmp_path):
    example("inpainting")
    zeros, edge, too_far = (row["psnr"] for row in results(tmp_path).values())
    assert (zeros > 30, zeros > edge + 5, too_far) == (True, True, None)


@pytest.mark.slow
def test_a_live_signal_is_denoised_as_the_whole_would_be(example, tmp_path):
    example("live")
    found = results(tmp_path)
    assert found["stream, dB"] > found["moving average, dB"] + 3 > found["noisy, dB"] + 6
    assert found["difference from the whole"] < 1e-5


@pytest.mark.slow
def test_one_call_denoises_a_photograph_and_a_micrograph(example, tmp_path):
    example("one_call")
    scores = list(results(tmp_path).values())
    assert min(np.subtract(scores[1::2], scores[::2])) > 10


@pytest.mark.slow
def test_the_training_of_the_packages_weights(example, tmp_path):
    brief = ["--set", "generated=8", "epochs=1", "patches=16", "patch=32", "test=false"]
    example("denoise", "configs/denoiser_weights.toml", *brief, "bfloat16=false")
    layer = dt.WaveletDenoiser2d()
    layer.unet.load_state_dict(
        {k: torch.tensor(v) for k, v in np.load(tmp_path / "weights.npz").items()}
    )
    assert layer.unet.exits[0].weight.any()


@pytest.mark.slow
def test_a_prior_for_deepinv(example, tmp_path):
    pytest.importorskip("deepinv")
    example("deepinv_prior")
    for scores in results(tmp_path).values():
        assert min(scores["network"], scores["shrinkage"]) > scores["measured"] + 2


@pytest.mark.slow
def test_each_loss_trains_an_upscaler(example, tmp_path):
    example("upscaling", "--steps", 40)
    assert min(row["by 0"] for row in results(tmp_path)["PSNR, dB"].values()) > 28


@pytest.mark.slow
def test_a_kurtogram_finds_a_bearing_fault(example, tmp_path):
    example("bearing", "--trials", 60)
    dual, real = results(tmp_path).values()
    assert dual["0.0"] < 10 < 95 < dual["3.0"]
    assert sum(dual.values()) > sum(real.values())


@pytest.mark.slow
def test_phase_measures_motion_under_moving_shadows(example, tmp_path):
    example("motion")
    errors = results(tmp_path)
    assert max(errors["phase"].values()) < 0.5
    assert errors["gradients"]["moving shadows"] > 10 * errors["phase"]["moving shadows"]
