"""Recordings in other programs' layouts, whose levels are known by construction."""

import json

import pytest


@pytest.mark.parametrize(
    "name",
    [
        "portapack.C16",
        "sdrangel.sdriq",
        "frequency_in_auxi.wav",
        "three_byte_samples_539800000Hz.wav",
        "length_understated_551000000Hz.wav",
    ],
)
def test_level_tuning_and_length(cli, shared, name):
    expected = json.loads((shared / "field/layouts/expected.json").read_text())[name]
    found = cli(*expected.pop("command"), shared / "field/layouts" / name, "--json").json
    assert found["rssi"] == pytest.approx(expected.pop("rssi"), abs=0.2)
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=0.001)
