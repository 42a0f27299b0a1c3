"""An R828D that receives nothing at all, as a Blog V4 does behind an old librtlsdr."""

from dataclasses import replace

import pytest

import wsradio
from measure.findings import ChannelFinding, FoundSignal
from measure.plans import load_plan
from measure.sensing.config import SensingConfig
from measure.sensing.deaf_tuner import unknown_if_deaf
from tests.standins.world import R828D, dongle

STATION = {"band": [(566.3e6, 571.7e6, -80)]}
QUICK = {"dwell_s": 0.005, "false_alarm": 1e-5}


def test_a_deaf_v4_behind_rtl_tcp_gives_unknown_unless_the_band_is_said_to_be_empty(backend, cli):
    _, source = backend("rtltcp", dongle=[dongle(tuner=R828D)], deaf=True, spur=[], **STATION)
    with wsradio.open_radio(source) as radio:
        result = wsradio.sense(radio, channels=30, **QUICK)
    assert (result.channel(30).state, result.channel(30).usable) == ("unknown", False)
    assert "Blog V4 with a librtlsdr older than 2.0" in result.warnings[0]
    assert "empty_band=True" in result.warnings[0]
    outcome = cli("sense", source, "--channels", "30", "--false-alarm", "1e-5", "--empty-band", "--json")
    assert '"state": "vacant"' in outcome.out


def test_an_r828d_that_has_received_a_station_is_believed_from_then_on(attach):
    attach(dongle=[dongle(tuner=R828D)], spur=[], **STATION)
    with wsradio.open_radio("rtlsdr") as radio:
        states = [wsradio.sense(radio, channels=n, **QUICK).channel(n).state for n in (33, 30, 33)]
    assert states == ["unknown", "occupied", "vacant"]


@pytest.mark.parametrize(
    ("driver", "model", "margin_db", "faint", "state"),
    [
        ("rtltcp", "RTL-SDR over rtl_tcp (R828D)", 0.5, False, "unknown"),
        ("rtltcp", "RTL-SDR over rtl_tcp (R828D)", 10.0, True, "unknown"),
        ("rtltcp", "RTL-SDR over rtl_tcp (R828D)", 10.0, False, "vacant"),
        ("soapy", "R828D (rtlsdr)", 0.5, False, "unknown"),
        ("rtlsdr", "RTLSDRBlog Blog V4 (R828D)", 0.5, False, "vacant"),
        ("rtltcp", "RTL-SDR over rtl_tcp (R820T)", 0.5, False, "vacant"),
    ],
)
def test_a_false_alarm_or_a_faint_carrier_does_not_show_that_it_receives(
    driver, model, margin_db, faint, state
):
    first, second = load_plan("us").select("30-31")
    signal = FoundSignal("narrowband", 569e6, -60.0, margin_db, faint)
    findings = ChannelFinding(first, "occupied", signals=(signal,)), ChannelFinding(second, "vacant")
    with wsradio.open_radio("sim") as radio:
        radio.info = replace(radio.info, driver=driver, model=model)
        (heard, other), _ = unknown_if_deaf(radio, findings, SensingConfig())
    assert other.state == state
    assert heard.state_for_rules(False) != "vacant"
