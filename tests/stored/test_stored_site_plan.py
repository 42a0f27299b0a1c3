"""A saved site plan, and a problem with channel numbers, open in every later release."""

from pathlib import Path

import pytest

import wsradio

FOLDER = Path(__file__).with_name("site-plan-v1")


@pytest.mark.parametrize("name", ["plan.json", "plan.csv", "plan.geojson"])
def test_a_saved_plan_is_kept_as_it_is(name):
    result = wsradio.plan_site(FOLDER / "aps.csv", channels="21-22", plan="eu", previous=FOLDER / name)
    assert (result.change.action, [ap.channels for ap in result.aps]) == ("kept", [(21,), (22,)])


def test_a_problem_keeps_its_closed_bands_channel_numbers_and_shared_graph():
    grants = wsradio.allocate(FOLDER / "problem.json").to_json()["grants"]
    assert [(grant["ap"], grant["channels"]) for grant in grants] == [("a", [22]), ("b", [21])]
