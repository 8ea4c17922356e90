"""How `python -m benchmarks.gpu` runs its jobs, and reports those that go wrong."""

import sys
import time

import pytest

if sys.platform != "linux":
    pytest.skip("the benchmark is for Linux", allow_module_level=True)

from benchmarks.gpu import report
from benchmarks.gpu.processes import Job, run_in_turns, run_side_by_side

KILLED_AT_THE_END = ["sh", "-c", '"$@"; kill -9 $$', "sh"]


def test_a_job_that_fails_or_hangs_costs_only_its_own_rows(tmp_path):
    jobs = [
        Job("job.add_row", ["first"], wrapper=KILLED_AT_THE_END),
        Job("job.add_row"),
        Job("job.add_row", ["last"]),
        Job("job.wait_for_turn"),
    ]
    run_side_by_side(jobs, tmp_path, time.monotonic() + 4)
    assert [(job.problem, job.rows) for job in jobs] == [
        ("ended by SIGKILL", [{"table": "first"}]),
        ("exited with status 1", []),
        ("", [{"table": "last"}]),
        ("stopped at its time limit", []),
    ]
    assert "TypeError" in jobs[1].output


def test_every_job_gets_its_turn_after_one_that_fails(tmp_path):
    jobs = [Job("job.add_row"), *[Job("job.wait_for_turn") for _ in range(3)]]
    run_in_turns(jobs, tmp_path, time.monotonic() + 600, 0.5)
    assert [job.problem for job in jobs] == ["exited with status 1", "", "", ""]


@pytest.mark.parametrize("is_mock", [False, True])
def test_a_report_with_almost_no_rows_says_what_is_missing(is_mock):
    machine = {"table": "machine", "lines": ["a GPU"], "is_mock": is_mock, "cores": 16}
    lost = {"job": "checks.case(DTCWT1d)", "problem": "ended by SIGSEGV", "output": ""}
    found = {
        "planned": ["check", "times"],
        "steps": [{"step": "check", "seconds": 1, "jobs": 1, "unfinished": [lost]}],
        "rows": [machine | {"cases": ["DTCWT1d"]}],
    }
    text = report.markdown(found)
    assert report.has_failures(found)
    assert "checks.case(DTCWT1d): ended by SIGSEGV" in text
    assert "ended before these steps: times" in text
    assert ("times mean nothing" in text) == is_mock
