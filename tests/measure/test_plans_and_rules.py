import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from measure.plans import RULES, format_channels, load_plan
from measure.rules import apply_rules, load_rules, merge_whitespaces, rules_for
from wscore.errors import FileError, InputError

US = load_plan("us")
QUIET = pytest.mark.filterwarnings("ignore::wscore.errors.WsradioWarning")
FCC = RULES.locate("fcc").read_text()
VHF = """
name = "vhf"
rules = "fcc"
blocks = [
  { first = 7, last = 13, low_mhz = 174, width_mhz = 6 },
  { first = 5, last = 6, low_mhz = 76, width_mhz = 6 },
]
"""


@pytest.mark.parametrize(
    ("name", "base_mhz", "width_mhz", "first", "last"),
    [
        ("us", 389, 6, 14, 36),
        ("eu", 306, 8, 21, 48),
        ("ca", 389, 6, 14, 36),
        ("za", 306, 8, 21, 48),
        ("ke", 306, 8, 21, 48),
        ("au", 333.5, 7, 28, 51),
        ("jp", 395, 6, 13, 52),
        ("BR", 389, 6, 14, 51),
    ],
)
def test_centres_follow_the_published_formulas(name, base_mhz, width_mhz, first, last):
    plan = load_plan(name)
    for channel in plan.channels:
        assert channel.centre_hz == (base_mhz + width_mhz * channel.number) * 1e6
        assert channel.width_hz == width_mhz * 1e6
    assert (plan.broadcast_channels[0].number, plan.broadcast_channels[-1].number) == (first, last)


@pytest.mark.parametrize("text", ["21-23,38", " 38, 21 - 23 ", "21\N{EN DASH}23;38", "21 22 23 38 22"])
def test_channels_as_people_type_them(text):
    assert [channel.number for channel in US.select(text)] == [21, 22, 23, 38]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no channel"),
        ("13-20", "no channel 13"),
        ("30-21", "backwards"),
        ("21-", "not a list"),
        ("9" * 5000, "not a list"),
    ],
)
def test_wrong_channels_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        US.select(text)


@given(st.sets(st.integers(14, 51), min_size=1))
def test_a_printed_list_reads_back(numbers):
    assert {channel.number for channel in US.select(format_channels(numbers))} == numbers


def test_a_range_spans_a_hole_but_a_whitespace_does_not():
    plan = load_plan("br")
    states = {channel.number: "vacant" for channel in plan.select("35-39")}
    whitespaces = merge_whitespaces(apply_rules(plan, None, states).values())
    assert [(w.low_hz, w.high_hz, w.max_eirp_dbm) for w in whitespaces] == [
        (596e6, 608e6, None),
        (614e6, 626e6, None),
    ]


def test_an_edge_does_not_touch():
    assert [channel.number for channel in US.touching(572e6, 584e6)] == [31, 32]


def allowed(rules, occupied=(), unknown=(), **options):
    states = (
        {c.number: "vacant" for c in US.channels}
        | dict.fromkeys(occupied, "occupied")
        | dict.fromkeys(unknown, "unknown")
    )
    allowances = apply_rules(US, load_rules(rules), states, **options)
    return {number: a.max_eirp_dbm for number, a in allowances.items() if a.usable}


def test_which_channels_each_year_opens():
    assert set(allowed("fcc")) == set(range(14, 37))
    assert set(allowed("fcc-2008")) == set(range(21, 52)) - {37}


def test_power_drops_beside_whatever_may_be_television():
    power = allowed("fcc", occupied=[20, 30], unknown=[25], microphones_only=[30])
    assert {number for number, dbm in power.items() if dbm == 16} == {19, 21, 24, 26}
    assert {20, 25, 30}.isdisjoint(power)
    assert power[29] == power[36] == power[14] == 20


def test_a_neighbour_that_was_not_measured_may_hold_television():
    today, in_2008 = load_rules("fcc"), load_rules("fcc-2008")
    assert apply_rules(US, today, {30: "vacant", 31: "vacant"})[30].max_eirp_dbm == 16
    assert apply_rules(US, today, {35: "vacant", 36: "vacant"})[36].max_eirp_dbm == 20
    assert apply_rules(US, in_2008, {40: "vacant", 41: "vacant"})[41].max_eirp_dbm == 16


