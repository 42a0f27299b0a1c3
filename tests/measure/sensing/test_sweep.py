"""Live sweeps, on the simulator with all its flaws."""

import threading
import time

import numpy as np
import pytest

from measure.plans import Channel
from measure.sensing.analysis import HopAccumulator
from radio.drivers.faults import TuningError
from radio.sim.air import Air
from radio.sim.frontend import TUNING_SPUR_OFFSET
from radio.sim.radio import SimRadio
from radio.sim.scene import Scene
from tests.measure.sensing.synthetic import eu, kinds, sense, us
from wscore.errors import InputError, RadioError

US = us(30)
# Where a dongle tunes for the second quarter of the channel.
HOP_HZ = US.low_hz + 2.25e6 + 12.5e3


class Watched(SimRadio):
    def __init__(self, model="dongle", flaws=None, calibrated=False, **scene):
        radio = {"name": "radio", "model": model, "flaws": flaws or {}, "calibrated": calibrated}
        super().__init__(Air(Scene(radios=[radio], **scene)))
        self.tunings, self.threads = [], set()

    def _tune(self, wanted):
        self.tunings.append(wanted)
        return super()._tune(wanted)

    def _read(self, count):
        self.threads.add(threading.get_ident())
        return super()._read(count)

    def sense(self, *channels, **options):
        return sense(self, channels, **{"dwell_s": 0.005, "false_alarm": 1e-4, **options})

    def kinds(self, *channels, **options):
        return [kinds(found) or found.state for found in self.sense(*channels, **options).channels]


def at(frequency_hz, level_dbm, **more):
    return {"frequency_mhz": frequency_hz / 1e6, "level_dbm": level_dbm, **more}


def test_dc_and_a_spur_that_moves_are_checked_once():
    radio = Watched(calibrated=True)
    assert radio.kinds(us(28), us(29), US) == ["vacant"] * 3
    assert len(radio.tunings) == 3 * 4 + 1


@pytest.mark.parametrize(
    ("station", "channel", "level_dbm"),
    [
        ({"kind": "atsc"}, US, -116),
        ({"kind": "analog-tv"}, US, -114),
        ({"kind": "analog-tv"}, US, -60),
        ({"kind": "analog-tv", "width_mhz": 8}, eu(31), -80),
        ({"kind": "ofdm"}, US, -102),
        ({"kind": "ofdm", "width_mhz": 8, "fft_size": 2048, "guard_fraction": 1 / 32}, eu(31), -95),
    ],
)
def test_television_through_a_dongle(station, channel, level_dbm):
    radio = Watched(flaws={"clock_error_ppm": -65}, stations=[at(channel.centre_hz, level_dbm, **station)])
    assert radio.kinds(channel, dwell_s=0.02) == [[station["kind"]]]


def test_the_rest_of_a_channel_is_skipped_once_television_is_found():
    stations = [at(us(number).centre_hz, -80) for number in (28, 29, 30)]
    hasty, thorough = Watched(stations=stations, calibrated=True), Watched(stations=stations, calibrated=True)
    part, whole = hasty.sense(us(28), us(29), US), thorough.sense(us(28), us(29), US, whole_channels=True)
    assert len(hasty.tunings) == 3
    assert [found.level for found in part.channels + whole.channels] == pytest.approx([-80] * 6, abs=1)
    assert np.isnan(part.trace.levels).any()
    assert np.isfinite(whole.trace.levels).all()


@pytest.mark.parametrize(
    "frequency_hz",
    [HOP_HZ, HOP_HZ + TUNING_SPUR_OFFSET * 2.4e6, US.centre_hz, US.low_hz + 1.5e6, US.high_hz - 1e5],
)
@pytest.mark.parametrize("microphone", [{}, {"tone_khz": 32, "deviation_khz": 5}, {"kind": "digital"}])
def test_microphones_at_dc_on_a_spur_and_between_hops(frequency_hz, microphone):
    microphones = [at(frequency_hz, -98, **microphone)]
    (found,) = (
        Watched(flaws={"clock_error_ppm": False}, calibrated=True, microphones=microphones).sense(US).channels
    )
    assert kinds(found) == ["microphone"]
    assert found.signals[0].frequency_hz == pytest.approx(frequency_hz, abs=20e3)


