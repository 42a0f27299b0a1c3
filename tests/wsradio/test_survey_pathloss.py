import io
import math
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain, repeat

import pytest
from hypothesis import given
from hypothesis import strategies as st

from calibration.devices.carrier import tune_beside
from calibration.pathloss.sounder import Sounder, SounderReading
from calibration.pathloss.survey import SurveyLink, SurveyLog, SurveyStop
from radio.sim.radio import SimRadio
from radio.sources import RadioSet, open_radio
from tests.support import simulated_passband_db
from wscore.errors import FileError, InputError, WsradioWarning
from wscore.files.tables import read_table
from wsradio.api.pathloss import calibrate_pathloss, survey_pathloss

SCENE = """
radios = [
  { name = "dongle", calibrated = true, position_m = [10, 0], flaws = { clock_error_ppm = -60 } },
  { name = "bare" },
  { name = "transmitter", model = "wideband", calibrated = true },
  { name = "unknown", model = "wideband" },
]
interferers = [
  { frequency_mhz = 500.01, level_dbm = -70 },
  { frequency_mhz = 550.01, level_dbm = -70, off_s = 0.05 },
]
propagation = { distance_exponent = 3.2, frequency_exponent = 2.7 }
"""
BANDS_HZ = [300e6, 900e6]
NOON = datetime(2025, 1, 1, 12, tzinfo=UTC)


def true_loss_db(distance_m, frequency_hz):
    return 28.01 + 32 * math.log10(distance_m) + 27 * math.log10(frequency_hz / 600e6)


@pytest.fixture
def scene(tmp_path):
    (tmp_path / "site.toml").write_text(SCENE)
    return f"sim:{tmp_path / 'site.toml'}"


@pytest.fixture
def seen_loss_db(scene):
    """The true loss less the passband's gain at the carrier, which a scene's calibration leaves in."""

    def loss_db(distance_m, frequency_hz):
        with open_radio(scene) as radio:
            tune_beside(radio, frequency_hz)
            passband_db = simulated_passband_db(radio, frequency_hz, radio.tuning)
        return true_loss_db(distance_m, frequency_hz) - passband_db

    return loss_db


@pytest.fixture
def seen_exponent(seen_loss_db):
    """The clock error moves the carrier along the passband by more at 900 MHz than at 300 MHz."""
    return (seen_loss_db(1, 900e6) - seen_loss_db(1, 300e6)) / (10 * math.log10(3))


@pytest.fixture
def file(tmp_path):
    return tmp_path / "survey.csv"


@pytest.fixture
def real(scene, monkeypatch):
    """Simulated radios that call themselves hardware, and are never moved."""
    opening = RadioSet.open

    def open_as_real(self, source, *, allow_transmit=False):
        radio = opening(self, f"{scene}#{'transmitter' if source == 'soapy' else 'dongle'}")
        radio.info, radio.transmit_allowed = replace(radio.info, simulated=False), allow_transmit
        return radio

    monkeypatch.setattr(RadioSet, "open", open_as_real)
    return "survey-pathloss", "rtlsdr", "--transmitter=soapy", "--frequencies=300M,900M"


def test_a_survey_finds_the_hidden_law(cli, scene, file, seen_loss_db, seen_exponent):
    options = ("--frequencies=300M,900M", "--distances=2,20,200,400m", "-o", file, "--json")
    found = cli("survey-pathloss", scene, *options).json
    assert [found["distance_exponent"], found["frequency_exponent"]] == pytest.approx(
        [3.2, seen_exponent], abs=0.03
    )
    assert (found["simulated"], found["paired_links"], found["more_links_needed"]) == (True, 4, 0)
    expected_dbm = [-seen_loss_db(metres, hz) for metres in (2, 20, 200, 400) for hz in BANDS_HZ]
    assert read_table(file).column("rssi").numbers("dbm") == pytest.approx(expected_dbm, abs=0.3)
    assert cli("calibrate-pathloss", file, "--json").json.items() <= found.items()


def test_the_passband_cancels_out_of_a_survey_with_a_measured_profile(cli, tmp_path, file):
    text = SCENE.replace("calibrated = true, position_m", "position_m").replace(
        "-60 }", "-60, ripple_db = 3 }"
    )
    (path := tmp_path / "rippled.toml").write_text(text)
    for frequency_hz in BANDS_HZ:
        carrier = f"interferers = [{{ frequency_mhz = {frequency_hz / 1e6}, level_dbm = -80 }},"
        path.write_text(text.replace("interferers = [", carrier))
        assert (
            cli("calibrate-receiver", f"sim:{path}", "--level=-80dBm", "--frequencies", frequency_hz).status
            == 0
        )
    path.write_text(text)
    survey = survey_pathloss(f"sim:{path}", output=file, frequencies_hz=BANDS_HZ, distances_m=[20, 200, 400])
    assert survey.model.frequency_exponent == pytest.approx(2.7, abs=0.02)
    expected_dbm = [-true_loss_db(metres, hz) for metres in (20, 200, 400) for hz in BANDS_HZ]
    assert read_table(file).column("rssi").numbers("dbm") == pytest.approx(expected_dbm, abs=0.2)