def test_the_microphone_threshold_changed_and_the_timers_did_not():
    today, in_2008 = load_rules(), load_rules("fcc-2008")
    assert (today.thresholds.microphone_dbm, in_2008.thresholds.microphone_dbm) == (-107, -114)
    for timers in (today.timers, in_2008.timers):
        assert (timers.availability_check_s, timers.monitoring_interval_s, timers.channel_move_s) == (
            30,
            60,
            2,
        )


@pytest.mark.parametrize("name", ["eu", "au", "jp", "br"])
def test_other_plans_have_no_rules_and_refuse_the_american_ones(name):
    assert rules_for(load_plan(name)) is None
    with pytest.raises(InputError, match="do not fit"):
        rules_for(load_plan(name), "fcc")


def permitted(plan, rules=None, **options):
    plan = load_plan(plan)
    states = {channel.number: "vacant" for channel in plan.channels}
    permissions = apply_rules(plan, rules_for(plan, rules), states, **options)
    return {number: p.max_eirp_dbm for number, p in permissions.items() if p.usable}


@pytest.mark.parametrize(
    ("plan", "rules", "channels"),
    [
        ("za", None, "21-37, 39-48"),
        ("za", "etsi", "21-37, 39-48"),
        ("eu", "za", "21-37, 39-48"),
        ("uk", "uk", "21-37, 39-48"),
        ("eu", "etsi", "21-48"),
        ("ke", None, "21-48"),
        ("ca", None, "14-36"),
    ],
)
def test_elsewhere_the_rules_give_the_channels_and_only_a_database_the_power(plan, rules, channels):
    powers_dbm = permitted(plan, rules)
    assert (format_channels(powers_dbm), set(powers_dbm.values())) == (channels, {None})
    assert not permitted(plan, rules, sensing_only=True)


def test_the_fccs_classes_of_device():
    assert permitted("us", sensing_only=True) == dict.fromkeys(range(21, 37), 17)
    assert permitted("us", device="mode-1", rural=True) == dict.fromkeys(range(14, 37), 20)
    assert permitted("us", device="fixed") == dict.fromkeys(range(14, 37), 36)
    assert permitted("us", device="fixed", rural=True) == dict.fromkeys(range(14, 36), 42) | {36: 36}
    assert allowed("fcc", occupied=[30], device="fixed")[31] == 16


def test_heights_and_caps_in_south_africa():
    rules, channel = load_rules("za"), load_plan("za").channel(30)
    assert [rules.height_limit_m("fixed", rural=rural) for rural in (False, True)] == [30, 80]
    assert [rules.eirp_limit_dbm(channel, device="fixed", rural=r) for r in (False, True)] == [36, 41.2]
    assert any("41.2" in what for what in rules.unverified)


def test_a_plan_of_ones_own_may_have_the_name_of_a_built_in_one(tmp_path):
    (path := tmp_path / "plan.toml").write_text(VHF.replace('"vhf"', '"ca"'))
    assert set(permitted(path, device="fixed")) == set(range(5, 14))
    assert not permitted(path)


def test_sense_says_that_only_a_database_gives_the_power(cli):
    command = ("sense", "sim:lab", "--plan=za", "--channels=37-39", "--dwell=5ms")
    found = cli(*command, "--json").json
    shown = [(c["usable"], c["max_eirp_dbm"], c["meets_thresholds"]) for c in found["channels"]]
    assert shown == [(True, None, None), (False, None, None), (True, None, None)]
    assert "ask a database" in cli(*command).out


def test_a_plan_of_ones_own(tmp_path):
    (path := tmp_path / "plan.toml").write_text(VHF)
    plan = load_plan(path)
    assert [(c.number, c.low_hz) for c in plan.channels[:3]] == [(5, 76e6), (6, 82e6), (7, 174e6)]
    assert apply_rules(plan, rules_for(plan), {9: "vacant"})[9].restriction == "fixed devices only"


