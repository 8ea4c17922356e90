"""Processes that compile kernels into Triton's cache, while this one compiles others.

Threads would not do, since much of Triton's compiler is Python. A worker only saves time: whatever
it fails to compile, the caller compiles again, and so gets the error itself.
"""

import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
from concurrent.futures import Future
from typing import Any

from ..._cache import cached_for_ever
from . import compiler
from .compiler import CompileJob
from .switches import switches

# Each thread talks to one process.
_processes: dict[int, subprocess.Popen[bytes]] = {}
_submitted: dict[str, Future[None]] = {}


def any_running() -> bool:
    return any(process.poll() is None for process in _processes.copy().values())


def submit(job: CompileJob) -> None:
    """Queue the job for a worker, unless there are none or it is already queued or compiled."""
    # The executable of a frozen application is the application itself.
    can_start = switches().compile_workers and sys.executable and not getattr(sys, "frozen", False)
    if can_start and job.path not in _submitted and not job.receipt.exists():
        with contextlib.suppress(RuntimeError):  # Python is shutting down, or is out of threads.
            _queue().put((job, future := Future[None]()))
            _submitted[job.path] = future


def wait_or_take_back(job: CompileJob) -> None:
    """Wait for the job if a worker has begun it, and otherwise cancel it."""
    if (future := _submitted.get(job.path)) and not future.cancel():
        future.result()


@cached_for_ever
def _queue() -> "queue.SimpleQueue[tuple[CompileJob, Future[None]]]":
    """Return the queue of jobs, and start the threads that feed them to the workers.

    The threads are daemons, so that Python does not wait at exit for kernels nobody needs.
    """
    jobs: queue.SimpleQueue[tuple[CompileJob, Future[None]]] = queue.SimpleQueue()

    def serve() -> None:
        while True:
            job, future = jobs.get()
            if future.set_running_or_notify_cancel():
                try:
                    _compile(job)
                finally:
                    future.set_result(None)

    for _ in range(switches().compile_workers):
        threading.Thread(target=serve, name="dtcwt_torch compiler", daemon=True).start()
    return jobs


def _compile(job: CompileJob) -> None:
    """Send the job to this thread's worker, starting one if need be, and wait for its answer."""
    thread = threading.get_ident()
    with contextlib.suppress(OSError):
        if thread not in _processes or _processes[thread].poll() is not None:
            _processes[thread] = _started()
        process: Any = _processes[thread]
        process.stdin.write(f"{json.dumps(job)}\n".encode())
        if not process.stdout.readline():
            process.wait()


def _started() -> subprocess.Popen[bytes]:
    # With -c, Python would first look for modules in the current folder.
    code = "import sys; sys.path = [*filter(None, sys.path)]; import runpy; "
    code += "runpy.run_path(sys.argv[1], run_name='__main__')"
    return subprocess.Popen(
        [sys.executable, "-c", code, compiler.__file__],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        # The worker must find the same Triton.
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path)))},
    )
