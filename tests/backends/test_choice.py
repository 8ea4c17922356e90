"""How a backend is chosen, what happens when one is missing, and what the log says."""

import shutil
import threading
import types
from pathlib import Path

import pytest
import torch
from torch.utils.checkpoint import checkpoint

import dtcwt_torch as dt
from dtcwt_torch.backends import choice, native
from dtcwt_torch.backends.triton import availability
from dtcwt_torch.ops.common import log
from dtcwt_torch_cli import machine
from tests.helpers import ROOT, assert_near, noise, run_python
from tests.nn import zoo

X = torch.zeros(8)
needs_native = pytest.mark.skipif(not native.builds(), reason="needs the native backend")


def chosen(x):
    return choice.choose(x, choice.request(x))


def asked_anew(monkeypatch):
    for name in ("_shortcoming_of_the_release", "is_usable"):
        monkeypatch.setattr(availability, name, getattr(availability, name).__wrapped__)


@needs_native
def test_the_context_beats_the_environment_and_is_undone(monkeypatch):
    monkeypatch.delenv("DTCWT_TORCH_BACKEND", raising=False)
    assert chosen(X) is choice.NATIVE
    monkeypatch.setenv("DTCWT_TORCH_BACKEND", "Torch")
    assert chosen(X) is choice.TORCH
    with pytest.raises(KeyError), dt.backend("native"):  # noqa: PT012
        assert chosen(X) is choice.NATIVE
        raise KeyError
    assert chosen(X) is choice.TORCH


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


def _copy_python_code_to(folder):
    ignored = shutil.ignore_patterns("_native_*")
    shutil.copytree(Path(dt.__file__).parent, folder / "dtcwt_torch", ignore=ignored)


def _logged_by_two_calls(folder):
    code = """
import logging, sys, torch
logging.basicConfig(stream=sys.stdout)
# An editable install would import its own clone.
sys.meta_path[:] = [finder for finder in sys.meta_path if "ScikitBuild" not in repr(finder)]
import dtcwt_torch as dt
with dt.backend("torch"):
    dt.DTCWT1d()(torch.zeros(8))
print(dt.__file__)
for _ in range(2):
    dt.DTCWT1d()(torch.zeros(8))
print(*dt.available_backends())
"""
    path, *logged, names = run_python("-c", code, cwd=folder).splitlines()
    assert Path(path).is_relative_to(folder)
    return logged, names.split()


def test_an_install_with_no_cpp_kernels_says_so_once(tmp_path):
    _copy_python_code_to(tmp_path)
    (message,), names = _logged_by_two_calls(tmp_path)
    assert "C++17 compiler" in message
    assert "native" not in names


@needs_native
def test_a_clone_takes_the_installed_kernels_only_if_they_were_built_from_its_source(tmp_path):
    shutil.copytree(ROOT / "csrc", tmp_path / "csrc")
    _copy_python_code_to(tmp_path)
    logged, names = _logged_by_two_calls(tmp_path)
    assert not logged
    assert "native" in names
    with (tmp_path / "csrc" / "core" / "simd.h").open("a") as source:
        source.write("// Changed.\n")
    (message,), names = _logged_by_two_calls(tmp_path)
    assert "built from other source" in message
    assert "native" not in names


ON_GPU = types.SimpleNamespace(
    is_meta=False, is_cuda=True, is_cpu=False, device=torch.device("cuda", 0)
)


def test_an_old_triton_leaves_a_gpu_on_convolutions_and_info_says_why(monkeypatch):
    triton = pytest.importorskip("triton")
    monkeypatch.setattr(triton, "__version__", "3.4.0")
    asked_anew(monkeypatch)
    monkeypatch.setenv("TRITON_INTERPRET", "1")
    assert chosen(ON_GPU) is choice.TORCH
    assert "triton" not in dt.available_backends()
    assert any("3.4.0 is older than 3.5" in line for line in machine.description())
    monkeypatch.setattr(triton, "__version__", "3.10.0+git1")
    assert chosen(ON_GPU) is choice.CHECKED_TRITON


