"""The plan-site command, from the tables that people type to the files that it writes."""

import csv
import json
import math
import tomllib
from itertools import combinations

import openpyxl
import pytest

import wsradio
from tests.support import ROOT
from tests.wsradio.network.sites import free_address
from wsradio.network.site import read_site

SCAN = ROOT / "examples/scan.csv"
# 0.000135 degrees of latitude are 15 m, and 0.54 are 60 km.
THREE = """Name;Latitude;Longitude;Demand (Mbit/s)
=Farm;45,07;7,68;50
Barn;45,070135;7,68;2,5
Hill;45,61;7,68;10
"""
ROW = [{"name": name, "x": x_m, "y": 0} for name, x_m in (("a", 0), ("b", 15), ("c", 60e3))]
MODEL = wsradio.PathLossModel(
    distance_exponent=3, frequency_exponent=2, intercept_db=-28, sigma_db=4, distance_range_m=(5, 200)
)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "aps.csv").write_text(THREE)


def plan(aps=ROW, **options):
    return wsradio.plan_site(aps, **({} if "sense" in options else {"channels": "21-22"}) | options)


def pairs(result):
    return {"".join(conflict.aps): conflict.basis for conflict in result.conflicts}


def said(result, words):
    return any(words in warning for warning in result.warnings)


def test_neighbours_get_different_channels_and_a_far_one_reuses_them(cli, tmp_path):
    wsradio.write_model("model.json", MODEL)
    options = (
        "--sense",
        "21-48",
        "--model",
        "model.json",
        "--plan",
        "eu",
        "-o",
        "plan.csv",
        "--plot",
        "plan.png",
    )
    outcome = cli("plan-site", "aps.csv", *options, "--json")
    farm, barn, hill = (set(ap["channels"]) for ap in outcome.json["aps"])
    assert (len(farm), len(barn), farm & barn, hill <= farm | barn) == (5, 5, set(), True)
    for grant in outcome.json["grants"]:
        edges = [302 + 8 * grant["channels"][0], 310 + 8 * grant["channels"][-1]]
        assert ([grant["low_mhz"], grant["high_mhz"]], grant["eirp_dbm"]) == (edges, 16)
    assert [ap["constrained_by"] for ap in outcome.json["aps"]] == [["Barn"], ["=Farm"], []]
    assert outcome.json["conflicts"][0]["distance_m"] == pytest.approx(15, abs=0.1)
    assert "no rules" in outcome.err
    assert "16 dBm EIRP" in outcome.err
    assert "from 5 m to 200 m, and is extrapolated far outside them, to 60 km" in outcome.err
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text().splitlines()))
    assert [(row["ap"], row["demand_mbps"]) for row in rows] == [
        ("'=Farm", "50.0"),
        ("Barn", "2.5"),
        ("Hill", "10.0"),
    ]
    assert (tmp_path / "plan.png").stat().st_size > 10_000


def test_a_small_demand_still_gets_a_channel_and_the_plan_is_proven(cli):
    # Proportional fairness alone would give all three channels to the farm.
    printed = cli("plan-site", "aps.csv", "--channels", "21-23", "--plan", "eu", "--time-limit", "1min").out
    assert "3 of 3 access points have channels" in printed
    assert "proven optimal" in printed
    result = plan("aps.csv", channels="21-23", plan="eu")
    assert [len(ap.channels) for ap in result.aps] == [2, 1, 3]
    assert result.score == pytest.approx(
        math.expm1((50 * math.log(37) + 2.5 * math.log(19) + 10 * math.log(55)) / 62.5)
    )


def test_a_large_site_serves_all_that_a_colouring_can():
    # On a square grid of 100 m, with a range between 142 and 200 m, four channels suffice for all.
    aps = [{"x": 100 * x, "y": 100 * y, "demand": 1 + 99 * (x == y)} for x in range(5) for y in range(5)]
    result = plan(aps, channels="21-24", model=MODEL, conflict_dbm=-68)
    assert (result.conflict_count, all(ap.channels for ap in result.aps)) == (72, True)
    for one, other in combinations(result.aps, 2):
        if math.dist((one.x_m, one.y_m), (other.x_m, other.y_m)) < 150:
            assert not set(one.channels) & set(other.channels)


