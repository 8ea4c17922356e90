"""Options and seeds for all tests, and the fixtures that run a test on each backend."""

import contextlib
import gc
import os
from pathlib import Path

import hypothesis
import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch.backends import native, native_builds
from dtcwt_torch.backends.triton.availability import why_unusable
from tests.gpu import mock
from tests.gpu.binding import values_from_references

pytest.register_assert_rewrite("tests.ops.comparison", "tests.ops.contract")
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")

BUILDS = {}
HAS_CUDA = torch.cuda.is_available()
os.environ.pop("TRITON_INTERPRET", None)  # Once imported under it, Triton can compile nothing.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ["OMP_NUM_THREADS"] = "1"
    os.environ["DTCWT_TORCH_COMPILE_WORKERS"] = "0"
    torch.set_num_threads(1)


# Tracers make millions of objects, and each collection would otherwise walk over all of torch's.
gc.set_threshold(50_000, 20, 20)


def pytest_runtest_logfinish():
    gc.collect()
    gc.freeze()


def pytest_addoption(parser):
    parser.addoption("--native-builds", type=Path, help="test the builds in this folder instead")
    parser.addoption("--platforms", action="store_true", help="test the builds for other systems")
    parser.addoption("--simulate", action="store_true", help="run slow tests' kernels on the mock")


def pytest_ignore_collect(collection_path, config):
    return (collection_path.name == "platforms" and not config.getoption("--platforms")) or None


def pytest_configure(config):
    folder = config.getoption("--native-builds")
    if folder is None:
        BUILDS.update(native.builds())
        return
    BUILDS.update(native_builds.load(folder, (*native_builds.runnable_builds(), "plain")).builds)
    if not BUILDS:
        raise pytest.UsageError(f"no native build in {folder}")
    native.builds = lambda: BUILDS


def pytest_generate_tests(metafunc):
    """Parametrise each backend fixture with its targets, such as "torch-cpu" or "native-avx2"."""
    on_cuda = ("torch-cuda", "triton-cuda") if HAS_CUDA else ()
    on_cuda = [pytest.param(name, marks=pytest.mark.cuda) for name in on_cuda]
    # Tests with these marks sweep over sizes or derivatives. The torch backend handles those alike
    # on every device, so they skip it on CUDA.
    is_sweep = any(map(metafunc.definition.get_closest_marker, ("slow", "kernels")))
    portable = ["torch-cpu", *(on_cuda[1:] if is_sweep else on_cuda)]
    compiled = [f"native-{name}" for name in BUILDS]
    # `make test` compiles only the first build, which is the one that this processor uses.
    compiled[1:] = [pytest.param(name, marks=pytest.mark.slow) for name in compiled[1:]]
    choices = {
        "every_build": portable + compiled,
        "device": portable + compiled[:1],
        "computing": portable + compiled[:1],
        "cuda_backend": on_cuda,
        "native_build": compiled,
        "fastest_build": compiled[:1],
        "fast_backend": [*compiled, *on_cuda[1:]],
    }
    for fixture, targets in choices.items():
        if fixture in metafunc.fixturenames and "case" in metafunc.fixturenames and metafunc.cls:
            runs = list(metafunc.cls.runs(targets))
            metafunc.parametrize((fixture, "case"), runs, indirect=[fixture])
        elif fixture in metafunc.fixturenames:
            metafunc.parametrize(fixture, targets, indirect=True)


def simulates(request):
    """Whether the mock executes this test's Triton kernels, rather than only binding them."""
    return request.config.getoption("--simulate") or not request.node.get_closest_marker("slow")


@pytest.fixture
def simulated_on_request(request):
    """On the mock, only bind a slow test's kernels, unless `--simulate` is given.

    A real GPU always runs them.
    """
    only_binds = mock.IS_ACTIVE and not simulates(request)
    with values_from_references() if only_binds else contextlib.nullcontext():
        yield


def _target(request, monkeypatch):
    """Select the backend that the fixture's parameter names, and yield the device for tensors."""
    backend, detail = request.param.split("-")
    if backend == "native":
        monkeypatch.setattr(native, "builds", lambda: {detail: BUILDS[detail]})
    if backend == "triton":
        request.getfixturevalue("triton")
    # Most tests only bind their kernels on the mock: to compile and simulate all would take hours.
    runs_kernels = request.fixturename in ("fast_backend", "computing") and simulates(request)
    only_binds = backend == "triton" and mock.IS_ACTIVE and not runs_kernels
    with dt.backend(backend), values_from_references() if only_binds else contextlib.nullcontext():
        yield torch.device("cpu" if backend == "native" else detail)


# A test that takes one of these fixtures runs once for each of its targets, with that backend
# selected. The fixture's value is the device to put tensors on.
device = pytest.fixture(_target, name="device")  # Each backend on each device.
every_build = pytest.fixture(_target, name="every_build")  # `device`, with every C++ build.
computing = pytest.fixture(_target, name="computing")  # `device`, but the mock executes kernels.
cuda_backend = pytest.fixture(_target, name="cuda_backend")  # Each backend on a GPU.
native_build = pytest.fixture(_target, name="native_build")  # Each instruction set's C++ build.
fastest_build = pytest.fixture(_target, name="fastest_build")  # The build that this processor uses.
fast_backend = pytest.fixture(_target, name="fast_backend")  # Every C++ build, and Triton.


@pytest.fixture
def triton():
    """Skip the test unless Triton can run the kernels."""
    if problem := why_unusable(torch.device("cuda")):
        pytest.skip(problem)


@pytest.fixture(autouse=True)
def _only_cuda_tests_see_a_gpu(request, monkeypatch):
    """Hide the GPU from all but the tests marked `cuda`, and skip those if there is none.

    Extraction and the examples would choose a GPU, and the other tests expect the CPU's rounding.
    """
    if request.node.get_closest_marker("cuda"):
        if not HAS_CUDA:
            pytest.skip("`make test-cuda` runs it")
    elif HAS_CUDA:
        torch.cuda.init()  # First, or CUDA would start with no GPU visible, and stay that way.
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
        monkeypatch.setattr(torch.cuda, "is_available", lambda: False)


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)
