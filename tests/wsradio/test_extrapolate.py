"""The extrapolate command."""

import wsradio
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


def two_aps(first, second, **more):
    aps = [{"id": "a", "demand_mbps": 9} | first, {"id": "b", "demand_mbps": 5} | second]
    return wsradio.Survey(**{"aps": aps, "whitespaces": [{"low_mhz": 470, "high_mhz": 494}]} | more)


def test_latitudes_given_as_metres_are_doubted_and_real_ones_are_used():
    wrong = wsradio.extrapolate(two_aps({"position_m": [45.07, 7.68]}, {"position_m": [45.61, 7.68]}))
    assert any("look like latitudes" in warning for warning in wrong.warnings)
    metres = wsradio.extrapolate(two_aps({"position_m": [45.5, 7.5]}, {"position_m": [48, 12.25]}))
    assert not any("latitudes" in warning for warning in metres.warnings)
    for latitude, conflicts in (45.0701, 1), (45.61, 0):
        placed = two_aps({"latitude": 45.07, "longitude": 7.68}, {"latitude": latitude, "longitude": 7.68})
        assert wsradio.extrapolate(placed, "hata-rural").whitespaces[0].conflicts == conflicts


def test_a_survey_with_no_heard_entries_is_not_taken_as_free_of_conflicts():
    result = wsradio.extrapolate(two_aps({}, {}, sensitivity_dbm=-120))
    assert result.whitespaces[0].conflicts == 1
    assert any("No AP has heard entries" in warning for warning in result.warnings)


def test_a_plan_gives_whole_channels_by_number_and_its_absence_a_warning():
    survey = two_aps({"radios": 1}, {"radios": 1}, whitespaces=[{"low_mhz": 478, "high_mhz": 502}])
    assert any("plan='eu'" in warning for warning in wsradio.extrapolate(survey).warnings)
    grants = wsradio.allocate(wsradio.extrapolate(survey, plan="eu").problem).to_json()["grants"]
    assert sorted(number for grant in grants for number in grant["channels"]) == [22, 23, 24]
    assert all(grant["low_mhz"] == 302 + 8 * grant["channels"][0] for grant in grants)
    assert "cut to whole channels: 482-500 MHz" in wsradio.extrapolate(survey, plan="us").warnings[-1]
