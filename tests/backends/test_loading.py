"""The fallback when a build of the C++ kernels exists, but the system cannot load it."""

import shutil
from importlib.machinery import EXTENSION_SUFFIXES

import pytest

from dtcwt_torch.backends import native
from tests.helpers import run_python

pytestmark = pytest.mark.skipif(not native.builds(), reason="needs a build")
PROGRAM = """
import logging, pathlib, sys, torch, dtcwt_torch as dt
from dtcwt_torch.backends import native_builds
from dtcwt_torch_cli.machine import description
logging.basicConfig(stream=sys.stdout, level=logging.WARNING)
native_builds._HERE = pathlib.Path(sys.argv[1])
native_builds.runnable_builds = lambda: ("widest", sys.argv[2])
for _ in range(2):
    assert torch.allclose(dt.IDTCWT1d()(dt.DTCWT1d()(torch.ones(16))), torch.ones(16))
print(*description(), sep="\\n")
"""


@pytest.mark.parametrize("has_another", [True, False])
def test_the_next_build_or_torch_takes_over_and_one_line_says_why(tmp_path, has_another):
    name, module = next(iter(native.builds().items()))
    (tmp_path / f"_native_widest{EXTENSION_SUFFIXES[0]}").write_bytes(b"no library")
    if has_another:
        shutil.copy(module.__file__, tmp_path)
    lines = run_python("-c", PROGRAM, tmp_path, name).splitlines()
    (logged,) = [line for line in lines if line.startswith("WARNING")]
    (reported,) = [line for line in lines if line.startswith("C++ kernels")]
    assert "The widest build failed to load" in logged
    assert "The widest build failed to load" in reported
    assert reported.split()[2] == (f"{name}," if has_another else "none.")
