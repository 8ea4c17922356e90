import re
from importlib.metadata import distributions

import pytest

import dtcwt_torch as dt
from dtcwt_torch._text import read_toml
from tests.helpers import ROOT, run_python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_importing_loads_nothing_heavy():
    code = (
        "import sys, torch; old = {*sys.modules}; import dtcwt_torch; print(*{*sys.modules} - old)"
    )
    loaded = set(run_python("-c", code).split())
    assert "dtcwt_torch" in loaded
    assert not loaded & {
        "matplotlib",
        "PIL",
        "skimage",
        "sklearn",
        "click",
        "safetensors",
        "soundfile",
        "triton",
        "torch._dynamo",
    }


def test_importing_and_denoising_need_no_extra():
    extras = read_toml(ROOT / "pyproject.toml")["project"]["optional-dependencies"].values()
    names = {re.match(r"[\w-]+", each)[0] for extra in extras for each in extra} - {"dtcwt-torch"}
    files = [file for each in distributions() if each.name in names for file in each.files]
    hidden = sorted({file.parts[0].removesuffix(".py") for file in files if file.suffix == ".py"})
    assert {"matplotlib", "scipy", "safetensors", "PIL"} <= set(hidden)
    run_python(
        "-c",
        f"import sys; sys.modules.update(dict.fromkeys({hidden})); "
        "import torch, dtcwt_torch; dtcwt_torch.denoise(torch.rand(9, 9))",
    )


def test_the_demo(tmp_path):
    printed = run_python("examples/demo.py", "--out", tmp_path / "bands.png")
    errors = re.findall(r"error +(\S+)", printed)
    assert len(errors) == 2
    assert max(map(float, errors)) < 5e-6
    assert (tmp_path / "bands.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text()], ids=lambda p: p.name
)
def test_the_code_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(compile(block, page.name, "exec"), names)
    assert "torch" in names


def test_every_other_block_is_a_sketch_or_has_a_test_of_its_own():
    blocks = [
        block
        for page in PAGES
        for kind, block in re.findall(r"```(.*)\n((?s:.*?))```", page.read_text())
        if kind not in ("python", "{toctree}") and not block.lstrip().startswith("# A sketch")
    ]
    # `test_the_demo` runs the first, and test_cli.py the others.
    expected = [["make", "demo"], ["dtcwt-torch", "extract"], ["dtcwt-torch", "check"]]
    expected.append(["dtcwt-torch", "extract"])
    assert [block.split()[:2] for block in blocks] == expected


def test_the_api_reference_has_every_public_name():
    documented = re.findall(r":: (?:dtcwt_torch\.)?(\w+)", (ROOT / "docs" / "api.rst").read_text())
    assert set(dt.__all__) - set(documented) == {"nn"}


def test_every_picture_is_shown_and_small():
    text = "".join(page.read_text() for page in PAGES)
    pictures = list((ROOT / "docs" / "images").iterdir())
    assert set(re.findall(r"images/(\w+\.\w+)\)", text)) == {picture.name for picture in pictures}
    assert max(picture.stat().st_size for picture in pictures) < 150_000