def test_rules_of_ones_own_lie_beside_their_plan(tmp_path):
    rules = load_rules().model_dump() | {
        "open_bands": [{"low_mhz": 174, "high_mhz": 192}],
        "closed_bands": [],
    }
    (tmp_path / "mine.json").write_text(json.dumps(rules))
    (tmp_path / "plan.toml").write_text(VHF.replace('"fcc"', '"mine.json"'))
    plan = load_plan(tmp_path / "plan.toml")
    allowances = apply_rules(plan, rules_for(plan), dict.fromkeys(range(7, 14), "vacant"))
    assert [number for number, allowance in allowances.items() if allowance.usable] == [7, 8, 9]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("low_mhz = 76", "low_mhz = 170", "overlap"),
        ("last = 6", "last = 7", "channel 7 is given twice"),
        ("last = 13", "last = 99999999", "limit"),
        ("last = 13", "last = 1", "comes before"),
        ("width_mhz", "widht_mhz", "Did you mean 'width_mhz'"),
        ("low_mhz = 174", "low_mhz = 174e6", "low_mhz"),
    ],
)
def test_a_wrong_plan_is_refused(tmp_path, old, new, message):
    (path := tmp_path / "plan.toml").write_text(VHF.replace(old, new))
    with pytest.raises(FileError, match=message):
        load_plan(path)


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'fcc-2008'"):
        load_rules("fcc2008")


@QUIET
@given(at=st.integers(0, len(VHF)), cut=st.integers(0, 5), text=st.text('0123456789-.e,{}[]"\n', max_size=6))
def test_a_damaged_plan_is_refused_or_sound(tmp_path, at, cut, text):
    (path := tmp_path / "plan.toml").write_text(VHF[:at] + text + VHF[at + cut :])
    try:
        channels = load_plan(path).channels
    except InputError:
        return
    assert all(0 < channel.low_hz < channel.high_hz for channel in channels)
    assert len({channel.number for channel in channels}) == len(channels)


def test_a_neighbour_that_the_plan_leaves_out_may_hold_television(tmp_path):
    (path := tmp_path / "plan.toml").write_text(
        "blocks = [{first = 14, last = 16, low_mhz = 470, width_mhz = 6}]"
    )
    allowances = apply_rules(load_plan(path), load_rules(), dict.fromkeys((14, 15, 16), "vacant"))
    assert [allowance.max_eirp_dbm for allowance in allowances.values()] == [20, 20, 16]


def test_rules_name_their_plan_in_any_case(tmp_path):
    (path := tmp_path / "rules.toml").write_text(FCC.replace('plan = "us"', 'plan = "US"'))
    assert rules_for(US, path).plan == "us"


def test_misspelt_rules_in_a_plan_get_a_suggestion(tmp_path):
    (path := tmp_path / "plan.toml").write_text(VHF.replace('"fcc"', '"fcc2008"'))
    with pytest.raises(FileError, match=r"plan.toml, rules: .* Did you mean 'fcc-2008'"):
        load_plan(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("low_mhz = 470", "low_mhz = -1e305", "low_mhz"),
        ("470, high_mhz = 608", "470e6, high_mhz = 608e6", "low_mhz"),
        ("beside_tv_eirp_dbm = 16", "beside_tv_eirp_dbm = 40", "above eirp_dbm"),
        ("eirp_dbm = 20", "", "eirp_dbm is missing"),
        ("eirp_dbm = 20", "from_database = true", "sensing_only = false"),
        ("devices.fixed", "devices.fxed", "fixed"),
    ],
)
def test_wrong_rules_are_refused(tmp_path, old, new, message):
    (path := tmp_path / "rules.toml").write_text(FCC.replace(old, new))
    with pytest.raises(FileError, match=message):
        load_rules(path)


@QUIET
@given(at=st.integers(0, len(FCC)), cut=st.integers(0, 5), text=st.text('0123456789-.e,{}[]"\n', max_size=6))
def test_damaged_rules_are_refused_or_can_be_applied(tmp_path, at, cut, text):
    (path := tmp_path / "rules.toml").write_text(FCC[:at] + text + FCC[at + cut :])
    try:
        rules = rules_for(US, path)
    except InputError:
        return
    allowances = apply_rules(US, rules, {20: "occupied", 21: "vacant", 22: "vacant"})
    assert not allowances[20].usable
    assert all(a.max_eirp_dbm <= rules.power.eirp_dbm for a in allowances.values() if a.usable)


@given(st.text("0123456789-,; x\N{EN DASH}\N{SUPERSCRIPT TWO}", max_size=12))
def test_any_list_of_channels_is_refused_or_in_the_plan(text):
    try:
        channels = US.select(text)
    except InputError:
        return
    assert channels
    assert all(14 <= channel.number <= 51 for channel in channels)
