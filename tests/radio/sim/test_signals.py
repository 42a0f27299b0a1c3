"""The emitters' signals, and the power amplifier."""

import numpy as np
import pytest

from radio.sources import open_radio
from tests.radio.sim.support import density, heard, listener, power_dbm


@pytest.mark.parametrize(
    ("group", "emitter"),
    [
        ("stations", {"kind": "atsc"}),
        ("stations", {"kind": "ofdm", "width_mhz": 8}),
        ("stations", {"kind": "analog-tv"}),
        ("microphones", {"kind": "fm"}),
        ("microphones", {"kind": "digital"}),
        ("interferers", {"kind": "noise", "width_mhz": 3}),
        ("transmitters", {}),
    ],
)
def test_every_emitter_arrives_at_its_level_and_only_while_on(group, emitter):
    entry = {"frequency_mhz": 600, "level_dbm": -60, "off_s": 0.02, **emitter}
    radio = listener(model="wideband", **{group: [entry]})
    assert power_dbm(heard(radio, duration_s=0.02, sample_rate_hz=10e6)) == pytest.approx(-60, abs=0.1)
    radio.clock.sleep(0.001)
    assert power_dbm(radio.capture(0.002)) < -100


@pytest.mark.parametrize(
    ("name", "station"),
    [("atsc", {}), ("dvbt-8k", {"kind": "ofdm", "width_mhz": 8, "guard_fraction": 0.25})],
)
def test_television_has_the_spectrum_of_gnu_radios(shared, name, station):
    with open_radio(shared / "signals" / name) as recording:
        reference = recording.capture(0.04)
    mhz = reference.frequency_hz / 1e6
    radio = listener(model="wideband", stations=[{"frequency_mhz": mhz, "level_dbm": -60, **station}])
    ours = heard(radio, mhz, 0.04, sample_rate_hz=reference.sample_rate_hz)
    theirs_db, ours_db = (density(capture)[1] - power_dbm(capture) for capture in (reference, ours))
    inside = theirs_db > np.median(theirs_db[100:156]) - 6
    assert np.abs(ours_db - theirs_db)[inside].max() < 1.0


def test_an_overdriven_amplifier_compresses_as_rapp_says():
    capture = heard(
        listener(model="wideband", transmitters=[{"frequency_mhz": 600, "level_dbm": -60, "backoff_db": -10}])
    )
    assert -71 < power_dbm(capture) < -70
