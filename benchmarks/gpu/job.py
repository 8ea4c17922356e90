"""One job's process: `python -m benchmarks.gpu.job FOLDER`. `processes.py` fills the folder."""

import contextlib
import faulthandler
import fcntl
import importlib
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def add_row(table: str, **cells: Any) -> None:
    with Path(sys.argv[1], "rows.jsonl").open("a") as rows:
        rows.write(json.dumps({"table": table, **cells}) + "\n")


def wait_for_turn() -> None:
    """Return once no other job is using the GPU."""
    Path(sys.argv[1], "ready").touch()
    sys.stdin.read()


@contextlib.contextmanager
def alone() -> Iterator[None]:
    """Hold a lock that all jobs share, so that only one at a time is inside the block."""
    with Path(sys.argv[1]).with_name("lock").open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:200]}"


if __name__ == "__main__":
    faulthandler.enable()
    function, arguments = json.loads(Path(sys.argv[1], "call.json").read_text())
    module, name = function.split(".")
    getattr(importlib.import_module(f"{__package__}.{module}"), name)(*arguments)
    # Python's own way out would take a second of the next job's turn.
    sys.stdout.flush()
    os._exit(0)
