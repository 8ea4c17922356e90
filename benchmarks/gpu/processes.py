"""Runs jobs in processes of their own, and stops those that take too long.

A job appends each row that it finds to a file, so a crash loses only the rows still to come.
"""

import contextlib
import itertools
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
CORES = len(os.sched_getaffinity(0))
_POLL_SECONDS, _LAST_CHARACTERS = 0.05, 2000
_numbers = itertools.count()


@dataclass
class Job:
    """A call of a function such as "checks.case", and what came of it.

    Attributes:
        wrapper: The command that runs Python, if one does.
        problem: Why it did not finish, or "" if it did.
        output: The end of what it printed, if it did not.
    """

    function: str
    arguments: Sequence[Any] = ()
    variables: Mapping[str, str] = field(default_factory=dict)
    wrapper: Sequence[str] = ()
    rows: list[dict[str, Any]] = field(default_factory=list)
    problem: str = "not started, for lack of time"
    output: str = ""

    @property
    def label(self) -> str:
        return f"{self.function}({', '.join(str(value)[:60] for value in self.arguments)})"


class _Process:
    def __init__(self, job: Job, scratch: Path) -> None:
        self.job, self.folder = job, scratch / f"job{next(_numbers)}"
        self.folder.mkdir()
        (self.folder / "call.json").write_text(json.dumps([job.function, job.arguments]))
        with (self.folder / "log.txt").open("w") as log:
            self.process = subprocess.Popen(
                [*job.wrapper, sys.executable, "-m", "benchmarks.gpu.job", self.folder],
                cwd=ROOT,
                env=os.environ | job.variables,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        print(f"  process {self.process.pid}: {job.label}", flush=True)

    def has_ended(self) -> bool:
        return self.process.poll() is not None

    def is_ready(self) -> bool:
        return (self.folder / "ready").exists()

    def let_go_on(self) -> None:
        self.process.stdin.close()

    def collect(self) -> None:
        """Stop the process and any that it started, and copy its rows and status to the job."""
        status = self.process.poll()
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
        self.let_go_on()
        path = self.folder / "rows.jsonl"
        # What follows the last line break may have been cut short.
        self.job.rows = [
            *map(json.loads, path.read_text().split("\n")[:-1] if path.exists() else [])
        ]
        self.job.problem = _problem(status)
        if self.job.problem:
            self.job.output = (self.folder / "log.txt").read_text(errors="replace")[
                -_LAST_CHARACTERS:
            ]
            print(f"  {self.job.label}: {self.job.problem}", flush=True)


def _problem(status: int | None) -> str:
    if status is None:
        return "stopped at its time limit"
    if status < 0:
        return f"ended by {signal.Signals(-status).name}"
    return f"exited with status {status}" if status else ""


def _wait_until(is_done: Callable[[], bool], deadline: float) -> None:
    while not is_done() and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)


def run_side_by_side(jobs: Sequence[Job], scratch: Path, deadline: float) -> None:
    """Run the jobs until the deadline, as many at once as there are cores."""
    waiting, running = list(jobs), []
    try:
        while (waiting or running) and time.monotonic() < deadline:
            while waiting and len(running) < CORES:
                running.append(_Process(waiting.pop(0), scratch))
            _wait_until(lambda: any(each.has_ended() for each in running), deadline)
            for each in [each for each in running if each.has_ended()]:
                running.remove(each)
                each.collect()
    finally:
        for each in running:
            each.collect()


def run_in_turns(jobs: Sequence[Job], scratch: Path, deadline: float, preparing: float) -> None:
    """Run timing jobs: they prepare side by side, and then each has the GPU alone.

    `preparing` is the share of the time that they may take until they call `job.wait_for_turn`.
    """
    for first in range(0, len(jobs), CORES):
        now, some = time.monotonic(), jobs[first : first + CORES]
        seconds = (deadline - now) * len(some) / (len(jobs) - first)
        if seconds > 0:
            _take_turns(some, scratch, now + preparing * seconds, now + seconds)


def _take_turns(jobs: Sequence[Job], scratch: Path, prepared: float, deadline: float) -> None:
    running = [_Process(job, scratch) for job in jobs]
    try:
        _wait_until(lambda: all(each.is_ready() or each.has_ended() for each in running), prepared)
        for each in [each for each in running if not each.is_ready()]:
            running.remove(each)
            each.collect()
        while running:
            # A turn may take twice its share, as long as it leaves each later one half of its own.
            count, left = len(running), deadline - time.monotonic()
            running[0].let_go_on()
            _wait_until(
                running[0].has_ended, time.monotonic() + left * min(2, (count + 1) / 2) / count
            )
            running.pop(0).collect()
    finally:
        for each in running:
            each.collect()