def test_the_columns_are_read_in_any_usual_form(tmp_path):
    (tmp_path / "aps.csv").write_text(
        "Our sites\n\nID,Site name,GPS,Antenna height (ft),Gain (dB),Tx power (mW),No. of radios,Cost\n"
        '1,#1 Mill,"45°04\'12""N 7°40\'48""E",100,6,10,2,900\n2,Barn,"45.1, 7.7",,,,,800\n3,Van,,5,0,1,1,5\n'
    )
    result = plan("aps.csv", channels="21-23,30")
    mill, barn, van = result.aps
    assert (mill.id, mill.latitude, mill.radios, mill.eirp_dbm, mill.power_dbm) == (
        "#1 Mill",
        45.07,
        2,
        16,
        10,
    )
    assert (mill.height_m, barn.height_m, barn.eirp_dbm, van.eirp_dbm) == (pytest.approx(30.48), None, 16, 0)
    assert pairs(result) == {"#1 MillBarn": "modelled", "#1 MillVan": "assumed", "BarnVan": "assumed"}
    assert all(
        said(result, words) for words in ("No position is given for Van", "'Cost'", "10 Mbit/s is assumed")
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,x,y\na,7.6801,45.0702\nb,7.6934,45.6111\n", "look like degrees"),
        ("name,lat,lon\na,95,7\nb,45,7\n", "line 2, 'lat': '95' is not a latitude"),
        ("name,x,y\na,0,0\na,5,5\n", "'a' is also on line 2"),
        ("name,x,y\na,0,\nb,5,5\n", "Give both x and y"),
        ("name,demand\na,1\nb,5\n", "it gives no positions"),
        ("name,x,y,power\na,0,0,100\nb,5,5,100\n", "Power (mW)"),
        ("name,x,y,demand\na,0,0,lots\nb,5,5,1\nc,9,9,2\n", "'lots' is not a number"),
        ("name,x,y,radios\na,0,0,1.5\nb,5,5,1\n", "whole number"),
    ],
)
def test_a_wrong_table_is_refused_with_its_place(cli, tmp_path, text, cause):
    (tmp_path / "aps.csv").write_text(text)
    outcome = cli("plan-site", "aps.csv", "--channels", "21")
    assert (outcome.status, cause in outcome.err) == (2, True), outcome.err


def test_every_source_of_free_channels_gives_the_usable_ones(tmp_path):
    sensed = wsradio.sense(SCAN, log="log.csv")
    usable = tuple(channel.channel for channel in sensed.channels if channel.usable)
    for name in "saved.json", "saved.csv", "saved.xlsx":
        sensed.save(name)
    (tmp_path / "list.txt").write_text("Channels\n" + "\n".join(map(str, usable)))
    files = "saved.json", "saved.csv", "saved.xlsx", "log.csv", "list.txt"
    for source in (SCAN, sensed, list(usable), ",".join(map(str, usable)), *files):
        assert plan(ROW[:1], sense=source).usable_channels == usable, source
    assert plan(ROW[:1], sense=sensed, channels="21-26").usable_channels == (25, 26)
    with pytest.raises(wsradio.FileError, match="plan='us'"):
        plan(sense="saved.json", plan="eu")
    with pytest.raises(wsradio.InputError, match="nothing says which channels are free"):
        wsradio.plan_site(ROW)


@pytest.mark.parametrize(
    ("text", "powers_dbm"),
    [
        ("Channel;Frequency (MHz);Note\n21;474;by the barn\n23;490;\n", {21: 16, 23: 16}),
        ("Kanal\n21.0\n23.0\n", {21: 16, 23: 16}),
        ("Channel;\nCH 21;\nCH 23;\n", {21: 16, 23: 16}),
        ("channel,usable,Max EIRP (mW)\n21,yes,10\n23,no,10\n25,,10\n", {21: 10}),
        ("Channel;Max EIRP;Source\n21;12,5;a\n23;8;b\n", {21: 12.5, 23: 8}),
        ("channel,status\n21-22,Free\n23,Occupied\n", {21: 16, 22: 16}),
    ],
)
def test_typed_channels_are_read_with_their_limits(tmp_path, text, powers_dbm):
    (tmp_path / "free.csv").write_text(text)
    result = plan([ROW[0] | {"radios": 3}], sense="free.csv", plan="eu", guard_hz=0)
    assert {number: grant.eirp_dbm for grant in result.grants for number in grant.channels} == powers_dbm


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("21,30\n22,36\n", "two columns have no names"),
        ("channel,max_eirp_dbm\n21,10\n22,\n", "line 3.*has no limit"),
        ("Channel,Station\n21,BBC\n22,ITV\n", "'Station' may say which channels are taken"),
        ("Channel,Power (dBm)\n21,-40\n22,-90\n", "may say which channels are taken"),
        ("channel,free\n21,yes\n22,maybe\n", "'maybe' is not understood"),
    ],
)
def test_a_table_that_may_not_list_free_channels_is_refused(tmp_path, text, cause):
    (tmp_path / "free.csv").write_text(text)
    with pytest.raises(wsradio.FileError, match=cause):
        plan(sense="free.csv", plan="eu")