def test_the_image_of_a_microphone_is_not_a_second_one():
    radio = Watched(flaws={"image_rejection_db": 30}, microphones=[at(HOP_HZ + 400e3, -70)])
    assert radio.kinds(US) == [["microphone"]]


@pytest.mark.parametrize("kind", ["atsc", "ofdm"])
def test_the_image_of_a_station_neither_fakes_nor_hides_a_signal(kind):
    scene = {"flaws": {"image_rejection_db": 30}, "stations": [at(US.centre_hz, -60, kind=kind)]}
    assert Watched("wideband", **scene).kinds(US, us(31)) == [[kind], "vacant"]
    hidden = [at(us(31).centre_hz + 1e6, -112, kind="digital")]
    assert Watched("wideband", microphones=hidden, **scene).kinds(US, us(31)) == [[kind], ["microphone"]]


def test_a_spur_too_strong_to_be_sure_of_is_a_signal_until_a_profile_lists_it():
    channel, flaws = us(26), {"spur_dbm": -90}
    unknown = Watched(flaws=flaws).sense(channel)
    assert kinds(unknown.channels[0]) == ["narrowband"]
    assert "547.200 MHz may be the receiver's own" in unknown.warnings[0]
    (known,) = Watched(flaws=flaws, calibrated=True).sense(channel).channels
    assert (known.state, [spur.level for spur in known.spurs]) == ("vacant", pytest.approx([-90], abs=0.5))


def test_a_profile_makes_a_carrier_6_db_over_a_clock_harmonic_a_signal():
    radio = Watched(
        flaws={"spur_dbm": -112, "clock_error_ppm": False}, calibrated=True, interferers=[at(547.2e6, -100)]
    )
    assert radio.kinds(us(26)) == [["narrowband"]]


@pytest.mark.parametrize("protect_faint", [False, True])
def test_a_faint_bare_carrier_gets_the_warning_only_if_it_closes_its_channel(protect_faint):
    found = Watched(interferers=[at(570e6, -120)]).sense(US, protect_faint=protect_faint)
    assert kinds(found.channels[0]) == ["microphone"]
    assert ("may be the receiver's own" in "".join(found.warnings)) == protect_faint


def test_a_modulated_signal_is_not_suspected_of_being_a_spur():
    noise = at(570e6, -90, kind="noise", width_mhz=0.6)
    found = Watched("wideband", interferers=[noise], microphones=[at(568e6, -95)]).sense(US)
    assert (kinds(found.channels[0]), found.warnings) == (["microphone", "narrowband"], ())


@pytest.mark.parametrize("seed", [62, 95, 114])
def test_dc_in_the_place_of_a_pilot_is_not_a_station(seed):
    radio = Watched(calibrated=True, seed=seed)
    assert radio.kinds(us(29), sample_rate_hz=1.024e6) == ["vacant"]


def test_the_level_holds_a_picture_carrier_just_beyond_the_only_tile():
    radio = Watched(calibrated=True, stations=[at(US.centre_hz, -60, kind="analog-tv")])
    assert radio.sense(US, sample_rate_hz=2.048e6).channels[0].level == pytest.approx(-60, abs=2)


def test_a_signal_that_stops_before_the_second_tuning_still_counts():
    assert Watched("wideband", microphones=[at(570e6, -100, off_s=0.0053)]).kinds(US) == [["microphone"]]


