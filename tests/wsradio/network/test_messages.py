"""Decoding and validating messages."""

import json

import pytest

from tests.wsradio.network.sites import full_report, make_site
from wscore.errors import InputError
from wsradio.network.messages import decode

REPORT = full_report(make_site())


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ('"rssi_dbm": -60.0', '"rssi_dbm": 20', "more power was received than was sent"),
        ('"rssi_dbm": -60.0', '"rssi_dbm": NaN', "rssi_dbm"),
        ('"demand_mbps": 5.0', '"demand_mbps": -5', "demand_mbps"),
        ('"channel": 24', '"channel": 21', "both clear and occupied"),
        ('"number": 1', '"number": true', "number"),
        ('"version": 1', '"version": 2', "uses version 2"),
        ('"version": 1, "type": "report"', '"version": 2, "type": "hello"', "uses version 2"),
        ('"version": 1, ', "", "version"),
        ('"fault": ""', '"fault": ' + "[" * 10_000, "recursion"),
    ],
    ids=range(9),
)
def test_a_report_that_cannot_be_true_names_its_fault(old, new, reason):
    assert old in json.dumps(REPORT)
    with pytest.raises(InputError, match=reason):
        decode(json.dumps(REPORT).replace(old, new).encode())
