import re

import pytest

from tests.helpers import ROOT, run_python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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
        "click",
        "safetensors",
        "soundfile",
        "triton",
        "torch._dynamo",
    }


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