@pytest.mark.parametrize("width_mhz", [5.5, 30, 100])
@pytest.mark.parametrize("calibrated", [False, True])
def test_a_flat_signal_that_fills_the_view_is_occupied(width_mhz, calibrated):
    level_dbm = -174 + 6 + 10 * np.log10(width_mhz * 1e6) + 8
    radio = Watched(
        calibrated=calibrated, interferers=[at(US.centre_hz, level_dbm, kind="noise", width_mhz=width_mhz)]
    )
    assert radio.kinds(US, dwell_s=0.002) == [["wideband"]]


@pytest.mark.parametrize(("model", "rate_hz"), [("dongle", None), ("wideband", None), ("wideband", 8e6)])
@pytest.mark.parametrize("kind", ["atsc", "ofdm"])
def test_the_channels_beside_a_strong_station_are_vacant(model, rate_hz, kind):
    radio = Watched(model, stations=[at(us(29).centre_hz, -62, kind=kind)])
    assert radio.kinds(us(28), us(29), US, sample_rate_hz=rate_hz) == ["vacant", [kind], "vacant"]


def test_the_gain_is_lowered_for_a_strong_station_and_raised_after_it():
    radio = Watched(calibrated=True, stations=[at(us(28).centre_hz, -40)])
    strong, clear = radio.sense(us(28), US).channels
    assert (kinds(strong), strong.reason, clear.state) == (["atsc"], "", "vacant")
    assert strong.level == pytest.approx(-40, abs=1)
    # The dongle's noise figure is 6 dB, and its converter adds a little.
    assert clear.level == pytest.approx(-174 + 6 + 67.8, abs=1)


@pytest.mark.parametrize("calibrated", [False, True])
@pytest.mark.parametrize(("gain_db", "state"), [(0, "unknown"), (19.7, "vacant"), (36.4, "vacant")])
def test_what_a_low_gain_costs_is_said(gain_db, state, calibrated):
    # The converter's noise equals the tuner's at a gain of about 35 dB.
    found = Watched(calibrated=calibrated).sense(US, gain_db=gain_db)
    assert found.channels[0].state == state
    assert ("the gain is too low" in found.channels[0].reason) == (gain_db < 30)
    assert ("Leave out gain_db" in " ".join(found.warnings)) == (gain_db < 30)


def test_a_channel_that_a_strong_neighbour_deafens_is_not_vacant():
    radio = Watched(calibrated=True, stations=[at(us(29).centre_hz, -20), at(US.centre_hz, -100)])
    assert radio.sense(us(29), US).channels[1].state != "vacant"


@pytest.mark.parametrize("neighbour_dbm", [-35, -40, -45])
@pytest.mark.parametrize("kind", ["atsc", "ofdm", "analog-tv"])
def test_any_television_is_found_at_the_stated_sensitivity_beside_a_strong_station(kind, neighbour_dbm):
    neighbour = at(us(29).centre_hz, neighbour_dbm)
    (empty,) = Watched(calibrated=True, stations=[neighbour]).sense(US).channels
    assert empty.tv_sensitivity >= empty.atsc_sensitivity
    stations = [neighbour, at(US.centre_hz, empty.tv_sensitivity + 1, kind=kind)]
    assert Watched(calibrated=True, stations=stations).sense(US).channels[0].state == "occupied"


def test_an_overload_at_the_lowest_gain_is_unknown():
    found = Watched("wideband", interferers=[at(US.centre_hz + 1e6, 15)]).sense(US, us(31)).channels
    assert [finding.state for finding in found] == ["occupied", "unknown"]


def test_a_failure_keeps_what_was_measured():
    radio = Watched(flaws={"unplug_s": 0.13}, stations=[at(us(28).centre_hz, -80)])
    found = radio.sense(us(28), us(29), US, us(32), us(33))
    assert [finding.state for finding in found.channels[:2] + found.channels[3:]] == [
        "occupied",
        "vacant",
        "unknown",
        "unknown",
    ]
    assert "unplugged" in found.failure
    assert "the radio failed" in found.channels[-1].reason