@pytest.mark.parametrize(
    ("frequency_hz", "power_dbm", "state"),
    [(550e6, -30, "heard"), (500e6, 0, "heard"), (500e6, -30, "too-weak"), (600e6, -80, "too-weak")],
)
def test_no_other_carrier_is_taken_for_ours(scene, seen_loss_db, frequency_hz, power_dbm, state):
    with RadioSet() as radios:
        sender = radios.open(f"{scene}#transmitter")
        reading = Sounder(sender, radios.open(scene), [frequency_hz], power_dbm, None).read(frequency_hz)
        assert sender.transmission() is None
    excess_db = reading.level - (power_dbm - seen_loss_db(10, frequency_hz))
    assert reading.state == state
    assert abs(excess_db) < 0.3 if state == "heard" else excess_db > 0


@pytest.mark.parametrize(
    ("dips_db", "state"), [([2.5], "heard"), ([0, 1.5, 2.8], "heard"), ([0, 4, 1, 5, 2, 6, 3, 7], "unsteady")]
)
def test_a_dip_in_the_carrier_does_not_bias_a_reading(scene, seen_loss_db, monkeypatch, dips_db, state):
    with RadioSet() as radios:
        sender, receiver = radios.open(f"{scene}#transmitter"), radios.open(scene)
        dips, capture = chain(dips_db, repeat(0)), receiver.capture_unclipped

        def dipping(duration_s):
            whole = capture(duration_s)
            return replace(whole, samples=whole.samples * 10 ** (-next(dips) / 20))

        monkeypatch.setattr(receiver, "capture_unclipped", dipping)
        reading = Sounder(sender, receiver, [600e6], -30, None).read(600e6)
    assert reading.state == state
    assert reading.level == pytest.approx(-30 - seen_loss_db(10, 600e6), abs=0.3)


def logged(path, levels_dbm):
    """A survey with no distances. `levels_dbm` has a level at 300 MHz for each link, by frequency."""
    log = SurveyLog(path, {}, "dBm", 0.0, simulated=False)
    for frequency_hz, levels in levels_dbm.items():
        for number, level in enumerate(levels, 1):
            level -= 27 * math.log10(frequency_hz / 300e6)
            log.add(SurveyLink(str(number), None), SounderReading(frequency_hz, "heard", level, "dBm", NOON))
    return path


def test_the_links_of_two_surveys_are_not_taken_for_the_same(tmp_path):
    near = logged(tmp_path / "near.csv", dict.fromkeys([300e6, 600e6], (-40, -45, -50)))
    far = logged(tmp_path / "far.csv", dict.fromkeys([600e6, 900e6], (-70, -80, -90)))
    result = calibrate_pathloss([near, far])
    assert (result.paired_links, result.model.frequency_exponent) == (6, pytest.approx(2.7, abs=0.01))


@given(
    st.lists(
        st.tuples(st.integers(0, 200), st.sampled_from(["", ",", "\n", '"', "-", "e99", "x"])), max_size=4
    )
)
def test_a_damaged_survey_is_refused_or_resumed(file, damage):
    text = (
        "# wsradio path-loss survey: version 1\n"
        "link,distance (m),frequency (MHz),rssi (dBFS),time\n1,3,300,-40,t\n1,3,900,<-90,t\n2,,300,-55,t\n"
    )
    for from_end, put in damage:
        at = len(text) - 1 - from_end % 50
        text = text[:at] + put + text[at + 1 :]
    file.write_text(text)
    with suppress(InputError):
        for link in SurveyLog(file, {}, "dBFS", None, simulated=False).done:
            assert link.distance_m is None or 1e-3 <= link.distance_m <= 1e6


def test_a_mover_must_return_a_possible_stop(scene, file):
    for move in (lambda stop: True, lambda stop: SurveyStop(1, 1, -5.0)):
        with pytest.raises(InputError, match=r"move returned True|distance cannot be -5 m"):
            survey_pathloss(scene, output=file, move=move)
    assert not file.exists()


