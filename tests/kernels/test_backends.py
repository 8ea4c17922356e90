import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch.kernels import backends, conv, native
from tests.helpers import assert_near, noise, run_python

X = torch.zeros(8)
needs_native = pytest.mark.skipif(not native.builds(), reason="needs the native backend")


@needs_native
def test_the_context_beats_the_environment_and_is_undone(monkeypatch):
    monkeypatch.delenv("DTCWT_TORCH_BACKEND", raising=False)
    assert backends.choose(X) is native
    monkeypatch.setenv("DTCWT_TORCH_BACKEND", "Torch")
    assert backends.choose(X) is conv
    with pytest.raises(KeyError), dt.backend("native"):  # noqa: PT012
        assert backends.choose(X) is native
        raise KeyError
    assert backends.choose(X) is conv


def test_unknown_names(monkeypatch):
    with pytest.raises(ValueError, match="got 'cuda'"), dt.backend("cuda"):
        pass
    monkeypatch.setenv("DTCWT_TORCH_BACKEND", "fast")
    with pytest.raises(ValueError, match=r"DTCWT_TORCH_BACKEND must be one of auto.*'fast'"):
        dt.DTCWT1d()(X)


def test_without_the_native_code(monkeypatch):
    monkeypatch.setattr(native, "builds", dict)
    assert "native" not in dt.available_backends()
    layer, x = dt.DTCWT1d(), noise(21)
    assert_near(layer.inverse(layer(x)), x, 1e-12)
    with pytest.raises(RuntimeError, match=r"native.*compiler"), dt.backend("native"):
        pass


@needs_native
def test_the_build_follows_the_processor():
    code = "from dtcwt_torch.kernels import native; print(*native.builds())"
    assert run_python("-c", code, ATEN_CPU_CAPABILITY="default").split() == ["baseline"]


def test_an_install_with_no_cpp_kernels_says_so_once():
    code = """
import logging, sys, torch
logging.basicConfig(stream=sys.stdout)
for name in ("avx512", "avx2", "baseline"):
    sys.modules[f"dtcwt_torch.kernels._native_{name}"] = None
import dtcwt_torch as dt
with dt.backend("torch"):
    dt.DTCWT1d()(torch.zeros(8))
print("chosen")
for _ in range(2):
    dt.DTCWT1d()(torch.zeros(8))
"""
    first, second = run_python("-c", code).splitlines()
    assert first == "chosen"
    assert "C++17 compiler" in second
