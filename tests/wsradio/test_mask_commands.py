"""mask, transmit and design, as they are typed."""

import tomllib

import pytest

from radio.sim.radio import SimRadio
from tests.measure.masks.shapes import noise, save, shoulders, skirts
from tests.support import ROOT
from wscore.errors import RadioError
from wsradio.api.transmit import transmit

TRACE = ROOT / "examples/analyser-trace.csv"


@pytest.mark.parametrize(
    ("level_db", "datatype", "verdict", "status"),
    [(-60, "cf32_le", "pass", 0), (-50, "cf32_le", "fail", 1), (-60, "cu8", "inconclusive", 4)],
)
def test_verdicts_statuses_and_plots(cli, tmp_path, level_db, datatype, verdict, status):
    path = save(tmp_path / "x", noise(shoulders(level_db), duration_s=0.01), datatype=datatype)
    outcome = cli("mask", path, "--channel", "30", "--mask", "fcc-2008", "--json")
    assert (outcome.status, outcome.json["verdict"]) == (status, verdict)
    assert {"version", "margin_db", "worst_frequency_mhz"} <= outcome.json.keys()
    assert outcome.json["aclr_db"].keys() == {"lower", "upper"}
    assert outcome.json["unverified"]
    outcome = cli("mask", path, "--plot", tmp_path / "m.svg")
    assert outcome.out.startswith(verdict.upper())
    assert "Unverified" in outcome.out
    assert max(map(len, outcome.out.splitlines())) <= 100
    drawn = (tmp_path / "m.svg").read_text()
    assert ("Violation" in drawn, "s floor" in drawn) == (verdict == "fail", verdict == "inconclusive")


