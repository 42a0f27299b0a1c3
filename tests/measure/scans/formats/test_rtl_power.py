"""Files that the real rtl_power writes, from an emulated dongle whose signals are known."""

import os
import subprocess

import pytest

from measure.scans.formats.reader import read_scan
from tests.measure.scans.synthetic import findings_of, having
from tests.standins import build
from tests.standins.world import World, dongle
from tests.support import require
from wsradio.api.sense import sense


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
    # The clock's harmonics lie in channels 22 and 26. They are too weak to show in steps of 1 MHz.
    harmonics = {22, 26} if scan.step_hz < 1e6 else set()
    assert harmonics <= having(findings, "occupied")
    assert {22, 26, 28, 29} - harmonics <= having(findings, "vacant")
    warnings = " ".join(sense(tmp_path / "scan.csv", channels="22-29").warnings)
    assert ("spurs of its own at 518.4, 547.2 MHz" in warnings) == bool(harmonics)
    if "-w" in options:
        assert having(findings, "occupied") == {22, 24, 26, 27}, "only the default window leaks between hops"
    strongest = max(findings[27].signals, key=lambda signal: signal.level)
    assert strongest.frequency_hz == pytest.approx(551.35e6, abs=0.6 * scan.step_hz)
