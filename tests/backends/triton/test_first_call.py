"""A new process's first call: where Triton cannot work, and how and where it compiles."""

import json
import re
import subprocess
import sys

import pytest

from dtcwt_torch.backends.triton import workers
from tests.helpers import run_python

pytestmark = pytest.mark.cuda

TWO_ROUND_TRIPS = """
import json, logging, warnings, torch, dtcwt_torch as dt
from dtcwt_torch.ops.common import log
said, compiled_here = [], []
logging.getLogger("dtcwt_torch").addHandler(handler := logging.Handler())
handler.emit = lambda record: said.append(record.getMessage())
warnings.showwarning = lambda message, *_: said.append(str(message))
import triton
triton.knobs.compilation.listener = lambda src, cache_hit, **_: (
    None if cache_hit or not src.name.startswith("dtcwt") else compiled_here.append(src.name)
)
{before}
layer, x = dt.DTCWT1d(2), torch.randn(3, 40, device="cuda")
with log.recorded() as runs:
    for _ in range(2):
        assert (layer.inverse(layer(x)) - x).abs().max() < 1e-5
by = sorted({{run.by for run in runs}})
print(json.dumps([by, said.copy(), compiled_here, dt.available_backends()]))
"""


def round_trips(before="", workers="0", **environment):
    """What ran, what was said, what this process compiled, and the backends that it then has."""
    code = TWO_ROUND_TRIPS.format(before=before)
    variables = {name: str(value) for name, value in environment.items()}
    return json.loads(run_python("-c", code, DTCWT_TORCH_COMPILE_WORKERS=workers, **variables))


NO_COMPILER = "import os; os.environ.pop('CC', None); os.environ['PATH'] = '/nowhere'"
NO_HEADERS = """
import sysconfig
sysconfig.get_paths = lambda *_, get=sysconfig.get_paths, **__: get() | {"include": "/nowhere"}
"""
# No folder can be made in a file, even by root.
UNWRITABLE = "import os, sys; os.environ['TRITON_CACHE_DIR'] = sys.executable + '/cache'"


@pytest.mark.parametrize(
    ("before", "cause"),
    [
        (NO_COMPILER, "Failed to find C compiler"),
        (NO_HEADERS, "CalledProcessError"),
        (UNWRITABLE, "NotADirectoryError"),
    ],
    ids=["no compiler", "no Python.h", "no cache"],
)
def test_where_the_driver_cannot_start_auto_falls_back_and_says_why_once(tmp_path, before, cause):
    by, (message,), _, backends = round_trips(before, TRITON_CACHE_DIR=tmp_path)
    assert (by, "triton" in backends) == (["reference"], False)
    assert "driver cannot start" in message
    assert cause in message


def test_where_only_the_driver_was_built_auto_falls_back_and_says_why_once():
    by, (message,), *_ = round_trips(f"triton.runtime.driver.active\n{UNWRITABLE}")
    assert by == ["reference"]
    assert re.search(r"dtcwt_filterbank1d_analysis\w+ failed .*NotADirectoryError", message)


def test_workers_share_the_compiling_which_is_shown_and_done_once(tmp_path):
    by, (first, *progress), here, _ = round_trips(workers="1", TRITON_CACHE_DIR=tmp_path)
    on_disk = {path.stem for path in tmp_path.glob("*/dtcwt_*.json")}
    assert (by, str(tmp_path) in first) == (["triton"], True)
    assert progress[0].startswith("compiled 1 of 2: dtcwt_filterbank1d_analysis_level")
    assert progress[1].startswith("compiled 2 of 2: dtcwt_filterbank1d_analysis_level")
    assert 1 <= len(here) < 4 <= len(on_disk)
    assert round_trips(workers="1", TRITON_CACHE_DIR=tmp_path)[:3] == [["triton"], [], []]


@pytest.mark.parametrize("python", ["/bin/false", "/nowhere"])
def test_workers_that_end_or_cannot_start_cost_only_time(tmp_path, python):
    before = f"import sys; sys.executable = {python!r}"
    by, _, here, _ = round_trips(before, workers="2", TRITON_CACHE_DIR=tmp_path)
    assert (by, len(here)) == (["triton"], 4)


def test_torch_compile_does_not_move_our_kernels_to_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("TRITON_CACHE_DIR", raising=False)
    before = """
import os
torch.compile(lambda x: 2 * x)(torch.ones(3, device="cuda"))
assert os.environ["TRITON_CACHE_DIR"].startswith(os.environ["TORCHINDUCTOR_CACHE_DIR"])
"""
    folders = {"TRITON_HOME": tmp_path / "home", "TORCHINDUCTOR_CACHE_DIR": tmp_path / "inductor"}
    assert len(round_trips(before, **folders)[2]) == 4
    assert round_trips(**folders)[:3] == [["triton"], [], []]
    assert list((tmp_path / "inductor").rglob("dtcwt_*")) == []


def test_a_process_ends_quietly():
    code = "import torch, dtcwt_torch as dt; dt.DTCWT2d(2)(torch.ones(16, 16, device='cuda'))"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "Traceback" not in ended.stderr


def test_a_thread_that_outlives_the_main_one_gets_kernels():
    code = """
import threading, torch, dtcwt_torch as dt
from dtcwt_torch.backends.triton import availability
def late():
    threading.main_thread().join()
    print(availability.why_unusable(torch.device("cuda", 0)))
threading.Thread(target=late).start()
"""
    assert run_python("-c", code).strip() == "None"


def test_a_worker_imports_nothing_from_the_current_folder(tmp_path, monkeypatch):
    (tmp_path / "json.py").write_text("raise SystemExit(3)")
    monkeypatch.chdir(tmp_path)
    with workers._started() as worker:
        worker.stdin.close()
    assert worker.returncode == 0
