"""Each method against the best known scores, as the referee scores it: python -m bench.allocation.quality.

Name problems to run only those, such as floor-0 city-0.
"""

import json
import runpy
import sys
import time

import numpy as np

from alloc.files import read_problem
from bench.allocation.sites import large_site
from tests.support import SHARED
from wsradio import allocate

FOLDER = SHARED / "allocation"


def scored_solve(judge, problem, objective, method, time_limit_s):
    """Solve, and return the referee's score, the result and the duration."""
    start_s = time.perf_counter()
    result = allocate(problem, objective=objective, method=method, time_limit_s=time_limit_s)
    took_s = time.perf_counter() - start_s
    faults, scores = judge(problem.to_json(), result.to_json()["grants"])
    assert not faults, faults
    return scores[objective], result, took_s


def main(names):
    """Print a row for each problem and objective, and then a summary against the targets."""
    judge = runpy.run_path(str(FOLDER / "referee.py"))["judge"]
    best_known = json.loads((FOLDER / "best_known.json").read_text())
    problems = {name: read_problem(FOLDER / "problems" / f"{name}.json") for name in names or best_known}
    allocate(large_site(30), iterations=1000, on_note=print)
    print(f"{'':10}{'APs':>5}{'':4}{'paper':>8}{'search':>9}{'bound':>9}{'time, s':>9}  exact")
    small, medium, large, proofs, over_paper, overruns_s = [], [], [], [], [], []
    for name, problem in sorted(problems.items(), key=lambda item: len(item[1].aps)):
        count = len(problem.aps)
        limit_s = 5 if count <= 200 else 20
        for objective in "pf", "cm":
            best = best_known[name][objective]["score"]
            score, result, took_s = scored_solve(judge, problem, objective, "search", limit_s)
            (small if count <= 10 else medium if count <= 200 else large).append(score / best)
            overruns_s.append(took_s - limit_s)
            paper = exact = ""
            if count <= 200:
                paper_score = allocate(problem, objective=objective, method="paper", iterations=0).score
                over_paper.append(score / paper_score)
                paper = f"{paper_score / best:.1%}"
            if count <= 10:
                exact_score, proof, exact_s = scored_solve(judge, problem, objective, "exact", 10)
                proofs.append(exact_s if proof.proven and exact_score > best - 1e-3 else np.inf)
                exact = f"{'proven' if proof.proven else 'UNPROVEN'} in {exact_s:.2f} s"
            shares = f"{score / best:9.2%}{result.upper_bound / best:9.2%}"
            print(f"{name:10}{count:5}{objective:>4}{paper:>8}{shares}{took_s:9.2f}  {exact}", flush=True)
    print()
    for what, values, pick, form, target in (
        ("Up to 10 APs, lowest", small, min, ".3%", "100%"),
        ("20 to 200 APs, lowest", medium, min, ".2%", "98%"),
        ("20 to 200 APs, mean", medium, np.mean, ".2%", "99%"),
        ("2,000 APs, lowest", large, min, ".2%", "98%"),
        ("Search over paper, lowest", over_paper, min, ".2%", "100%"),
        ("Slowest proof by exact, s", proofs, max, ".2f", "10"),
        ("Longest past the time limit, s", overruns_s, max, ".2f", "0"),
    ):
        if values:
            print(f"{what:32}{pick(values):>9{form}}   target {target}")


if __name__ == "__main__":
    if FOLDER.is_dir():
        main(sys.argv[1:])
    else:
        print(f"Skipped: the reference problems are not at {FOLDER}")
