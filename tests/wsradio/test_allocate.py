import json
import subprocess
import sys

import pytest

from alloc.problem import write_problem
from tests.alloc.problems import crowded_site, simple
from tests.support import ROOT, WSRADIO
from wsradio.api.plan.allocate import allocate

EXAMPLE = ROOT / "examples" / "office-problem.toml"
COUNTED = "--iterations", "20000"


def test_the_referee_accepts_what_the_program_prints(shared, tmp_path):
    problem, result = shared / "allocation" / "problems" / "office-0.json", tmp_path / "result.json"
    command = [*WSRADIO, "allocate", problem, "--method", "exact", "--time-limit", "3min", "--json"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    result.write_text(run.stdout)
    verdict = subprocess.check_output([sys.executable, shared / "allocation" / "referee.py", problem, result])
    printed = json.loads(run.stdout)
    assert printed["score"] == pytest.approx(json.loads(verdict)["pf"])
    assert printed["score"] <= printed["upper_bound"] == pytest.approx(66.948, abs=1e-3)


def test_it_leads_with_the_answer_and_gives_reasons(cli):
    lines = cli("allocate", EXAMPLE, "--objective", "CM", *COUNTED).out.splitlines()
    assert lines[0].startswith("Capacity: ")
    assert lines[0].endswith("proven optimal.")
    assert lines[-1] == "  store: it has no demand"
    assert max(map(len, lines)) <= 100


def test_a_large_result_is_abridged_and_says_that_it_is_unproven(cli, tmp_path):
    write_problem(tmp_path / "p.json", crowded_site(90))
    out = cli("allocate", tmp_path / "p.json", *COUNTED, "--plot", tmp_path / "p.png").out
    assert "unproven, within" in out
    assert "70 more: --json lists them all" in out
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_a_saved_result_is_carried_on_in_place(cli, tmp_path):
    problem, result = tmp_path / "p.json", tmp_path / "result.json"
    write_problem(problem, simple([(470, 482)], [99]))
    assert cli("allocate", problem, "-o", result, "--json").json == json.loads(result.read_text())
    assert "No change" in cli("allocate", problem, "--previous", result, "--min-gain", "2%").out
    write_problem(problem, simple([(476, 482)], [99]))
    assert (
        "a: 470-482 -> 476-482"
        in cli("allocate", problem, "--previous", result, "--repair-only", "-o", result).out
    )
    assert json.loads(result.read_text())["grants"] == [{"ap": "a", "low_mhz": 476, "high_mhz": 482}]


def test_the_api_carries_on_from_its_own_result(tmp_path):
    first = allocate(EXAMPLE, iterations=20_000, plot=tmp_path / "a.svg")
    again = allocate(first.problem, iterations=20_000, previous=first)
    assert (again.grants, again.change.action) == (first.grants, "kept")
    assert "lobby" in (tmp_path / "a.svg").read_text()


def test_an_empty_problem_is_printed_and_drawn(cli, tmp_path):
    write_problem(tmp_path / "p.json", simple([], []))
    assert "0.00 Mbit/s" in cli("allocate", tmp_path / "p.json", "--plot", tmp_path / "p.pdf").out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--min-gain", "5%"], "--previous"),
        (["--previous", EXAMPLE, "--min-gain", "5"], "not a share"),
        (["--previous", EXAMPLE, "--min-gain", "5%", "--repair-only"], "Drop one"),
        (["--previous", EXAMPLE], "grants: this is missing"),
        (["--time-limit", "soon"], "50ms"),
        (["--plot", "grants.gif"], ".png"),
        (["-o", EXAMPLE], "would replace an input"),
    ],
)
def test_bad_input_gets_status_2(cli, arguments, words):
    outcome = cli("allocate", EXAMPLE, *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err
