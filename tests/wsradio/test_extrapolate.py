"""The extrapolate command."""

from alloc.files import read_problem
from tests.calibration.extrapolation.surveys import EXAMPLE


def test_the_command_writes_a_problem(cli, tmp_path):
    path, plot = tmp_path / "problem.json", tmp_path / "site.png"
    outcome = cli("extrapolate", EXAMPLE, "--confidence", "90%", "-o", path, "--plot", plot, "--json")
    assert read_problem(path).to_json() == outcome.json["problem"]
    assert (outcome.json["confidence"], "square law" in outcome.err, plot.exists()) == (0.9, True, True)
    assert "(simulated)" in cli("extrapolate", EXAMPLE).out
    assert cli("extrapolate", EXAMPLE, "--confidence", "99").status == 2
    assert "replace an input" in cli("extrapolate", path, "-o", path).err
