"""Which channels and powers a site has under each set of rules."""

import pytest

from measure.plans import format_channels
from tests.wsradio.network.sites import SHORT_TIMERS, make_site
from tests.wsradio.network.world import World
from wscore.errors import FileError
from wsradio.network.controller.status import site_status


@pytest.mark.parametrize("named", [None, "14-36"])
def test_without_a_database_the_lower_channels_are_left_out_and_explained(named):
    site = make_site(channels=named)
    assert format_channels(site.channels) == "21-36"
    assert {c.number: why for c, why in site.left_out.items()} == dict.fromkeys(
        range(14, 21), "only with a database"
    )
    assert format_channels(make_site(channels=named, database={"channels": "14-36"}).channels) == "14-36"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channels": "14-20"}, r"only with a database.*only channels 21-36.*add a \[database\]"),
        ({"control_channel": {"frequency_mhz": 473}}, r"only with a database.*add a \[database\]"),
        ({"plan": "za"}, r"Add a \[database\]"),
    ],
)
def test_what_needs_a_database_says_so(changes, message):
    with pytest.raises(FileError, match=message):
        make_site(**changes)


@pytest.mark.parametrize(
    ("plan", "rules", "channels"),
    [
        ("za", None, {37, 39}),
        ("uk", "uk", {37, 39}),
        ("ke", None, {37, 38, 39}),
        ("eu", "etsi", {37, 38, 39}),
    ],
)
def test_a_site_gets_on_the_air_at_the_databases_power(plan, rules, channels):
    database = {"channels": "37-39", "max_eirp_dbm": 12}
    site = make_site(plan=plan, rules=rules, channels="37-39", database=database, timers=SHORT_TIMERS)
    assert set(site.channels) == channels
    world = World(site, [("a", "b")])
    world.run(30)
    bands = [burst.band for burst in world.record.bursts]
    assert {burst.ap for burst in world.record.bursts} == {"a", "b"}
    assert {band.power_dbm for band in bands} == {12}
    # Channel n starts at 302 + 8n MHz.
    assert {
        n for b in bands for n in range(round(b.low_mhz - 302) // 8, round(b.high_mhz - 302) // 8)
    } <= channels


def test_a_canadian_site_keeps_to_the_channels_and_the_cap_of_its_rules():
    database = {"channels": "14-16", "max_eirp_dbm": 30}
    points = [{"name": "a", "max_eirp_dbm": 30}]
    site = make_site(
        plan="ca", channels="14-16", database=database, timers=SHORT_TIMERS, access_points=points
    )
    world = World(site, [])
    world.run(30)
    bands = [burst.band for burst in world.record.bursts]
    assert {band.power_dbm for band in bands} == {20}
    assert all(470 <= band.low_mhz < band.high_mhz <= 488 for band in bands)


@pytest.mark.parametrize(("power", "warned"), [({}, True), ({"max_eirp_dbm": 20}, False)])
def test_a_list_of_channels_with_no_power_is_remarked_on(power, warned):
    world = World(make_site(plan="za", database={"channels": "21-24", **power}), [])
    warnings = site_status(world.controller, world.now_s, 0)["warnings"]
    assert any("database.max_eirp_dbm" in warning for warning in warnings) == warned