def test_a_typed_previous_plan_may_name_its_columns_as_the_access_points_do(tmp_path):
    (tmp_path / "old.csv").write_text(
        "Access point;Free channels;Channel\na;21-30;25+26\nb;21-30;28.0\nc;21;-\n"
    )
    assert [ap.channels for ap in plan(previous="old.csv", channels="21-30").aps[:2]] == [(25, 26), (28,)]
    (tmp_path / "old.csv").write_text("name,x,y\na,0,0\n")
    with pytest.raises(wsradio.FileError, match="one of channels"):
        plan(previous="old.csv")


def test_a_table_of_rssi_is_of_the_access_point_that_it_is_named_after(tmp_path):
    for name in "c.csv", "levels.csv":
        (tmp_path / name).write_text("sender,rssi\na,-60\n")
    assert pairs(plan(rssi="c.csv")) == {"ab": "modelled", "ac": "measured"}
    with pytest.raises(wsradio.FileError, match="at which access point"):
        plan(rssi="levels.csv")


def test_each_access_point_may_have_its_own_scan(cli, tmp_path):
    (tmp_path / "scans").mkdir()
    for name, channels in ("=Farm", "21-23"), ("barn", "22,23,24"), ("Hill", "23-25"):
        (tmp_path / "scans" / f"{name}.txt").write_text(channels)
    by_folder = cli("plan-site", "aps.csv", "--sense", "scans", "--json").json
    by_name = "--sense", "=Farm=21-23", "--sense", "Barn=scans/barn.txt", "--sense", "23-25"
    assert cli("plan-site", "aps.csv", *by_name, "--json").json["grants"] == by_folder["grants"]
    # Channels are bonded although the neighbours may use only some of them.
    assert [ap["channels"] for ap in by_folder["aps"]] == [[21, 22, 23], [24], [23, 24, 25]]
    lone = plan(sense={"a": "30"})
    assert [ap.reason for ap in lone.aps] == [None, *["no channel is usable there"] * 2]


def test_the_rules_close_channels_and_limit_the_power():
    strong = [{"name": "a", "x": 0, "y": 0, "power": 30, "gain": 6}]
    assert plan(strong, channels="36-38").usable_channels == (36,)
    # 21 and 23 lie beside channels that may hold TV, so they allow 40 mW.
    assert [(g.channels, g.eirp_dbm) for g in plan(strong, channels="21-23").grants] == [((21, 22, 23), 16)]
    one = plan(strong, sense="21-23", channels="22")
    assert (one.grants[0].eirp_dbm, one.grants[0].power_dbm, said(one, "is lowered")) == (20, 14, True)
    assert plan(strong, sense="21-23", channels="22", device="fixed").grants[0].eirp_dbm == 36
    assert said(
        plan(strong, plan="eu", rules="etsi"), "only a database can give the power. The plan uses 36 dBm"
    )


def test_measured_levels_override_the_model_pair_by_pair(tmp_path):
    assert pairs(plan()) == {"ab": "modelled"}
    (tmp_path / "rssi.csv").write_text("From;To;RSSI (dBm)\nA;b;-125,5\nb;c;-70\n")
    (tmp_path / "matrix.csv").write_text(",a,b,c\na,,-125,\nb,-126,,-70\nc,,-71,\n")
    for source in "rssi.csv", "matrix.csv", {"tx": ["a", "b"], "rx": ["b", "c"], "path loss": [135, 80]}:
        assert pairs(plan(rssi=source)) == {"bc": "measured"}
    loud = [{"from": "a", "to": "c", "rssi": -90, "power": power} for power in (10, 36)]
    assert ["ac" in pairs(plan(rssi=[row])) for row in loud] == [True, False]
    result = {"unit": "dBm", "senders": [{"name": "a", "rssi": -60, "power_dbm": 10}]}
    (tmp_path / "c.json").write_text(json.dumps(result))
    assert (
        pairs(plan(rssi="c.json"))
        == pairs(plan(rssi={"c": "c.json"}))
        == {"ab": "modelled", "ac": "measured"}
    )
    (tmp_path / "c.json").write_text(json.dumps(result | {"unit": "dBFS"}))
    with pytest.raises(wsradio.FileError, match="not in dBm"):
        plan(rssi="c.json")
    with pytest.raises(wsradio.FileError, match="'d' is not an access point"):
        plan(rssi=[{"from": "a", "to": "d", "rssi": -60}])


