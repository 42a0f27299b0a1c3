"""Files that the real rtl_power writes, from an emulated dongle whose signals are known."""

import os
import subprocess

import pytest

from measure.scans.formats.reader import read_scan
from tests.measure.scans.synthetic import findings_of, having
from tests.standins import build
from tests.standins.world import World, dongle
from tests.support import require


@pytest.mark.parametrize(
    "options",
    [
        ("-f", "518M:566M:25k"),
        ("-f", "518M:566M:50k", "-c", "25%", "-w", "blackman-harris"),
        ("-f", "518M:566M:1M"),
    ],
)
def test_what_rtl_power_writes(tmp_path, options):
    missing = build.missing_for_rtl_tools()
    require(not missing, missing)
    world = World(
        tmp_path, dongle=[dongle()], band=[(530.3e6, 535.7e6, -75)], tone=[(551.35e6, -85)], stale_ms=0
    )
    command = ["rtl_power", *options, "-g", "40", "-i", "1", "-1", tmp_path / "scan.csv"]
    subprocess.run(
        command, env=os.environ | world.environment(), check=True, capture_output=True, timeout=120
    )
    scan = read_scan(tmp_path / "scan.csv")
    findings = findings_of(scan, numbers=range(22, 30))
    assert scan.format == "rtl_power"
    assert {24, 27} <= having(findings, "occupied")
    assert {22, 29} <= having(findings, "vacant")
    if "-w" in options:
        assert having(findings, "occupied") == {24, 27}, "only the default window leaks from hop to hop"
    strongest = max(findings[27].signals, key=lambda signal: signal.level)
    assert strongest.frequency_hz == pytest.approx(551.35e6, abs=0.6 * scan.step_hz)