def test_a_spur_that_a_failure_left_unchecked_is_not_a_signal():
    heard = []
    found = Watched(flaws={"unplug_s": 0.012}).sense(US, on_occupied=heard.append)
    assert (found.channels[0].state, heard) == ("unknown", [])


def test_a_failure_before_any_sample_is_raised():
    with pytest.raises(RadioError, match="unplugged"):
        Watched(flaws={"unplug_s": 0}).sense(US)


def test_a_tuner_that_does_not_lock_loses_only_that_channel():
    class Unlocked(Watched):
        def _tune(self, wanted):
            if wanted.frequency_hz == HOP_HZ:
                raise TuningError("no lock")
            return super()._tune(wanted)

    found = Unlocked().sense(us(29), US, us(32))
    assert [finding.state for finding in found.channels] == ["vacant", "unknown", "vacant"]
    assert "did not lock" in found.channels[1].reason
    assert found.failure is None


@pytest.mark.parametrize("width_hz", [25e3, 200e3, 20e6])
def test_a_plan_with_other_widths(width_hz):
    channels = [
        Channel(number, 600e6 + number * width_hz, 600e6 + (number + 1) * width_hz) for number in range(3, 6)
    ]
    radio = Watched("wideband", interferers=[at(channels[1].centre_hz, -100)])
    assert [found.state for found in radio.sense(*channels).channels] == ["vacant", "occupied", "vacant"]


def test_a_channel_out_of_range_is_unknown():
    found = Watched().sense(us(300), US).channels
    assert [(finding.state, finding.reason) for finding in found] == [
        ("unknown", "out of the radio's range"),
        ("vacant", ""),
    ]


def test_an_impossible_rate_is_refused():
    with pytest.raises(InputError, match="cannot run at"):
        Watched().sense(US, sample_rate_hz=10e6)


def test_dropouts_are_survived_and_reported():
    found = Watched(flaws={"dropouts_per_s": 100}, stations=[at(us(29).centre_hz, -100)]).sense(
        us(29), US, dwell_s=0.02
    )
    assert [kinds(finding) or finding.state for finding in found.channels] == [["atsc"], "vacant"]
    assert "lost samples" in found.warnings[0]


def test_a_profile_for_part_of_the_sweep_gives_one_unit():
    radio = Watched("wideband", calibrated=True)
    whole = radio.profile.calibration
    radio.profile.calibration = lambda tuning: whole(tuning) if tuning.frequency_hz < 560e6 else None
    found = radio.sense(us(20), US)
    assert found.unit == "dBFS"
    assert found.channels[0].level == pytest.approx(found.channels[1].level, abs=1.5)
    assert "dBFS" in found.warnings[0]


def test_a_caller_hears_at_once_and_a_wideband_radio_takes_two_channels_a_tuning():
    radio = Watched("wideband", calibrated=True, microphones=[at(us(21).centre_hz, -95)])
    heard, progress = [], []
    radio.sense(
        *map(us, range(21, 33)),
        dwell_s=0.002,
        on_occupied=lambda found: heard.append((found.channel.number, len(radio.tunings))),
        on_progress=lambda *done: progress.append(done),
    )
    assert heard == [(21, 3)]
    assert len(radio.tunings) == 6 + 1
    assert progress == [(done, 12) for done in range(1, 13)]


def test_the_sweep_does_not_depend_on_the_timing_of_threads(monkeypatch):
    def sweep():
        radio = Watched(stations=[at(us(29).centre_hz, -110)], microphones=[at(570e6, -100)])
        found = radio.sense(us(28), us(29), US, dwell_s=0.002)
        return found.channels, radio.tunings, radio.clock.now_s(), radio.threads

    prompt, finish = sweep(), HopAccumulator.finish
    monkeypatch.setattr(HopAccumulator, "finish", lambda *given: time.sleep(0.02) or finish(*given))
    assert sweep() == prompt
    assert prompt[-1] == {threading.get_ident()}
