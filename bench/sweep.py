"""A live sweep's time, on an emulated dongle, beside the radio's own time and beside rtl_power.

Run: python -m bench.sweep [--retune-ms 30]
"""

import argparse
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from radio.sources import open_radio
from tests.measure.sensing.synthetic import sense, us
from tests.standins.build import missing_for_rtl_tools
from tests.standins.world import World, dongle

CHANNELS = [us(number) for number in range(14, 37)]
STATIONS = [us(number) for number in (15, 16, 19, 22, 23, 27, 30, 31, 36)]
DWELLS_S = (0.05,)


def world(folder, retune_ms, stations=STATIONS):
    """Stations, each a pilot and a flat band, and with them a bare carrier."""
    tones = [(channel.low_hz + 309_441, -91.3) for channel in stations] + [(540.35e6, -95)] * bool(stations)
    bands = [(channel.low_hz + 0.31e6, channel.high_hz - 0.31e6, -80) for channel in stations]
    return World(folder, dongle=[dongle()], retune_ms=retune_ms, tone=tones, band=bands)


def ours(radio, dwell_s):
    """The sweep, and then the very same tunings and captures with nothing done to the samples."""
    steps, stream = [], radio.stream

    def noted_stream(duration_s, block_samples):
        steps.append((radio.tuning, duration_s))
        return stream(duration_s, block_samples)

    radio.stream = noted_stream
    start_s = time.monotonic()
    found = sense(radio, CHANNELS, dwell_s=dwell_s)
    sweep_s = time.monotonic() - start_s
    radio.stream = stream
    start_s = time.monotonic()
    for tuning, duration_s in steps:
        radio.tune(tuning.frequency_hz, tuning.sample_rate_hz, tuning.gain_db)
        radio.capture(duration_s)
    bare_s = time.monotonic() - start_s
    closed = [each.channel.number for each in found.channels if each.state_for_rules(False) == "occupied"]
    print(
        f"  wsradio, {dwell_s * 1e3:2.0f} ms dwell: {sweep_s:5.2f} s for {len(steps)} tunings, "
        f"{sweep_s / bare_s:.3f} times the radio's own {bare_s:.2f} s\n    closed by a signal: {closed}"
    )


def quick(stand_in, repeats=5):
    """The whole command, with its modules compiled as an installation has them. The first run does that."""
    environment = (
        os.environ | stand_in.environment() | {"PYTHONPYCACHEPREFIX": str(stand_in.folder / "cache")}
    )
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command, times_s = [sys.executable, "-m", "wsradio", "sense", "rtlsdr", "--quick", "--verbose"], []
    for _ in range(repeats + 1):
        start_s = time.monotonic()
        said = subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
        sweep_s, tunings = re.search(r"sweep took ([\d.]+) s for (\d+)", said.stderr).groups()
        times_s.append((time.monotonic() - start_s, float(sweep_s)))
    whole_s, sweep_s = map(statistics.median, zip(*times_s[1:], strict=True))
    print(f"    {whole_s:.2f} s in all, {sweep_s:.2f} s of it for {tunings} tunings")
    print(f"    {said.stdout.splitlines()[0]}")
    return whole_s, sweep_s


def theirs(stand_in):
    """rtl_power repeats its passes until a whole second is up, so one pass is worked out from its retunes."""
    table = stand_in.folder / "scan.csv"
    command = ["rtl_power", "-f", "470M:608M:25k", "-c", "25%", "-g", "40", "-i", "8", "-1", table]
    start_s = time.monotonic()
    subprocess.run(command, env=os.environ | stand_in.environment(), check=True, capture_output=True)
    took_s = time.monotonic() - start_s
    hops, retunes = len(table.read_text().splitlines()), len(stand_in.events("frequency"))
    rate_hz, samples = float(stand_in.events("rate")[-1]), float(stand_in.events("close")[-1]) / 2
    print(
        f"  rtl_power, one pass:  {took_s * hops / retunes:5.2f} s for {hops} tunings, "
        f"reading {samples / retunes / rate_hz * 1e3:.1f} ms at each; it draws a spectrum and judges nothing"
    )
    return took_s * hops / retunes


def main():
    parser = argparse.ArgumentParser(description="A live sweep's time on an emulated dongle.")
    parser.add_argument("--retune-ms", type=float, default=30.0, help="how long the dongle takes to retune")
    retune_ms = parser.parse_args().retune_ms
    if reason := missing_for_rtl_tools():
        print(f"Skipped: {reason}")
        return
    print(f"US channels 14-36 on an emulated dongle that takes {retune_ms:g} ms to retune")
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(world(Path(folder, "ours"), retune_ms).environment(), WSRADIO_HOME=folder)
        with open_radio("rtlsdr") as radio:
            radio.tune(500e6)
            radio.capture(0.01)
            for dwell_s in DWELLS_S:
                ours(radio, dwell_s)
        pass_s = theirs(world(Path(folder, "theirs"), retune_ms))
        # A station takes one tuning and a vacant channel three, so an empty band takes longest.
        for stations in (STATIONS, STATIONS[1::3], []):
            print(f"  sense --quick, {len(stations)} stations:")
            whole_s, sweep_s = quick(world(Path(folder, "quick"), retune_ms, stations))
            print(f"    over rtl_power: {whole_s / pass_s:.2f}, or {sweep_s / pass_s:.2f} once started")


if __name__ == "__main__":
    main()
