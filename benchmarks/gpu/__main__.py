"""Checks and times dtcwt_torch on a GPU, and writes report.md and report.json.

It needs no network and no C++ build. Each step has a time limit, and each job a process of its own.
"""

import argparse
import importlib.util
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from tests.gpu import mock

from . import report
from .processes import CORES, ROOT, Job, run_in_turns, run_side_by_side

DTYPES = ("float32", "bfloat16")
SWITCHES = [
    "",
    "PLAIN_LOADS=1",
    "UNMERGED=1",
    *[f"BLOCK_SIZE={n}" for n in (64, 256)],
    *[f"STRIP_HEIGHT={n}" for n in (8, 16, 64)],
]
Rows = list[dict[str, Any]]


class Step(NamedTuple):
    """One step of the run. `jobs` makes its jobs from the rows found so far.

    Attributes:
        seconds: Its limit. It also gets what earlier steps left unused.
        preparing: If its jobs time something, the share of that for compiling.
    """

    seconds: float
    jobs: Callable[[Rows], list[Job]]
    preparing: float | None = None


def _listed(rows: Rows, what: str) -> list[str]:
    return rows[0][what]


def _tests(rows: Rows) -> list[Job]:
    done = [row["test"] for row in rows if row["table"] == "tests"]
    has_all = report.tests_not_reached(rows) == 0
    return [] if has_all else [Job("checks.tests", [done])]


def _for_each_layer(function: str) -> Callable[[Rows], list[Job]]:
    return lambda rows: [Job(function, [n, d]) for d in DTYPES for n in _listed(rows, "layers")]


def _model(rows: Rows) -> list[Job]:
    variables = {"MOCK_CUDA_CAPABILITY": "80", "MOCK_CUDA_MODE": "skip"}
    if not mock.IS_ACTIVE:
        if problem := mock.why_unavailable():
            raise RuntimeError(problem)
        variables |= mock.environment()
    shapes = _listed(rows, "shapes")
    each = [[name, dtype, shapes] for dtype in DTYPES for name in _listed(rows, "layers")]
    return [Job("timings.modelled", arguments, variables) for arguments in each]


def _sweep(_: Rows) -> list[Job]:
    pairs = [[f"DTCWT_TORCH_{setting}".split("=")] if setting else [] for setting in SWITCHES]
    return [
        Job("timings.with_switch", [setting or "default"], dict(pair))
        for setting, pair in zip(SWITCHES, pairs, strict=True)
    ]


def _sanitizer(rows: Rows) -> list[Job]:
    path = shutil.which("compute-sanitizer") or shutil.which(
        "/usr/local/cuda/bin/compute-sanitizer"
    )
    if path is None:
        raise RuntimeError("compute-sanitizer is not installed")
    cases, groups = _listed(rows, "cases"), max(CORES // 2, 1)
    runs = [("racecheck", cases[-1:]), *[("memcheck", cases[k::groups]) for k in range(groups)]]
    options = ["--error-exitcode=9", "--kernel-name", "kns=dtcwt_", "--report-api-errors=no"]
    options += ["--target-processes=application-only"]
    # In torch's pool of memory, an access beyond a tensor would land in another.
    variables = {"PYTORCH_NO_CUDA_MEMORY_CACHING": "1"}
    return [
        Job("checks.under_sanitizer", [tool, names], variables, [path, f"--tool={tool}", *options])
        for tool, names in runs
    ]


# The most valuable come first.
STEPS = {
    "machine": Step(0, lambda _: [Job("checks.describe")]),
    "check": Step(45, lambda rows: [Job("checks.case", [n]) for n in _listed(rows, "cases")]),
    "tests": Step(60, _tests),
    "times": Step(110, _for_each_layer("timings.eager_and_graphs"), 0.42),
    "compiled": Step(65, _for_each_layer("timings.compiled"), 0.75),
    "model": Step(25, _model),
    "sweep": Step(45, _sweep, 0.85),
    "sanitizer": Step(35, _sanitizer),
    "huge": Step(15, lambda _: [Job("checks.huge_input")]),
    "bands": Step(
        30, lambda r: [Job("timings.band_layer", [n]) for n in _listed(r, "band_layers")], 0.9
    ),
    "more-tests": Step(0, _tests),
}
# Describing the machine takes some 10 seconds, and far longer from a cold disk.
_MACHINE_SECONDS = 180
ALL_SECONDS = sum(step.seconds for step in STEPS.values())


def _add_wheels(wheels: Path, scratch: Path) -> None:
    """Install wheels for the jobs alone, which leaves the machine's own Python as it is."""
    folder = scratch / "packages"
    options = ["--quiet", "--no-index", "--no-deps", "--no-compile", f"--target={folder}"]
    files = sorted(wheels.glob("*.whl"))
    if subprocess.run([sys.executable, "-m", "pip", "install", *options, *files]).returncode:
        sys.exit(f"the wheels in {wheels} do not install here; see `make gpu-wheels`")
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [os.getenv("PYTHONPATH"), str(folder)]))


