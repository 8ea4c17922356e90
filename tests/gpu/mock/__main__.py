"""Runs Python on the mock, with the arguments given.

With --if-no-gpu first, it uses a real GPU where there is one.
"""

import os
import subprocess
import sys

from . import environment, why_unavailable


def _has_gpu():
    code = "import sys, torch; sys.exit(not torch.cuda.is_available())"
    return subprocess.run([sys.executable, "-W", "ignore", "-c", code]).returncode == 0


arguments, wants_mock = sys.argv[1:], True
if arguments[:1] == ["--if-no-gpu"]:
    arguments, wants_mock = arguments[1:], not _has_gpu()
    print("There is no GPU, so this runs on the mock." if wants_mock else "This runs on the GPU.")
if wants_mock:
    if problem := why_unavailable():
        sys.exit(problem)
    os.environ.update(environment())
sys.stdout.flush()
os.execv(sys.executable, [sys.executable, *arguments])
