import json

import pytest
import torch
from PIL import Image

import dtcwt_torch as dt
from tests.helpers import assert_near, run_python, torchrun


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


def train(script, config, out, *arguments, runner=run_python):
    return runner(
        f"examples/{script}.py",
        f"configs/{config}.toml",
        "--device",
        "cpu",
        "--out",
        out,
        *arguments,
    )


def results(out):
    assert (out / "figure.png").stat().st_size > 1000
    return json.loads((out / "results.json").read_text())


@pytest.mark.slow
def test_classification_resumes_to_the_same_weights(stripes, tmp_path):
    short = [
        "--set",
        f"data='{stripes}'",
        "image_size=16",
        "epochs=4",
        "batch_size=8",
        "width=8",
        "bfloat16=false",
    ]
    train("classify", "classify_cnn", tmp_path / "whole", *short)
    train("classify", "classify_cnn", tmp_path / "parts", "--stop-after", 2, *short)
    assert "resuming after epoch 2" in train("classify", "classify_cnn", tmp_path / "parts", *short)
    assert_near(
        *[torch.load(tmp_path / run / "checkpoint.pt")["model"] for run in ("whole", "parts")], 0
    )
    assert results(tmp_path / "parts") == {"test_accuracy": 100}


@pytest.mark.slow
def test_classification_from_a_store_under_torchrun(stripes, tmp_path):
    dt.extract_features(stripes, tmp_path / "store", workers=0)
    short = ["--set", f"data='{tmp_path}/store'", "epochs=2", "batch_size=8"]
    train("classify", "classify_linear", tmp_path, *short, runner=torchrun)
    assert results(tmp_path) == {"test_accuracy": 100}


@pytest.mark.slow
def test_denoising(tmp_path):
    train("denoise", "denoise", tmp_path, "--set", "epochs=1", "patches=80", "patch=48", "width=8")
    psnr = results(tmp_path)
    assert 31.1 < psnr["untrained"]["mean"] != psnr["learned"]["mean"]


@pytest.mark.slow
def test_textures(tmp_path):
    train("textures", "textures", tmp_path, "--set", "epochs=8", "shifts=4", "levels=5")
    errors = results(tmp_path)["test rows, shifted"]
    assert len(errors) == 6
    assert errors["DTCWT"] < 40
