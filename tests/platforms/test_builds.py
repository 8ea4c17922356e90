"""Builds of the kernels by other compilers, and for other systems, give this build's values.

`make test-platforms` builds them. Each value that is recorded here is first checked against the
reference in float64.
"""

import functools
import importlib
import json
import os
import pickle
import subprocess
from pathlib import Path

import pytest
import torch

import dtcwt_torch as dt
from dtcwt_torch.backends import native, native_builds
from dtcwt_torch_cli import check
from tests.helpers import ROOT, all_four_passes, assert_near, dtcwt, noise
from tests.ops.contract import Contract, assert_agree, results_and_gradients
from tests.platforms.recording import recorded

FOLDER = ROOT / "build" / "platforms"
PYTHONS = {
    "aarch64": [
        "qemu-aarch64",
        "-L",
        "/usr/aarch64-linux-gnu",
        FOLDER / "python-aarch64/bin/python",
    ],
    "windows": ["wine", FOLDER / "python-windows/python.exe"],
    "clang": [FOLDER / "python-clang/bin/python"],
}
BUILDS = [("aarch64", "baseline")]
X86_SETS = os.environ.get("X86_SETS", "baseline,avx2,avx512").split(",")
RUNNABLE = [name for name in native_builds.runnable_builds() if name in X86_SETS]
BUILDS += [(system, name) for system in ("windows", "clang") for name in RUNNABLE]
TOLERANCES = {"float32": 2e-4, "float64": 1e-9}


def of_a_layer(case):
    found = check.outcome(case, torch.device("cpu"), "native", timed=False)
    assert found.error <= check._TOLERANCES[case.dtype], found.problem


def of_an_operation(case, dtype):
    needed = slice(None) if case.is_differentiable else slice(0)
    expected = results_and_gradients(case.reference, case.inputs(), needed=needed)
    assert_agree(results_and_gradients(case.call, case.inputs(dtype), needed=needed), expected)


def of_planes_that_threads_share(shape, layer):
    x = noise(*shape, dtype=torch.float32)
    with dt.backend("torch"):
        expected = all_four_passes(layer, x)
    assert_near(all_four_passes(layer, x), expected, 5e-5)


def checks():
    """Yield a name and a function for each case to record. NumPy cannot replay bfloat16."""
    for case in check.CASES:
        if case.dtype != torch.bfloat16:
            yield case.name, functools.partial(of_a_layer, case)
    for path in sorted((ROOT / "tests" / "ops").glob("test_*.py")):
        importlib.import_module(f"tests.ops.{path.stem}")
    for kind in Contract.__subclasses__():
        for case in kind.CASES:
            for dtype in (torch.float32, torch.float64) if case.op.kernels["native"] else ():
                name = f"{case.op.name}, {case.label}, {dtype}"
                yield name, functools.partial(of_an_operation, case, dtype)
    for shape in [(1, 40_001), (1, 181, 203), (1, 2, 20_001), (75, 9, 30), (1, 33, 30, 35)]:
        for filters in [(), ("near_sym_b", "qshift_d")]:
            layer = dtcwt(len(shape) - 1, 3, *filters)
            name = f"{shape} {filters}"
            yield name, functools.partial(of_planes_that_threads_share, shape, layer)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Record every case into a folder. Return it, and a dict from file stem to the case's name."""
    folder, names, called = tmp_path_factory.mktemp("recording"), {}, set()
    for number, (name, run) in enumerate(checks()):
        with dt.backend("native"), recorded() as steps:
            run()
        called |= {method for _, method, *_ in steps}
        names[str(number)] = name
        (folder / f"{number}.pickle").write_bytes(pickle.dumps(steps))
    assert {name for name in dir(native.kernels(torch.float32)) if name[0] != "_"} <= called
    return folder, names


@pytest.mark.parametrize(("system", "build"), BUILDS)
def test_values_and_the_same_bits_from_any_number_of_threads(recording, system, build, tmp_path):
    (folder, names), out = recording, tmp_path / "report.json"
    (module,) = (FOLDER / system).rglob(f"_native_{build}.*")
    command = [*PYTHONS[system], Path(__file__).with_name("replay.py"), folder, module, out]
    environment = os.environ | {"WINEPREFIX": str(FOLDER / "wine"), "WINEDEBUG": "-all"}
    # Under Wine, Python starts only if its streams are pipes.
    done = subprocess.run(command, env=environment, timeout=900, input=b"", capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    report = json.loads(out.read_text())
    assert report["compiler"].split()[0] == ("Clang" if system == "clang" else "GNU")
    assert report["cases"].keys() == names.keys()
    cases = {names[number]: case for number, case in report["cases"].items()}
    assert [name for name, case in cases.items() if not case["is_repeatable"]] == []
    errors = [(name, *each) for name, case in cases.items() for each in case["errors"].items()]
    assert [each for each in errors if not each[2] <= TOLERANCES[each[1]]] == []
    for dtype in TOLERANCES:
        worst = max([error for _, own, error in errors if own == dtype], default=0)
        print(f"{system}, {build}: {len(cases)} cases, within {worst:.0e} in {dtype}")