def test_the_rate_follows_the_range():
    # Free space loses 92.7 dB over 2 km at 515 MHz, and the noise in 6 MHz is -100.2 dBm.
    result = plan(ROW[:1], channels="21", range_m=2000)
    assert result.aps[0].rate_mbps == pytest.approx(6 * (-1.06 + 0.22 * (16 - 92.7 + 100.2)), abs=0.2)
    assert (result.model["measured"], said(result, "not measured")) == (False, True)


def test_a_model_that_lacks_terms_is_completed_or_refused():
    result = plan(model=wsradio.PathLossModel(distance_exponent=3))
    assert (pairs(result), said(result, "no absolute level"), said(result, "8 dB")) == (
        {"ab": "modelled"},
        True,
        True,
    )
    with pytest.raises(wsradio.InputError, match="does not grow with distance"):
        plan(model=wsradio.PathLossModel(frequency_exponent=2))


@pytest.mark.parametrize("name", ["plan.csv", "plan.xlsx", "plan.json", "plan.geojson"])
def test_each_format_keeps_the_names_and_serves_as_the_previous_plan(tmp_path, name):
    first = plan("aps.csv", output=name)
    again = plan("aps.csv", previous=name, channels="21-26", output=name)
    assert (again.change.radios_moved, again.grants) == (0, first.grants)
    if name.endswith("xlsx"):
        cell = openpyxl.load_workbook(name).active["A2"]
        assert (cell.value, cell.data_type) == ("=Farm", "s")
    if name.endswith("geojson"):
        farm = json.loads((tmp_path / name).read_text())["features"][0]
        assert (farm["geometry"]["coordinates"], farm["properties"]["name"]) == ([7.68, 45.07], "=Farm")
        with pytest.raises(wsradio.FileError, match="needs latitudes"):
            plan(output=name)


def test_a_new_plan_moves_as_few_radios_as_it_can(cli, tmp_path):
    (tmp_path / "old.csv").write_text("name,channel\na,21-22\nb,23\nc,21\n")
    lost = plan(previous="old.csv", channels="21-22,25")
    assert ([ap.channels for ap in lost.aps], lost.change.radios_moved) == ([(21, 22), (25,), (21,)], 1)
    joined = plan([*ROW, {"name": "d", "x": 30, "y": 0, "demand": 1}], previous="old.csv", channels="21-23")
    assert (all(ap.channels for ap in joined.aps), joined.change.radios_moved) == (True, 2)
    assert plan(previous="old.csv", channels="21-30", min_gain=0.1).change.action == "improved"
    plan("aps.csv", output="plan.json")
    printed = cli("plan-site", "aps.csv", "--channels", "22,30", "--previous", "plan.json").out
    assert "-> 30" in printed


@pytest.mark.parametrize(("name", "model"), [("us", "hata-rural"), ("eu", MODEL), ("au", None)])
def test_the_controller_starts_on_the_site_file(tmp_path, name, model):
    aps = [
        *ROW,
        {"name": "A name that is far too long for any beacon", "x": 9, "y": 9, "power": 8, "gain": 6},
    ]
    plan(
        aps,
        sense={"a": "30-31", "b": "30-33", "c": "33", aps[3]["name"]: "32"},
        plan=name,
        model=model,
        site="site.toml",
    )
    path = tmp_path / "site.toml"
    assert tomllib.loads(path.read_text())["access_points"][2]["position_m"] == [60e3, 0]
    site = read_site(path)
    limits_dbm = [[site.eirp_limit_dbm(ap, number) for number in (30, 32)] for ap in site.access_points]
    assert limits_dbm == [[16, -math.inf], [16, 16], [-math.inf] * 2, [-math.inf, 14]]
    path.write_text(f'{path.read_text()}\n[controller]\naddress = "{free_address()}"\npage_port = 0\n')
    wsradio.controller(path, duration_s=0.05)


@pytest.mark.parametrize("count", [1, 45])
def test_the_map_shows_every_access_point(count):
    result = plan([{"x": 9e3 * index, "y": index} for index in range(count)], channels="21")
    texts = [text.get_text() for text in result.plot().axes[0].texts]
    assert texts == (["AP 1: 21"] if count == 1 else ["21"] * count)