def test_a_plot_of_nothing(cli, tmp_path):
    assert cli("mask", TRACE, "--channel", "14", "--plot", tmp_path / "m.png").status == 4
    assert (tmp_path / "m.png").stat().st_size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mask", TRACE], "--channel 30"),
        (["mask", TRACE, "--channel", "30,32"], "side by side"),
        (["mask", TRACE, "--channel", "30", "--centre", "569M"], "twice"),
        (["mask", TRACE, "--centre", "569"], "mean 569 MHz"),
        (["mask", TRACE, "--channel", "30", "--width", "6"], "mean 6 MHz"),
        (["mask", TRACE, "--channel", "30", "--mask", "fcc2008"], "Did you mean 'fcc-2008'"),
        (["mask", TRACE, "--channel", "30", "--mask", "fcc-fixed"], "--eirp"),
        (["mask", TRACE, "--channel", "30", "--alpha", "2"], "--mask paper"),
        (["mask", TRACE, "--channel", "30", "--mask", "paper", "--alpha", "nan"], "between 0"),
        (["mask", TRACE, "--channel", "30", "--gain", "20"], "live radio"),
        (["mask", TRACE, "--channel", "30", "-o", TRACE], "replace an input"),
        (["mask", "sim:lab", "--channel", "30", "--full-scale", "0"], "--gain"),
        (["mask", "sim:lab", "--channel", "30", "--rate", "250k"], "--rate"),
        (["mask", "sim:lab", "--channel", "30", "--frequency", "500M"], "only with a recording"),
        (["mask", "sim:bench", "--channel", "30", "--transmitter", "sim:bench", "--dwell", "1h"], "--dwell"),
        (["transmit", "sim#dongle", "--channel", "33"], "can only listen"),
        (["transmit", "sim#transmitter", "--channel", "33", "--duration", "2h"], "to 60 min"),
        (["transmit", "sim#transmitter", "--channel", "33", "--gain", "99"], "0 to 70"),
        (["transmit", "sim#transmitter", "--channel", "21-36"], "narrower"),
        (["transmit", "sim:bench#transmitter", "--channel", "33", "--power", "10"], "calibrate-transmitter"),
        (["design", "--alpha", "0"], "α cannot be"),
        (["design", "--width", "48"], "--width"),
        (["design", ROOT / "examples/mask.toml"], "not the result of a mask check"),
    ],
)
def test_bad_input_names_its_fix(cli, arguments, message):
    outcome = cli(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_saved_check_gives_a_line_for_a_site_file(cli, tmp_path):
    assert tomllib.loads(cli("design").out.splitlines()[0]) == {"guard_mhz": 20}
    cli("mask", save(tmp_path / "x", noise(skirts(-50, 4.4))), "-o", tmp_path / "m.json")
    outcome = cli("design", tmp_path / "m.json", "--json", "--plot", tmp_path / "d.png")
    # The nominal 19.5 MHz at 2.28 dB/MHz shed 44.4 dB, which takes 10.1 MHz at 4.4.
    assert (outcome.json["guard_mhz"], outcome.json["mask"]["measured"]) == (11, True)
    outcome = cli("design", "--range", "5km", "--json")
    assert (outcome.status, outcome.json["guard_mhz"]) == (1, None)


@pytest.fixture
def senders(monkeypatch):
    """Every simulated radio that is keyed."""
    radios, send = [], SimRadio._transmit
    monkeypatch.setattr(
        SimRadio, "_transmit", lambda radio, *rest: radios.append(radio) or send(radio, *rest)
    )
    return radios


def test_transmit_sends_for_its_time_and_no_longer(cli, senders):
    sent = cli(
        "transmit", "sim#transmitter", "--channel", "33-34", "--power", "40mW", "--duration", "3s", "--json"
    )
    assert (sent.json["low_mhz"], sent.json["high_mhz"], sent.json["simulated"]) == (584, 596, True)
    (burst,) = senders[0].air.log.between(0, 99)
    assert burst.stop_s - burst.start_s == pytest.approx(3)
    assert (
        "a tone at 433.92 MHz" in cli("transmit", "sim#transmitter", "--frequency", "433.92M", "--tone").out
    )


def test_an_interruption_silences_the_transmitter(senders):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        transmit("sim#transmitter", channel=33, duration_s=60, on_progress=interrupt)
    assert not senders[0].air.log.between(0.2, 99)


def test_a_transmitter_that_stops_early_is_a_failure(senders):
    with pytest.raises(RadioError, match="before its time"):
        transmit("sim#transmitter", channel=33, on_progress=lambda _: senders[0].stop_transmitting())


KEYED = ("mask", "sim:bench#analyser", "--transmitter=sim:bench#generator", "--channel=30", "--dwell=5ms")


@pytest.mark.parametrize(
    ("loss_db", "name", "verdict", "told"),
    [
        (0, "fcc-portable-40mw", "inconclusive", "40 dB too low"),
        (45, "fcc-portable-40mw", "inconclusive", "5 dB too high"),
        (41, "fcc-portable-40mw", "pass", None),
        (0, "fcc-2008", "pass", "40 dB too low"),
        (60, "fcc-portable-40mw", "fail", "20 dB too high"),
    ],
)
def test_limits_in_dbm_pass_only_on_the_power_that_was_keyed(cli, loss_db, name, verdict, told):
    """The bench's cable loses 40 dB."""
    found = cli(*KEYED, "--tx-power=5dBm", f"--loss={loss_db}", "--mask", name, "--json").json
    said = " ".join([*found["warnings"], *(reason["remedy"] for reason in found["reasons"])])
    assert found["verdict"] == verdict
    assert told in said if told else not said
    if verdict == "fail":
        assert any("second sweep" in note for note in found["notes"])


def test_an_unknown_power_with_no_loss_is_remarked_on(cli):
    keyed = (*KEYED, "--transmitter=sim:bench#transmitter", "--tx-gain=40")
    assert "No --loss is given" in cli(*keyed, "--mask=fcc-portable-40mw").err


def test_a_dongle_gets_one_piece_of_advice(cli):
    dongle, generator = "sim:bench#dongle", "sim:bench#generator"
    cli("calibrate-receiver", dongle, "--generator", generator, "--loss=50", "--frequencies=560M,580M")
    found = cli("mask", dongle, *KEYED[2:], "--tx-power=0dBm", "--loss=50", "--json").json
    (remedy,) = {reason["remedy"] for reason in found["reasons"]}
    assert "calibrat" not in remedy


def test_the_column_of_levels_is_never_guessed(cli, tmp_path):
    rows = [line.split(",") for line in TRACE.read_text().splitlines() if line[0].isdigit()]
    path = tmp_path / "two.csv"
    body = "".join(f"{mhz},{level},{max(float(level), -80)}\n" for mhz, level in rows)
    path.write_text("Frequency (MHz),Trace 1 (dBm),Trace 2 (dBm)\n" + body)
    check = ("mask", path, "--channel=30", "--rbw=20k", "--mask", ROOT / "examples/mask.toml")
    assert "--level-column" in cli(*check).err
    assert [cli(*check, "--level-column", name).status for name in ("Trace 1", "Trace 2")] == [0, 1]


def test_a_trace_has_its_own_detector(cli):
    assert cli("mask", TRACE, "--channel=30", "--json").json["detector"] is None
    assert "choose the detector on the analyser" in cli("mask", TRACE, "--channel=30", "--detector=peak").err


@pytest.mark.parametrize(
    ("name", "points", "told"),
    [
        ("m.toml", "[[-6, -58], [-3, -45], [3, -45], [6, -58]]", "mirror image"),
        ("m.toml", "[[0, -45], [250, -45], [3000, -58]]", "250 kHz as 0.25"),
        ("m.toml", "[[0, -45], [3e6, -58]]", "250 kHz as 0.25"),
        ("m.csv", "", "a mask is TOML or JSON"),
    ],
)
def test_slips_in_a_mask_file(cli, tmp_path, name, points, told):
    (tmp_path / name).write_text(f'reference = "highest"\npoints = {points}' if points else "0,-45\n6,-58")
    assert told in cli("mask", TRACE, "--channel=30", "--mask", tmp_path / name).err


@pytest.mark.parametrize(
    ("band", "warned"), [("--channel=37", True), ("--centre=607M", True), ("--channel=36", False)]
)
def test_transmit_remarks_on_a_reserved_channel(cli, band, warned):
    outcome = cli("transmit", "sim#transmitter", band)
    assert (outcome.status, "reserves channel 37" in outcome.err) == (0, warned)