def test_an_interrupted_survey_loses_nothing_and_resumes(scene, file, seen_exponent, monkeypatch):
    def interrupt(stop, _):
        if stop.number == 2:
            raise KeyboardInterrupt

    with pytest.warns(WsradioWarning, match="holds 3 readings"), pytest.raises(KeyboardInterrupt):
        survey_pathloss(scene, output=file, frequencies_hz=BANDS_HZ, links=3, on_reading=interrupt)
    before = file.read_text()
    assert len(read_table(file)) == 3
    survey = survey_pathloss(scene, output=file, frequencies_hz=BANDS_HZ, links=4)
    assert (survey.readings_taken, survey.rows_used) == (5, 8)
    assert survey.model.frequency_exponent == pytest.approx(seen_exponent, abs=0.03)
    assert file.read_text().startswith(before)
    with pytest.raises(FileError, match="begun with 'sent at: 0 dBm'"):
        survey_pathloss(scene, output=file, frequencies_hz=BANDS_HZ, tx_power_dbm=5)
    monkeypatch.delattr(SimRadio, "_transmit")
    assert survey_pathloss(scene, output=file, frequencies_hz=BANDS_HZ, links=4).readings_taken == 0


def test_radios_with_no_profiles_give_no_intercept_and_say_what_is_assumed(cli, scene, file):
    command = ("survey-pathloss", f"{scene}#bare", f"--transmitter={scene}#unknown", "--links=4", "-o", file)
    assert "--tx-gain" in cli(*command).err
    outcome = cli(*command, "--tx-gain=20", "--frequencies=300M,900M", "--json")
    assert outcome.json["distance_exponent"] == pytest.approx(3.2, abs=0.15)
    assert outcome.json["intercept_db"] is None
    assert "the same in all bands" in outcome.err


def test_real_radios_wait_for_a_person(cli, seen_exponent, real, file, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("ten\n\n\n\nq\n"))
    outcome = cli(*real, "--allow-transmit", "-o", file, "--json")
    assert "'ten' is not a distance" in outcome.err
    assert "Link 4 of 12" in outcome.err
    assert (outcome.json["paired_links"], outcome.json["distance_exponent"]) == (3, None)
    assert outcome.json["frequency_exponent"] == pytest.approx(seen_exponent, abs=0.03)
    monkeypatch.setattr("sys.stdin", io.StringIO("30ft\n"))
    cli(*real, "--allow-transmit", "-o", file)
    assert read_table(file).column("distance").texts() == [""] * 6 + ["9.144"] * 2


def test_real_radios_do_not_transmit_unless_allowed(cli, real, file):
    outcome = cli(*real, "-o", file)
    assert (outcome.status, file.exists()) == (2, False)
    assert "--allow-transmit" in outcome.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--frequencies=3G",), "cannot tune to 3000 MHz"),
        (("--tx-gain=470",), "--tx-gain cannot be 470 dB"),
        (("--links=0",), "--links cannot be 0"),
        (("--links=3", "--distances=1,2"), "both given"),
        (("--distances=1,far",), "--distances: 'far'"),
        (("--distances=10,20ft",), "mixes a unit"),
        (("--transmitter=sim#transmitter",), "two radios of one scene"),
        (("--antenna-gain=400M:1,500M:2",), "does not reach"),
        (("--plot=survey.bmp",), ".png"),
    ],
)
def test_refusals_come_before_any_reading(cli, scene, file, options, message):
    outcome = cli("survey-pathloss", scene, *options, "-o", file)
    assert (outcome.status, file.exists()) == (2, False)
    assert message in outcome.err


def test_another_file_is_never_overwritten(cli, scene, file):
    file.write_text("d,pl\n1,40\n")
    assert "is not a survey" in cli("survey-pathloss", scene, "-o", file).err
    assert file.read_text() == "d,pl\n1,40\n"


@pytest.mark.parametrize("separator", [";", "\t", ","], ids=["semicolon", "tab", "comma"])
def test_a_survey_resumes_after_a_spreadsheet_has_saved_it(scene, file, separator):
    survey_pathloss(scene, output=file, frequencies_hz=BANDS_HZ, links=3)
    before, marks = file.read_text(), str.maketrans({} if separator == "," else {",": separator, ".": ","})
    lines = [
        line + 5 * separator if line[0] == "#" else line.translate(marks) for line in before.splitlines()
    ]
    file.write_text("\r\n".join(lines), "utf-8-sig")
    survey = survey_pathloss(scene, output=file, frequencies_hz=BANDS_HZ, links=4)
    assert (survey.readings_taken, survey.rows_used, survey.simulated) == (2, 8, True)
    assert file.read_text().startswith(before)


def test_a_survey_is_not_saved_as_a_workbook(cli, scene, tmp_path):
    assert cli("survey-pathloss", scene, "-o", tmp_path / "s.xlsx").status == 2