def _run(name: str, rows: Rows, scratch: Path, deadline: float) -> dict[str, Any]:
    """Run a step and add its rows to `rows`. Return its duration and its unfinished jobs."""
    print(f"{name}: at most {deadline - time.monotonic():.0f} s", flush=True)
    step, start = STEPS[name], time.monotonic()
    try:
        jobs = step.jobs(rows)
    except (RuntimeError, subprocess.SubprocessError) as error:
        jobs = [Job(name, problem=f"not run, since {error}")]
    else:
        if step.preparing is None:
            run_side_by_side(jobs, scratch, deadline)
        else:
            run_in_turns(jobs, scratch, deadline, step.preparing)
    rows += [row for job in jobs for row in job.rows]
    unfinished = [
        {"job": job.label, "problem": job.problem, "output": job.output}
        for job in jobs
        if job.problem
    ]
    return {
        "step": name,
        "seconds": time.monotonic() - start,
        "jobs": len(jobs),
        "unfinished": unfinished,
    }


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu", description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="the folder for the two files")
    parser.add_argument("--only", nargs="+", choices=list(STEPS)[1:-1], help="the steps to run")
    parser.add_argument(
        "--minutes",
        type=float,
        help=f"the limit for the whole, which the steps share; by default {ALL_SECONDS / 60:.1f} "
        "on 16 cores or more, and longer on fewer",
    )
    parser.add_argument(
        "--wheels",
        type=Path,
        help="packages that this Python lacks, from `make gpu-wheels`; by default build/gpu-wheels "
        "if it exists and this Python has no PyWavelets",
    )
    parser.add_argument("--mock", action="store_true", help="rehearse at small sizes, with no GPU")
    arguments = parser.parse_args()
    if arguments.minutes is not None and not arguments.minutes > 0:
        parser.error("--minutes must be above 0")
    if arguments.wheels and not any(arguments.wheels.glob("*.whl")):
        parser.error(f"--wheels: there are none in {arguments.wheels}")
    try:
        arguments.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--out: {error}")
    return arguments


def main() -> int:
    arguments = _arguments()
    if arguments.mock:
        mock.restart_on_it()
    names = [name for name in STEPS if name in ("machine", *(arguments.only or STEPS))]
    seconds = 60 * arguments.minutes if arguments.minutes else ALL_SECONDS * max(16 / CORES, 1)
    scale = seconds / sum(STEPS[name].seconds for name in names)
    wheels = arguments.wheels or ROOT / "build" / "gpu-wheels"
    for number in (signal.SIGTERM, signal.SIGHUP):  # So that the jobs are stopped too.
        signal.signal(number, signal.default_int_handler)
    for name in ("report.json", "report.md"):
        (arguments.out / name).unlink(missing_ok=True)
    # The jobs fill the cores by themselves, and must not follow the caller's switches.
    for name in list(os.environ):
        if name.startswith(("DTCWT_TORCH_", "TRITON_DEBUG", "TRITON_INTERPRET")):
            del os.environ[name]
    os.environ.update(
        OMP_NUM_THREADS="1", DTCWT_TORCH_COMPILE_WORKERS="1", TORCHINDUCTOR_COMPILE_THREADS="1"
    )
    found: dict[str, Any] = {"planned": names, "steps": [], "rows": []}
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.wheels or (wheels.exists() and not importlib.util.find_spec("pywt")):
            _add_wheels(wheels, Path(scratch))
        machine = _run("machine", found["rows"], Path(scratch), time.monotonic() + _MACHINE_SECONDS)
        if not found["rows"]:
            sys.exit("{job}: {problem}\n{output}".format(**machine["unfinished"][0]))
        found["steps"].append(machine)
        deadline = time.monotonic()
        for name in names[1:]:
            deadline += STEPS[name].seconds * scale
            found["steps"].append(_run(name, found["rows"], Path(scratch), deadline))
            (arguments.out / "report.json").write_text(json.dumps(found, indent=1))
            (arguments.out / "report.md").write_text(report.markdown(found), encoding="utf-8")
    print(*report.summary(found), f"The report is {arguments.out / 'report.md'}.", sep="\n")
    return int(report.has_failures(found))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("Interrupted. The report has the steps that had ended.")
