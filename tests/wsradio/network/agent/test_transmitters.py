"""Applying grants, to simulated SDRs and through an operator's command."""

import json
import math
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from radio.sim.air import Air
from radio.sim.radio import SimRadio
from radio.sim.scene import Scene
from tests.support import ROOT
from tests.wsradio.network.sites import band, make_site, wait_for
from wscore.arrays import mean_power
from wscore.clock import VirtualClock
from wscore.errors import RadioError
from wscore.units import to_db
from wsradio.network.agent.transmitters import CommandTransmitters, SdrTransmitters
from wsradio.network.jobs import TuneJob

SITE = make_site(channels="21-30")


def apply(equipment, *bands, until_s=5.0):
    tune = TuneJob(1, bands, until_s if bands else math.inf)
    equipment.announce(tune)
    return equipment.apply(tune)


def sdrs(*changes, gain_dbi=0.0):
    specs = [
        {"name": f"r{n}", "model": "wideband", "calibrated": True} | one for n, one in enumerate(changes)
    ]
    air = Air(Scene.model_validate({"radios": specs}))
    return air, SdrTransmitters(SITE, [SimRadio(air, spec["name"]) for spec in specs], gain_dbi)


def test_the_air_holds_the_granted_band_and_power_until_the_deadline():
    air, equipment = sdrs({}, gain_dbi=3.0)
    assert apply(equipment, band(21, 22)).on_air == (band(21, 22),)
    (burst,) = air.log.between(0, 100)
    assert (burst.frequency_hz, burst.waveform.bandwidth_hz, burst.stop_s) == (518e6, 12e6, 5.0)
    assert burst.full_scale_dbm + to_db(mean_power(burst.waveform.samples)) == pytest.approx(13.0, abs=0.01)


def test_announcing_a_change_stops_a_dropped_band_at_once_and_the_other_keeps_its_radio():
    air, equipment = sdrs({}, {})
    apply(equipment, band(21), band(29))
    air.clock.sleep(1)
    equipment.announce(TuneJob(2, (band(29),), 5.0))
    assert [burst.radio for burst in air.log.between(1.001, 2)] == ["r1"]
    apply(equipment, band(23), band(29))
    assert {burst.radio: burst.frequency_hz for burst in air.log.between(1.001, 2)} == {
        "r0": 527e6,
        "r1": 563e6,
    }


def test_a_radio_whose_power_is_unknown_takes_no_grant():
    air, equipment = sdrs({"calibrated": False}, {})
    tuned = apply(equipment, band(21), band(29))
    assert (equipment.capabilities.radios, tuned.on_air) == (1, (band(21),))
    assert "r0 takes no grant" in tuned.fault
    assert [burst.radio for burst in air.log.between(0, 100)] == ["r1"]


def test_a_radio_that_is_unplugged_goes_out_of_service_and_counts_as_on_until_its_deadline():
    air, equipment = sdrs({"flaws": {"unplug_s": 1.0}}, {})
    apply(equipment, band(21))
    air.clock.sleep(2)
    tuned = apply(equipment, band(21))
    assert (tuned.radios, tuned.on_air, "unplugged" in tuned.fault) == (1, (band(21),), True)
    apply(equipment, band(21))
    assert [burst.radio for burst in air.log.between(2.001, 3)] == ["r1"]


def test_a_radio_that_is_slow_to_stop_still_keeps_its_deadline(monkeypatch):
    air, equipment = sdrs({})
    apply(equipment, band(21))
    stop = SimRadio.stop_transmitting
    monkeypatch.setattr(
        SimRadio,
        "stop_transmitting",
        lambda radio: (air.clock.sleep(0.3 * bool(radio.transmission())), stop(radio)),
    )
    apply(equipment, band(21), until_s=8.0)
    assert max(burst.stop_s for burst in air.log.between(0, 100)) == pytest.approx(8.0)


def command(folder, *arguments, move_s=60.0):
    site = make_site(folder=folder, access_points=[{"name": "a", "command": arguments}])
    object.__setattr__(site, "legal_timers", site.legal_timers.model_copy(update={"channel_move_s": move_s}))
    return CommandTransmitters(site, site.access_points["a"], VirtualClock(1.0))


