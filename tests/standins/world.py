"""Setting the scene for the stand-in radios, and seeing what they were told to do.

    world = World(folder, dongle=[dongle()], tone=[(600.3e6, -70)], retune_ms=30)
    subprocess.run(["rtl_power", ...], env=os.environ | world.environment())

| Setting | Meaning |
|---|---|
| `dongle`, `soapy` | The attached devices: lists of `dongle(...)`, and of (driver, serial). |
| `tone` | A list of (Hz, dBm), or of (Hz, dBm, from, until) on `time.monotonic`. |
| `band` | A list of (low Hz, high Hz, dBm) of flat noise. |
| `passband`, `spur`, `clock_ppm` | A dongle's FIR taps, own carriers and clock error. See `dongle_flaws`. |
| `retune_ms`, `activate_ms` | How long a retune, or starting a SoapySDR stream, blocks. |
| `stale_ms` | How long old settings linger after a change (2). |
| `lock_ms`, `start_ms` | How much longer an old frequency lingers; a SoapySDR stream's first delay. |
| `lose` | A list of (from, until) in which samples are lost. |
| `unplugged`, `unplug_above_hz` | Every device vanishes: now, or when one is tuned that high. |
| `stalled`, `hang`, `crash` | No samples come; a retune never returns; a retune ends the process. |
| `unlocked` | A list of (low Hz, high Hz) in which a dongle's PLL does not lock. |
| `highest_hz`, `rate_factor` | A SoapySDR device silently misses its frequency, or its rate. |
| `widest_filter_hz` | A SoapySDR device's filter stays this narrow, though it lists wider ones. |
| `gain_misread_db` | A SoapySDR device reads back this much more gain than it was given. |
| `deaf`, `mirrored`, `stuck_gain_db` | It hears only itself; I and Q are swapped; its gain stays at this. |
| `true_rate_factor`, `offset_spur` | A dongle's rate is wrong; a list of (Hz from the centre, dBm). |
| `model` | A list of one (hardware key,), such as `bladerf1` or `RSPduo`. |
| `pluto_uri`, `old_pluto_module` | A list of (URI, serial) that no search lists; searches ignore `uri`. |
| `hang_writes`, `underflowing` | A transmitter's write never returns; it reports underflows. |
"""

import os
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tests.standins import build

FULL_SCALE_DBM = -22
"""A receiver's, at a gain of 0 dB."""
LOOPBACK_DBM = -90
"""What a receiver gets from the transmitter at full scale and a gain of 0 dB."""
E4000, R820T, R828D = 1, 5, 6
_AIR_HEADER_BYTES = 48


def dongle(serial="WS0001", tuner=R820T, maker="Realtek", product="RTL2838UHIDIR", state=""):
    """`state` is `denied` for want of permission, or `dvb` where the kernel's driver has it."""
    return serial or "-", tuner, maker.replace(" ", "_"), product.replace(" ", "_"), state


