"""In-band readings. Data is sent at 16 dBm, beacons at 10 dBm, and the threshold is -87 dBm."""

import numpy as np
import pytest

from calibration.extrapolation.config import ExtrapolationConfig
from calibration.extrapolation.efficiency import load_rates
from calibration.extrapolation.prediction import predict
from calibration.extrapolation.survey import Survey
from calibration.pathloss.model import PathLossModel
from tests.calibration.extrapolation.surveys import survey
from wscore.errors import InputError
from wsradio.api.extrapolate import extrapolate

# A margin of 2.326 × 6 = 14 dB, and from 250 MHz to 500 MHz the data level equals the beacon's.
MODEL = PathLossModel(frequency_exponent=2.0, carry_error_db=6.0)
THREE_CHANNELS = [{"low_mhz": 500, "high_mhz": 518}]


def graph(beacon_dbm, readings=(), back=(), **more):
    def listed(sender, rows):
        keys = "frequency_mhz", "level_dbm", "heard", "power_dbm"
        return [{"sender": sender, **dict(zip(keys, row, strict=False))} for row in rows]

    measured = survey(
        {"heard": {"b": beacon_dbm}, "in_band": listed("b", readings)},
        {"in_band": listed("a", back)},
        whitespaces=THREE_CHANNELS,
    )
    return predict(measured, MODEL, load_rates("802.16d"), ExtrapolationConfig(**more)).graphs[0]


def state(found):
    if len(found.pairs):
        return "measured" if found.measured[0] else "assumed"
    return "parted" if len(found.parted) else "apart"


def flat(level_dbm, *more):
    return [(mhz, level_dbm, *more) for mhz in (503, 509, 515)]


@pytest.mark.parametrize(
    ("beacon_dbm", "expected"), [(-72.5, (1, 0)), (-73.5, (1, 1)), (-100.5, (1, 1)), (-101.5, (0, 0))]
)
def test_a_pair_is_doubtful_within_the_margin_on_either_side_of_the_threshold(beacon_dbm, expected):
    assert (len(graph(beacon_dbm).pairs), len(graph(beacon_dbm).doubtful)) == expected


@pytest.mark.parametrize(
    ("readings", "back", "expected"),
    [
        (flat(-88.6), (), "parted"),
        (flat(-88.4), (), "measured"),
        (flat(-96), [(509, -88)], "measured"),
        (flat(-98.6, True, 6), (), "parted"),
        (flat(-98.4, True, 6), (), "measured"),
        # Two channels in a fade say little of the third, but far under the threshold they are enough.
        (flat(-95)[:2], (), "assumed"),
        (flat(-102)[:2], (), "parted"),
        # A probe that was not heard counts only if the sensitivity is under the threshold.
        (flat(-88.6, False), (), "parted"),
        (flat(-80, False), (), "assumed"),
        (flat(-96, False), flat(-80, False), "assumed"),
    ],
)
def test_readings_settle_a_doubtful_pair_with_a_margin_of_1_5_db(readings, back, expected):
    found = graph(-92, readings, back)
    assert (state(found), len(found.doubtful)) == (expected, 1)


def test_a_reading_finds_a_conflict_that_the_control_channel_hid_and_a_deaf_listener_adds_none():
    assert (state(graph(-115, [(509, -80)])), len(graph(-115, [(509, -80)]).doubtful)) == ("measured", 1)
    assert state(graph(-115, flat(-60, False))) == "apart"


def test_readings_refine_the_exponent_and_the_margin_of_a_pair_that_has_none():
    """The true exponent is 3, with an error of 2 dB. The last pair's beacon is 8 dB under the threshold."""
    errors_db = np.random.default_rng(0).normal(0, 2, 400)
    aps = [{"id": "hub"}, {"id": "other", "heard": {"hub": -92}}]
    for n, error_db in enumerate(errors_db):
        reading = {"sender": "hub", "frequency_mhz": 503, "level_dbm": -70 + 6 - 9.11 + error_db}
        aps.append({"id": str(n), "heard": {"hub": -70}, "in_band": [reading]})
    graphs = [
        predict(
            Survey(aps=listed, whitespaces=THREE_CHANNELS, control_frequency_mhz=250, sensitivity_dbm=-130),
            PathLossModel(),
            load_rates("802.16d"),
            ExtrapolationConfig(),
        ).graphs[0]
        for listed in (aps[:2], aps)
    ]
    assert [[0, 1] in one.pairs.tolist() for one in graphs] == [True, False]
    assert graphs[1].extra_loss_db == pytest.approx(9.03, abs=0.2)
    # 400 errors of 2 dB, pooled with 10 of the assumed 6 dB, give 2.19 dB.
    assert graphs[1].margin_db == pytest.approx(2.326 * 2.19, abs=0.3)


def test_a_reading_of_an_unknown_sender_is_refused():
    with pytest.raises(InputError, match="in_band of 'a' names 'z'"):
        survey({"in_band": [{"sender": "z", "frequency_mhz": 503, "level_dbm": -90}]}, {})


def test_extrapolate_counts_what_the_readings_settle():
    readings = [
        {"sender": "b", "frequency_mhz": mhz, "level_dbm": dbm} for mhz, dbm in ((503, -95), (1003, -80))
    ]
    spaces = extrapolate(survey({"heard": {"b": -92}, "in_band": readings}, {}), MODEL).whitespaces
    assert [(s.conflicts, s.measured_conflicts, s.parted_pairs) for s in spaces] == [(0, 0, 1), (1, 1, 0)]
