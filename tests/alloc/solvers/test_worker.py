"""Jobs in the worker process."""

import os
import sys
import time
from contextlib import closing

import pytest

from alloc.config import AllocateConfig
from alloc.solve import solve
from alloc.solvers.loader import SolverLoader
from alloc.solvers.worker import WorkerJob, WorkerPool
from tests.alloc.problems import crowded_site
from tests.alloc.solvers import jobs


@pytest.fixture
def pool():
    with closing(WorkerPool()) as pool:
        yield pool


def finished(pool, function):
    with closing(WorkerJob(pool, function)) as job:
        assert job.wait(120)
    return job


def test_what_a_job_prints_goes_nowhere_and_its_process_is_used_again(pool, capfd):
    first, second = finished(pool, jobs.print_and_report), finished(pool, jobs.print_and_report)
    assert first.latest == second.latest != os.getpid()
    assert capfd.readouterr() == ("", "")


def test_a_job_that_overruns_is_stopped_and_its_last_report_kept(pool):
    with closing(WorkerJob(pool, jobs.report_and_hang)) as job:
        while job.latest is None and not job.wait(0):
            time.sleep(0.01)
        assert not job.wait(0)
    assert job.failure is None
    assert finished(pool, jobs.print_and_report).latest not in (None, job.latest)


def test_errors_and_crashes_are_reported(pool):
    assert finished(pool, jobs.fail).failure == "ValueError: no"
    assert "process ended" in finished(pool, jobs.crash).failure


def test_the_search_carries_on_if_no_process_can_start(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    result = solve(crowded_site(8), AllocateConfig(iterations=20_000), loader=SolverLoader())
    assert result.gap < 0.1
    assert "HiGHS failed (its process did not start" in result.warnings[0]