def script(folder, when_granted, **changes):
    """A command that logs each order, obeys one to be silent, and otherwise runs `when_granted`."""
    code = (
        "import json, sys, time\n"
        "order = json.load(sys.stdin)\n"
        "print(json.dumps([order, sys.argv[1]]), file=open('orders', 'a'), flush=True)\n"
        f"if order['bands']: {when_granted}\n"
        "else: print(json.dumps(order))\n"
    )
    return command(folder, sys.executable, "-S", "-c", code, "two words; $HOME", **changes)


def orders(folder):
    path = folder / "orders"
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def test_a_command_gets_json_and_its_arguments_untouched_by_any_shell(tmp_path):
    tuned = apply(script(tmp_path, "print(json.dumps(order))"), band(21))
    assert (tuned.on_air, tuned.fault) == ((band(21),), "")
    bands = [{"low_mhz": 512, "high_mhz": 518, "power_dbm": 16}]
    order = {"version": 1, "ap": "a", "simulated": True, "bands": bands, "valid_for_s": 4.0}
    order["valid_until_unix_s"] = 1_735_689_605  # The virtual clock starts with 2025.
    assert orders(tmp_path) == [[order, "two words; $HOME"]]
    example = command(tmp_path, sys.executable, str(ROOT / "examples/site/transmitter.py"))
    assert apply(example, band(22)).on_air == (band(22),)


@pytest.mark.parametrize(
    ("when_granted", "fault"),
    [
        ("sys.exit('no carrier')", "ended with status 1: no carrier"),
        ("print('OK')", "no valid read-back"),
        ("order['bands'][0]['power_dbm'] = 20; print(json.dumps(order))", "20 dBm, which is not granted"),
        ("order['bands'][0]['high_mhz'] = 524; print(json.dumps(order))", "512-524 MHz"),
    ],
)
def test_a_command_that_fails_or_reads_back_too_much_is_told_to_be_silent(tmp_path, when_granted, fault):
    tuned = apply(script(tmp_path, when_granted), band(21))
    assert (fault in tuned.fault, tuned.on_air) == (True, ())
    assert [bool(order["bands"]) for order, _ in orders(tmp_path)] == [True, False]


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        ([sys.executable, "-c", "import time; time.sleep(100)"], "within 0.2 s"),
        (["./absent"], "cannot be run"),
    ],
)
def test_a_band_that_cannot_be_shown_to_have_stopped_counts_as_on_the_air(tmp_path, arguments, fault):
    tuned = apply(command(tmp_path, *arguments, move_s=0.2), band(21))
    assert (fault in tuned.fault, tuned.on_air) == (True, (band(21),))


def test_silence_is_ordered_after_a_command_that_cannot_be_killed(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    equipment, started, start = script(tmp_path, "time.sleep(100)", move_s=0.2), [], subprocess.Popen
    monkeypatch.setattr(os, "killpg", refuse)
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])
    try:
        assert "did not finish" in apply(equipment, band(21)).fault
        assert len(started) == 2
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_slow_command_does_not_hold_up_an_evacuation(tmp_path):
    equipment = script(tmp_path, "time.sleep(100)", move_s=200)
    with ThreadPoolExecutor(1) as worker:
        slow = worker.submit(apply, equipment, band(21))
        wait_for(lambda: orders(tmp_path), "the command to start")
        equipment.announce(silence := TuneJob(2, (), math.inf))
        slow.result(timeout=30)
    assert equipment.apply(silence).on_air == ()


def test_a_failed_command_counts_as_on_the_air_for_as_long_as_any_order_could_last(tmp_path, monkeypatch):
    equipment = command(tmp_path, "unused")

    def fail_slowly(*_):
        equipment._clock.sleep(1)
        raise RadioError("failed")

    monkeypatch.setattr(equipment, "_run", fail_slowly)
    apply(equipment, band(21), until_s=9.0)  # From 1 s to 3 s, with the order to be silent.
    apply(equipment, band(21), band(23), band(25), until_s=8.0)
    equipment._clock.sleep(3.5)
    assert apply(equipment).on_air == (band(21),)  # At 9.5 s.
    assert apply(equipment).on_air == ()