def passband_taps(shape_db, count=13):
    """The FIR filter nearest to a shape in dB, which is a function of the offset over the sample rate."""
    offsets = np.linspace(-0.5, 0.5, 200, endpoint=False)
    gains = 10 ** ((shape_db(offsets) - shape_db(offsets[np.abs(offsets) < 0.3]).mean()) / 20)
    taps = np.exp(2j * np.pi * np.outer(np.arange(count) - count // 2, offsets)) @ gains / len(offsets)
    return [(tap.real, tap.imag) for tap in taps]


def dongle_flaws(seed):
    """What real dongles have: three humps, clock harmonics, USB's clock, faint carriers and a clock error."""
    random = np.random.default_rng(seed)
    ripple_db, period, phase = random.uniform(0.5, 1.5), random.uniform(0.28, 0.34), random.uniform(-0.4, 0.4)
    spurs = [(harmonic * 28.8e6, random.uniform(-117, -107)) for harmonic in range(1, 62)]
    spurs += [(480e6, random.uniform(-122, -108))]
    spurs += [(random.uniform(470e6, 700e6), random.uniform(-144, -129)) for _ in range(7)]

    def shape_db(x):
        return ripple_db / 2 * np.cos(2 * np.pi * x / period + phase) - np.clip(35 * (abs(x) - 0.37), 0, 4)

    return {"passband": passband_taps(shape_db), "spur": spurs, "clock_ppm": random.uniform(-50, 50)}


def wait_for(condition, within_s=20):
    until_s = time.monotonic() + within_s
    while not (result := condition()):
        assert time.monotonic() < until_s, f"it did not happen within {within_s} s"
        time.sleep(0.02)
    return result


class World:
    def __init__(self, folder, seed=0, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self._settings = dongle_flaws(seed)
        self.set(**settings)

    def set(self, **settings):
        """Change settings. Radios that are open see it at once."""
        self._settings |= settings
        lines = [
            " ".join(map(str, (key, *row)))
            for key, value in self._settings.items()
            for row in (value if isinstance(value, list) else [(float(value),)])
        ]
        (self.folder / "draft").write_text("\n".join(lines) + "\n")
        (self.folder / "draft").replace(self.folder / "settings")

    def offset_hz(self, tone_hz, centre_hz):
        """The offset at which a tone shows when tuned to `centre_hz`. A dongle's clock error moves it."""
        error_ppm = self._settings["clock_ppm"] if "dongle" in self._settings else 0
        return tone_hz - centre_hz * (1 + error_ppm * 1e-6)

    def passband_db(self, tone_hz, centre_hz, rate_hz):
        """The passband's gain for a tone at that tuning. Only a dongle's is not flat."""
        if "dongle" not in self._settings:
            return 0.0
        taps = np.array([complex(*tap) for tap in self._settings["passband"]])
        turns = self.offset_hz(tone_hz, centre_hz) / rate_hz * np.arange(len(taps))
        return 20 * np.log10(abs(taps @ np.exp(-2j * np.pi * turns)))

    def environment(self, *, rtlsdr=True, soapy=False):
        """Variables under which wsradio and the rtl-sdr tools find the stand-ins, and nothing real."""
        nowhere = str(self.folder / "nowhere")
        variables = {
            "WSRADIO_STANDIN": str(self.folder),
            "WSRADIO_LIBRTLSDR": str(build.librtlsdr()) if rtlsdr else nowhere,
            "SOAPY_SDR_ROOT": nowhere,
            "SOAPY_SDR_PLUGIN_PATH": str(build.soapy_module().parent) if soapy else nowhere,
        }
        if rtlsdr:
            folders = [str(build.librtlsdr().parent), *filter(None, [os.environ.get("LD_LIBRARY_PATH")])]
            variables["LD_LIBRARY_PATH"] = os.pathsep.join(folders)
        return variables

    def timed_events(self, name):
        """The monotonic time and the first value of each such event, such as `frequency` or `bias_tee`."""
        return [(float(words[0]), words[2]) for words in self._log() if words[1] == name]

    def events(self, name):
        return [value for _, value in self.timed_events(name)]

    def owner(self):
        """The process that opened a device last."""
        return int([words for words in self._log() if words[1] == "open"][-1][3])

    def sent(self):
        """The samples of the latest transmission that left the antenna."""
        path = self.folder / "air"
        _, rate_hz, _, start_s, stop_s = np.fromfile(path, np.float64, 5)
        count = min(np.fromfile(path, np.int64, 6)[5], int(min((stop_s - start_s) * rate_hz, 1 << 22)))
        return np.fromfile(path, np.complex64, count, offset=_AIR_HEADER_BYTES)

    @contextmanager
    def rtl_tcp(self, *options):
        """The real server on the stand-in library, on loopback. Yields its process and its port."""
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        log = self.folder / "rtl_tcp.log"
        command = ["rtl_tcp", "-a", "127.0.0.1", "-p", str(port), *options]
        with log.open("w") as output:
            server = subprocess.Popen(
                command, env=os.environ | self.environment(), stdout=output, stderr=output
            )
        try:
            # Connecting to find out would make us its one client.
            listening = f"0100007F:{port:04X} 00000000:0000 0A"
            wait_for(lambda: listening in Path("/proc/net/tcp").read_text() or server.poll() is not None)
            assert server.poll() is None, log.read_text()
            yield server, port
        finally:
            server.kill()
            server.wait()

    def _log(self):
        path = self.folder / "events"
        return [line.split() for line in path.read_text().split("\n")[:-1]] if path.exists() else []
