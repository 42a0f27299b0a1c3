"""The annealer alone, against brute force and the bound."""

import math
import subprocess
import sys

import pytest

from alloc.grid import NO_BONUS, build_grid
from alloc.solvers import machine_code
from alloc.solvers.annealing import _build_state, anneal
from alloc.solvers.budget import Budget
from alloc.solvers.greedy import allocate_greedily
from alloc.solvers.lagrangian import lagrangian_bound
from tests.alloc.problems import crowded_site, each_objective, random_problem
from tests.alloc.solvers.cases import checked_score, tiny_cases
from tests.support import ROOT


def annealed(grid, iterations, seed=0):
    return anneal(grid, [], NO_BONUS, Budget(iterations=iterations, seed=seed), lambda: math.inf)


@each_objective
def test_the_annealer_alone_equals_brute_force(objective):
    for problem, grid, optimum in tiny_cases(objective):
        assert checked_score(problem, grid, annealed(grid, 10_000)) == pytest.approx(optimum)


@each_objective
def test_greedy_and_annealed_allocations_are_legal_and_under_the_bound(objective):
    for seed in range(40):
        problem = random_problem(seed, most_aps=30, steps_mhz=(0.1, 0.5, 1, 6), spaces=6)
        grid = build_grid(problem, objective)
        bound = grid.score(lagrangian_bound(grid, Budget(iterations=300 * grid.ap_count))) * (1 + 1e-12)
        assert checked_score(problem, grid, allocate_greedily(grid, Budget())) <= bound
        if grid.useful.any():
            assert checked_score(problem, grid, annealed(grid, 10_000)) <= bound


def test_the_annealer_repeats_for_a_seed_and_differs_between_seeds():
    grid = build_grid(crowded_site(40), "pf")
    assert annealed(grid, 30_000, seed=1) == annealed(grid, 30_000, seed=1) != annealed(grid, 30_000, seed=2)


def test_a_second_process_loads_the_compiled_moves_from_the_disk_cache_without_numba():
    annealed(build_grid(crowded_site(10), "pf"), 10)
    script = (
        "import sys, wsradio; from tests.alloc.problems import crowded_site;"
        "wsradio.allocate(crowded_site(30), iterations=100, on_note=print); print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True) == "False\n"


def test_damaged_or_renamed_machine_code_is_not_loaded(tmp_path):
    (tmp_path / "file").touch()
    unwritable, path, code = tmp_path / "file" / "moves.bin", tmp_path / "moves.bin", b"object code"
    machine_code._save(code, [unwritable, path])
    assert [machine_code._read_checked(each) for each in (unwritable, path)] == [None, code]
    (tmp_path / "other.bin").write_bytes(path.read_bytes())
    path.write_bytes(path.read_bytes()[:-1])
    assert [machine_code._read_checked(each) for each in (tmp_path / "other.bin", path)] == [None, None]


def test_code_that_would_end_a_process_fails_its_trial():
    llvm = machine_code.llvm
    state = _build_state(build_grid(crowded_site(10), "pf"), [], NO_BONUS, 0)
    for body, runs in ("", True), ("call void @no_such_function()", False):
        module = llvm.parse_assembly(
            f"declare void @no_such_function() define void @{machine_code._ENTRY}() {{ {body} ret void }}"
        )
        code = machine_code._target_machine().emit_object(module)
        assert machine_code._runs_in_another_process(code, state) is runs
