import json
import subprocess
import sys

import pytest

from alloc.files import write_problem
from alloc.problem import AccessPoint, Grant, Problem, Whitespace
from tests.alloc.problems import crowded_site, simple
from tests.support import ROOT, WSRADIO
from wscore.errors import InputError
from wsradio.api.allocate import allocate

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
    assert "unproven, at least" in out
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


def test_a_repair_claims_neither_a_search_nor_a_judgement_of_the_gain(cli, tmp_path):
    problem, running = tmp_path / "p.json", tmp_path / "running.json"
    write_problem(problem, Problem([AccessPoint(ap, 99, 1, [1.0]) for ap in "ab"], [Whitespace(470, 482)]))
    running.write_text('{"grants": [{"ap": "a", "low_mhz": 470, "high_mhz": 476}]}')
    out = cli("allocate", problem, "--objective", "cm", "--previous", running, "--repair-only").out
    assert "6.00 Mbit/s, unproven, at least 24.99% of the optimum (upper bound 24.00)" in out
    assert "b: spectrum is free for it, but a repair moves only" in out
    assert "Solved" not in out
    assert allocate(problem, previous=running, repair_only=True).to_json()["method"] == "repair"


def test_python_refuses_a_gain_that_was_meant_as_a_percentage():
    with pytest.raises(InputError, match=r"cannot be 500%.* 0.05 is 5%"):
        allocate(EXAMPLE, previous=[], min_gain=5)


def test_simulated_is_carried_from_the_survey_to_every_form_of_the_result(cli, shared, tmp_path):
    problem, result, plot = (tmp_path / name for name in ("p.json", "result.json", "grants.svg"))
    cli("extrapolate", ROOT / "examples/survey.toml", "-o", problem)
    out = cli("allocate", problem, "--iterations", "0", "-o", result, "--plot", plot).out
    assert "(simulated)" in out.splitlines()[0]
    assert json.loads(result.read_text())["simulated"] is True
    assert "Simulated" in plot.read_text()
    subprocess.check_output([sys.executable, shared / "allocation" / "referee.py", problem, result])
    assert allocate(simple([], [])).to_json()["simulated"] is False


def test_a_survey_and_a_problem_are_each_sent_to_their_own_command(cli):
    assert "wsradio extrapolate" in cli("allocate", ROOT / "examples/survey.toml").err
    assert "wsradio allocate" in cli("extrapolate", EXAMPLE).err


def test_ids_match_in_either_unicode_form_and_keep_their_own():
    apart, composed = "cafe\u0301", "caf\u00e9"
    aps = [AccessPoint(ap, 9, 1, [1.0]) for ap in (apart, "b", composed)]
    problem = Problem(aps[:2], [Whitespace(470, 476, [(composed, "b")])])
    kept = allocate(problem, previous=[Grant(composed, 470, 476)], repair_only=True)
    assert (kept.grants, kept.change.action) == ((Grant(apart, 470, 476),), "kept")
    with pytest.raises(InputError, match="repeated"):
        Problem(aps, problem.whitespaces)