@pytest.mark.parametrize(
    ("version", "capability", "hip", "works"),
    [
        ("3.7.1", (12, 0), None, False),
        ("3.5.1", (10, 0), None, False),
        ("3.5.1", (9, 0), None, True),
        ("3.5.1", (11, 0), "6.4", True),
        ("3.8.0", (12, 0), None, True),
    ],
)
def test_a_triton_that_would_abort_on_a_gpu_is_kept_from_it(
    monkeypatch, version, capability, hip, works
):
    monkeypatch.setattr(pytest.importorskip("triton"), "__version__", version)
    asked_anew(monkeypatch)
    monkeypatch.setattr(torch.version, "hip", hip)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: "a card")
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: capability)
    monkeypatch.setenv("TRITON_INTERPRET", "1")
    assert chosen(ON_GPU) is (choice.CHECKED_TRITON if works else choice.TORCH)
    assert any("needs Triton 3.8" in line for line in machine.description()) != works
    if not works:
        with dt.backend("triton"), pytest.raises(RuntimeError, match=r"needs Triton 3\.8"):
            chosen(ON_GPU)


@pytest.mark.parametrize(
    "source", ["raise OSError('libcuda is missing')", None], ids=["broken", "folder"]
)
def test_a_triton_that_cannot_be_imported_is_logged_once_and_passed_over(tmp_path, source):
    (tmp_path / "triton").mkdir()
    if source:
        (tmp_path / "triton" / "__init__.py").write_text(source)
    code = f"""
import logging, sys, types, torch, dtcwt_torch as dt
from dtcwt_torch.backends import choice, native
native.builds()
logging.basicConfig(stream=sys.stdout)
sys.path[:] = [{str(tmp_path)!r}, *[entry for entry in sys.path if "site-packages" not in entry]]
x = types.SimpleNamespace(is_cpu=False, is_cuda=True, device=torch.device("cuda", 0))
print(*[choice.choose(x, "auto").name for _ in range(2)], "triton" in dt.available_backends())
"""
    message, result = run_python("-c", code, TRITON_INTERPRET="1").splitlines()
    assert "Triton cannot be imported" in message
    assert result == "torch torch False"


def _in_another_thread(function):
    thread = threading.Thread(target=function)
    thread.start()
    thread.join()


@needs_native
@pytest.mark.parametrize("name", zoo.MODELS)
@pytest.mark.parametrize("reentrant", [False, True])
def test_a_backward_pass_on_another_thread_keeps_to_the_backend(name, reentrant):
    """On a GPU, autograd always runs it on a thread of its own."""
    model, x = zoo.build(name).double(), noise(2, 3, 9, 14).requires_grad_()
    _, expected = zoo.value_and_gradients(model, x)
    with dt.backend("torch"), log.recorded() as runs:
        y = checkpoint(lambda x: model(x).sin(), x, use_reentrant=reentrant)
        _in_another_thread(y.sum().backward)
    assert {run.by for run in runs} <= {"reference"}
    assert_near(x.grad, expected, 1e-9)


@needs_native
@pytest.mark.parametrize("name", zoo.MODELS)
def test_a_checkpoint_may_be_differentiated_after_its_block_has_ended(name):
    model, x = zoo.build(name).double(), noise(2, 3, 9, 14).requires_grad_()
    with dt.backend("torch"):
        y = checkpoint(lambda x: model(x).sin(), x, use_reentrant=False)
    y.sum().backward()
    assert_near(x.grad, zoo.value_and_gradients(model, x)[1], 1e-9)


@needs_native
def test_the_forward_passes_of_other_threads_are_left_alone():
    with dt.backend("torch"), log.recorded() as runs:
        _in_another_thread(lambda: dt.DTCWT1d()(X))
    assert [run.by for run in runs] == ["native"]


def test_the_log_says_what_ran_and_why(caplog):
    with caplog.at_level("DEBUG", "dtcwt_torch.ops"), dt.backend("torch"):
        dt.DTCWT1d()(X)
    assert caplog.messages == ["analyse: reference, since it has no kernel on the torch backend"]
