import os
import sys
import time
from contextlib import closing

from alloc.solve import solve
from alloc.solvers.exact import worker
from alloc.solvers.exact.worker import Job
from tests.alloc import jobs
from tests.alloc.problems import crowded_site


def finished(function):
    with closing(Job(function)) as job:
        assert job.wait(120)
    return job


def test_what_a_job_prints_goes_nowhere_and_its_process_is_used_again(capfd):
    first, second = finished(jobs.print_and_report), finished(jobs.print_and_report)
    assert first.latest == second.latest != os.getpid()
    assert capfd.readouterr() == ("", "")


def test_a_job_that_overruns_is_stopped_and_its_last_report_kept():
    with closing(Job(jobs.report_and_hang)) as job:
        while job.latest is None and not job.wait(0):
            time.sleep(0.01)
        assert not job.wait(0)
    assert job.failure is None
    assert finished(jobs.print_and_report).latest not in (None, job.latest)


def test_errors_and_crashes_are_reported():
    assert finished(jobs.fail).failure == "ValueError: no"
    assert "process ended" in finished(jobs.crash).failure


def test_the_search_carries_on_if_no_process_can_start(monkeypatch, tmp_path):
    monkeypatch.setattr(worker, "_idle", [])
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    result = solve(crowded_site(8), iterations=20_000)
    assert result.gap < 0.1
    assert "HiGHS failed (its process did not start" in result.warnings[0]
