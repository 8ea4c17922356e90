"""The jobs that say whether the GPU's results are right."""

import importlib.util
import math
import warnings
from typing import Any

import torch

import dtcwt_torch as dt
from dtcwt_torch.backends.triton import availability
from dtcwt_torch_cli import check, machine
from tests.gpu import mock

from .job import add_row
from .processes import CORES
from .timings import BAND_LAYERS, LAYERS, SHAPES

CUDA = torch.device("cuda", 0)
# Long filters are the only ones whose threads exchange values through shared memory.
LONG_FILTERS = check.Case(
    "long filters",
    lambda: check._forward_and_inverse(dt.DTCWT1d(1, dt.filters.wavelet("db20"), mode="periodic")),
    1,
)
CASES = {case.name: case for case in (*check.CASES, LONG_FILTERS)}
# The mock runs few tests, since it is there only to try this command out.
_TESTS = ["tests/ops/test_magnitude.py"] if mock.IS_ACTIVE else ["tests"]
_END = 1024

if mock.IS_ACTIVE:
    check._SHAPES = check.SMALL_SHAPES


def describe() -> None:
    """Record the machine, and the cases, layers and shapes that later steps should run."""
    if not torch.cuda.is_available():
        raise SystemExit("torch finds no CUDA device. To rehearse without one, add --mock.")
    names = {
        "cases": [*CASES],
        "layers": [*LAYERS],
        "band_layers": [*BAND_LAYERS],
        "shapes": SHAPES,
    }
    add_row("machine", lines=machine.description(), is_mock=mock.IS_ACTIVE, cores=CORES, **names)


def case(name: str) -> None:
    """Check a case on the default backend, with its self-check, and on the torch backend."""
    warnings.filterwarnings("error", "the Triton kernel", RuntimeWarning)
    for backend in ("auto", "torch"):
        add_row("check", backend=backend, **_outcome(name, backend))


def under_sanitizer(tool: str, names: list[str]) -> None:
    """Check cases on Triton. compute-sanitizer runs this process, and sets its exit status."""
    for name in names:
        add_row("sanitizer", tool=tool, **_outcome(name, "triton"))


def _outcome(name: str, backend: str) -> dict[str, Any]:
    if backend != "torch" and (why := availability.why_unusable(CUDA)):  # "auto" would hide it.
        return {"case": name, "error": None, "passed": False, "problem": why}
    error, _, problem = check.outcome(CASES[name], CUDA, backend, timed=False)
    passed = error <= check._TOLERANCES[CASES[name].dtype]
    return {"case": name, "error": _for_json(error), "passed": passed, "problem": problem}


def _for_json(error: float) -> float | None:
    return error if math.isfinite(error) else None


def tests(done: list[str]) -> None:
    """Run the CUDA tests that are not `done`, except those that only compile for other GPUs."""
    import pytest

    class Recorder:
        def pytest_collection_finish(self, session: Any) -> None:
            add_row("collected", count=len(session.items))

        @pytest.hookimpl(optionalhook=True)
        def pytest_xdist_node_collection_finished(self, ids: list[str]) -> None:
            add_row("collected", count=len(ids))

        def pytest_collectreport(self, report: Any) -> None:
            if report.failed:
                self.add(report)

        def pytest_runtest_logreport(self, report: Any) -> None:
            if report.when == "call" or not report.passed:
                self.add(report)

        def add(self, report: Any) -> None:
            problem = report.longreprtext[-600:] if report.failed else ""
            add_row("tests", test=report.nodeid, outcome=report.outcome, problem=problem)

    options = ["-q", "-m", "cuda", "--tb=short", "-p", "no:cacheprovider"]
    options += [
        "--ignore=tests/backends/triton/test_compiling.py",
        "--continue-on-collection-errors",
    ]
    if importlib.util.find_spec("xdist"):
        options += [f"--numprocesses={CORES}", "--dist=worksteal"]
    # pytest deselects by prefix, so a test whose name may start another's runs again.
    options += [f"--deselect={name}" for name in done if name.endswith("]")]
    status = pytest.main([*_TESTS, *options], [Recorder()])
    codes = pytest.ExitCode
    if status not in (codes.OK, codes.TESTS_FAILED, codes.NO_TESTS_COLLECTED):
        raise SystemExit(int(status))


def huge_input() -> None:
    length = 2**31 + 2**13
    if torch.cuda.mem_get_info()[0] < 50e9:
        add_row("skipped", text="The input of over 2³¹ values needs 50 GB, and was not tried.")
        return
    if mock.IS_ACTIVE:
        mock.gpu.mode = "ends"
    with dt.backend("triton"):
        error = error_at_the_ends(dt.DTCWT1d(2, mode="periodic"), length)
    add_row("huge", values=length, error=_for_json(error), passed=error < 1e-4)


def error_at_the_ends(layer: Any, length: int) -> float:
    """Return the largest error at the ends of a long periodic transform and its inverse.

    The reference runs on the CPU, on the two ends alone.
    """
    ends = torch.randn(2 * _END, generator=torch.Generator().manual_seed(0))
    x = torch.empty(length, device=CUDA).normal_()
    x[:_END], x[-_END:] = ends.to(CUDA).chunk(2)

    def results(x: torch.Tensor) -> torch.Tensor:
        lowpass, highpasses = pyramid = layer(x)
        each = [lowpass, *highpasses, layer.inverse(pyramid)]
        return torch.cat([part.cpu() for y in each for part in (y[:8], y[-8:])])

    found = results(x)
    with dt.backend("torch"):
        return (found - results(ends.double())).abs().max().item()
