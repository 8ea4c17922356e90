import os
from pathlib import Path

import hypothesis
import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch.backends import native, native_builds
from dtcwt_torch.backends.triton.availability import shortcoming
from tests.gpu import DEVICE, use_triton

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
DEVICES = ["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"]
os.environ.pop("TRITON_INTERPRET", None)  # Once imported under it, Triton can compile nothing.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ["OMP_NUM_THREADS"] = "1"
    torch.set_num_threads(1)


def pytest_addoption(parser):
    parser.addoption("--native-builds", type=Path, help="test the builds in this folder instead")
    parser.addoption("--platforms", action="store_true", help="test the builds for other systems")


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
    portable = [f"torch-{device}" for device in DEVICES]
    # The stand-in for a GPU is too slow for every test. It has its own, in ops and backends/triton.
    portable += (
        ["triton-cuda"] if "cuda" in DEVICES and not shortcoming(torch.device("cuda")) else []
    )
    compiled = [f"native-{name}" for name in BUILDS]
    # `make test` builds only the first, which is the one that this processor uses.
    compiled[1:] = [pytest.param(name, marks=pytest.mark.slow) for name in compiled[1:]]
    choices = {
        "every_build": portable + compiled,
        "device": portable + compiled[:1],
        "native_build": compiled,
        "fastest_build": compiled[:1],
        "fast_backend": [*compiled, f"triton-{DEVICE}"],
    }
    for fixture, targets in choices.items():
        if fixture in metafunc.fixturenames and "case" in metafunc.fixturenames and metafunc.cls:
            runs = list(metafunc.cls.runs(targets))
            metafunc.parametrize((fixture, "case"), runs, indirect=[fixture])
        elif fixture in metafunc.fixturenames:
            metafunc.parametrize(fixture, targets, indirect=True)


def _target(request, monkeypatch):
    backend, detail = request.param.split("-")
    if backend == "native":
        monkeypatch.setattr(native, "builds", lambda: {detail: BUILDS[detail]})
    if backend == "triton":
        use_triton()
    with dt.backend(backend):
        yield torch.device("cpu" if backend == "native" else detail)


# Each gives the device to put tensors on, with a backend chosen.
device = pytest.fixture(_target, name="device")  # Each backend on each device.
every_build = pytest.fixture(_target, name="every_build")  # And each instruction set.
native_build = pytest.fixture(_target, name="native_build")  # The instruction sets alone.
fastest_build = pytest.fixture(_target, name="fastest_build")  # The one that this processor uses.
fast_backend = pytest.fixture(_target, name="fast_backend")  # Those, and Triton even with no GPU.


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)
