"""Which solvers a method runs, and when it stops."""

import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest

from alloc.conflict_graph import ConflictGraph
from alloc.grid import build_grid
from alloc.problem import AccessPoint, Problem, Whitespace
from alloc.solvers.budget import Budget, SolveTimer
from alloc.solvers.loader import SHARED_LOADER, SolverLoader
from alloc.solvers.methods import MethodRunner
from tests.alloc.problems import crowded_site, each_method, solved
from tests.support import ROOT
from wscore.clock import VirtualClock


def test_the_search_stops_at_its_bound():
    # Four colours suffice for this row of APs, but the greedy first answer does not find them.
    ids = [f"ap{i}" for i in range(120)]
    pairs = [(ids[a], ids[b]) for a, b in combinations(range(120), 2) if b - a < 4]
    aps = [AccessPoint(name, 12 - 37 * i % 11 / 11, 1, [2]) for i, name in enumerate(ids)]
    result = solved(Problem(aps, [Whitespace(470, 500, pairs)], step_mhz=6), "cm", iterations=10**14)
    assert result.proven
    assert result.score == pytest.approx(sum(ap.demand_mbps for ap in aps))


class TickingClock(VirtualClock):
    """Each reading takes a millisecond, so that a time limit is a count and load makes no difference."""

    def now_s(self):
        self.sleep(1e-3)
        return super().now_s()


@each_method
def test_every_method_stops_when_its_time_is_up(method):
    grid, timer = build_grid(crowded_site(150), "pf"), SolveTimer(1.2, TickingClock())
    solution = MethodRunner(method, grid, SHARED_LOADER).run(Budget(timer, until_s=1.2))
    assert timer.used_s < 1.3
    assert 0 < grid.total_utility(solution.spans) < grid.optimality_threshold(solution.bound)


def test_the_paper_says_when_it_was_cut_short():
    assert (
        "cut the paper's algorithm short"
        in solved(crowded_site(100), "pf", "paper", time_limit_s=1e-3).warnings[0]
    )


def test_the_paper_runs_to_its_end_unless_given_a_limit(monkeypatch):
    problem = crowded_site(30)
    whole = solved(problem, "pf", "paper", iterations=0)
    monkeypatch.setattr("alloc.config.DEFAULT_TIME_LIMIT_S", 1e-3)
    found = solved(problem, "pf", "paper")
    assert (found.grants, found.warnings) == (whole.grants, ())


def test_a_small_problem_loads_neither_numba_nor_highs_into_the_caller():
    script = (
        "import sys; from tests.alloc.problems import crowded_site, solved;"
        "result = solved(crowded_site(8), iterations=200_000);"
        "print(result.proven, 'numba' in sys.modules, 'scipy.optimize' in sys.modules)"
    )
    run = subprocess.run(
        [sys.executable, "-W", "error", "-c", script], cwd=ROOT, capture_output=True, text=True
    )
    assert (run.stdout, run.stderr) == ("True False False\n", "")


@pytest.mark.parametrize(
    ("limit_s", "preloaded", "anneals"), [(0.05, False, False), (0.4, True, True), (0.4, False, True)]
)
def test_the_limit_and_the_loader_decide_whether_the_annealer_runs(limit_s, preloaded, anneals):
    SHARED_LOADER.load_annealer()  # That it is imported must make no difference to another loader.
    loader, timer = SolverLoader(), SolveTimer(limit_s, TickingClock())
    if preloaded:
        loader.load_annealer()
    runner = MethodRunner("search", build_grid(crowded_site(100), "pf"), loader)
    solution = runner.run(Budget(timer, until_s=limit_s))
    assert loader.annealer_loaded is anneals
    assert any("too short to load the search" in text for text in solution.warnings) is not anneals
    assert solution.spans
    assert timer.used_s < limit_s + 0.1


def test_a_large_site_gets_an_allocation_even_if_setting_up_takes_all_the_time():
    aps = [AccessPoint(f"ap{i}", 5, 1, [2]) for i in range(600)]
    graph = ConflictGraph([ap.id for ap in aps], np.column_stack(np.triu_indices(600, 1)))
    result = solved(Problem(aps, [Whitespace(470, 494, graph)], step_mhz=6), time_limit_s=1e-6)
    assert sum(grant.width_mhz for grant in result.grants) == 24
