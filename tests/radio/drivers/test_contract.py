"""What the radio interface promises, on every backend."""

import os
import time
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pytest

from radio.sources import RadioSet, open_radio
from radio.waveforms.generators import tone_waveform
from tests.standins import build
from tests.standins.signals import peak_offset_hz, power_db, tone_db, worst_phase_step
from tests.standins.world import World, dongle
from tests.support import require, simulated_passband_db
from wscore.errors import InputError, RadioError

CENTRE_HZ, TONE_HZ, RATE_HZ, GAIN_DB = 600e6, 600_201_300, 1e6, 20
BACKENDS = (
    *("sim:dongle", "sim:wideband", "rtlsdr:debian", "rtlsdr:fork", "rtltcp:"),
    *("soapy:hackrf", "soapy:lime", "soapy:plutosdr", "soapy:remote"),
)
SCENE = """
radios = [
  {{ name = "radio", model = "{model}", flaws = {{ stale_ms = 4 }} }},
  {{ name = "generator", model = "wideband", calibrated = true, ideal = true }},
]
cables = [{{ between = ["generator", "radio"], loss_db = {loss_db} }}]
"""


@dataclass
class Rig:
    radio: Any
    play: Any
    """Start a tone for so many seconds, at about so many dBFS with the radio at GAIN_DB."""
    offset_hz: float
    """Where the tone shows with the radio at CENTRE_HZ, given its clock error."""
    passband_db: float
    """The passband's gain there, at RATE_HZ."""
    reopen: Any
    environment: dict

    def levels_db(self, capture):
        return tone_db(capture.samples, capture.sample_rate_hz, self.offset_hz)


def simulated(model, folder, radios):
    (folder / "scene.toml").write_text(SCENE.format(model=model, loss_db=57 if model == "dongle" else 30))
    source = f"sim:{folder / 'scene.toml'}"
    generator = radios.open(f"{source}#generator")

    def play(duration_s, level_dbfs=-15):
        generator.transmit(tone_waveform(1e6), TONE_HZ, duration_s, power_dbm=level_dbfs + 15)

    with open_radio(source) as radio:
        tuning = radio.tune(CENTRE_HZ, RATE_HZ)
        offset_hz = TONE_HZ / (1 + radio.front_end.clock_error_ppm * 1e-6) - CENTRE_HZ
        return source, play, offset_hz, simulated_passband_db(radio, TONE_HZ, tuning)


def emulated(family, kind, folder, stack):
    missing = {"soapy": build.missing_for_soapy, "rtltcp": build.missing_for_rtl_tools}
    reason = missing.get(family, build.missing_for_rtlsdr)()
    require(not reason, reason)
    attached = {"soapy": [(kind, "S1")]} if family == "soapy" else {"dongle": [dongle()]}
    world = World(folder, **attached, stale_ms=4, retune_ms=5)
    environment = stack.enter_context(pytest.MonkeyPatch.context())
    for name, value in world.environment(soapy=family == "soapy").items():
        environment.setenv(name, value)
    if kind == "fork":
        environment.setenv("WSRADIO_LIBRTLSDR", str(build.librtlsdr(fork=True)))
    source = f"soapy:driver={kind}" if family == "soapy" else family
    if family == "rtltcp":
        source = f"rtltcp:127.0.0.1:{stack.enter_context(world.rtl_tcp())[1]}"
    tones = []

    def play(duration_s, level_dbfs=-15):
        now_s = time.monotonic()
        tones[:] = [(*tone[:3], min(tone[3], now_s)) for tone in tones[-3:]]
        tones.append((TONE_HZ, level_dbfs - 22 - GAIN_DB, now_s, now_s + duration_s))
        world.set(tone=tones)

    return source, play, world.offset_hz(TONE_HZ, CENTRE_HZ), world.passband_db(TONE_HZ, CENTRE_HZ, RATE_HZ)


@pytest.fixture(scope="module", params=BACKENDS)
def shared_rig(request, tmp_path_factory):
    family, kind = request.param.split(":")
    folder = tmp_path_factory.mktemp("rig")
    with ExitStack() as stack, RadioSet() as radios:
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("WSRADIO_HOME", str(folder))
        source, *tone = (
            simulated(kind, folder, radios) if family == "sim" else emulated(family, kind, folder, stack)
        )
        yield Rig(radios.open(source), *tone, lambda: radios.open(source), dict(os.environ))


@pytest.fixture
def rig(shared_rig, monkeypatch):
    for name in ("WSRADIO_LIBRTLSDR", "SOAPY_SDR_ROOT", "SOAPY_SDR_PLUGIN_PATH"):
        monkeypatch.setenv(name, shared_rig.environment.get(name, os.devnull))
    shared_rig.play(100)
    shared_rig.radio.tune(CENTRE_HZ, RATE_HZ, GAIN_DB)
    return shared_rig


def test_a_capture_holds_what_is_on_the_air_and_says_how_it_was_taken(rig):
    radio, before_s = rig.radio, rig.radio.clock.now_s()
    capture = radio.capture(0.05)
    assert (capture.samples.dtype, len(capture.samples)) == (np.complex64, 50_000)
    assert (capture.frequency_hz, capture.sample_rate_hz) == pytest.approx((CENTRE_HZ, RATE_HZ), abs=1)
    assert capture.gain_db in radio.receiver.gains_db
    assert capture.gain_db == pytest.approx(GAIN_DB, abs=0.5)
    assert before_s <= capture.time_s <= radio.clock.now_s()
    assert (capture.level_unit, capture.simulated) == ("dBFS", radio.info.driver == "sim")
    assert not capture.overload
    assert peak_offset_hz(capture.samples, RATE_HZ) == pytest.approx(rig.offset_hz, abs=30)
    assert power_db(capture.samples) == pytest.approx(
        -15 + rig.passband_db, abs=5 if capture.simulated else 0.5
    )


def test_no_sample_comes_from_before_a_retune(rig):
    for _ in range(2):
        rig.radio.tune(CENTRE_HZ)
        assert rig.levels_db(rig.radio.capture(0.01)).min() > -22
        rig.radio.tune(500e6)
        assert rig.levels_db(rig.radio.capture(0.01)).max() < -45


def test_no_sample_comes_from_before_a_change_of_gain(rig):
    high = rig.radio.capture(0.01)
    rig.radio.tune(CENTRE_HZ, gain_db=8)
    low = rig.radio.capture(0.01)
    assert np.ptp(rig.levels_db(low)) < 1
    assert power_db(high.samples) - power_db(low.samples) == pytest.approx(
        high.gain_db - low.gain_db, abs=1.5
    )


def test_no_sample_comes_from_before_a_change_of_rate(rig):
    rig.radio.capture(0.01)
    rig.radio.tune(CENTRE_HZ, 2e6)
    capture = rig.radio.capture(0.01)
    assert capture.sample_rate_hz == pytest.approx(2e6, abs=1)
    assert rig.levels_db(capture).min() > -22


def test_no_sample_comes_from_before_a_pause(rig):
    assert rig.levels_db(rig.radio.capture(0.01)).min() > -22
    rig.play(0.3)
    rig.radio.clock.sleep(0.3)
    assert rig.levels_db(rig.radio.capture(0.01)).max() < -45


def test_a_stream_is_unbroken_and_its_blocks_are_its_own(rig):
    blocks = list(rig.radio.stream(0.2, block_samples=7001))
    assert not any(block.gaps for block in blocks)
    assert max(len(block.samples) for block in blocks) == 7001
    assert all(b.time_s - a.time_s == pytest.approx(a.duration_s, abs=1e-6) for a, b in pairwise(blocks))
    samples = np.concatenate([block.samples for block in blocks])
    assert len(samples) == 200_000
    assert worst_phase_step(samples, RATE_HZ, rig.offset_hz) < 0.2


def test_gain_is_stepped_down_until_nothing_clips(rig):
    rig.play(100, level_dbfs=6)
    assert rig.radio.capture(0.01).overload
    capture = rig.radio.capture_unclipped(0.01)
    assert not capture.overload
    assert -15 < power_db(capture.samples) < 0


def test_impossible_settings_are_refused_and_change_nothing(rig):
    # 2³² Hz above the centre would wrap round to it in librtlsdr.
    for frequency_hz, rate_hz in (
        (CENTRE_HZ + 2**33, RATE_HZ),
        (1e3, RATE_HZ),
        (500e6, 1e9),
        (np.nan, RATE_HZ),
    ):
        with pytest.raises(InputError, match="cannot"):
            rig.radio.tune(frequency_hz, rate_hz)
    rig.radio.tune(np.float32(CENTRE_HZ), np.int64(RATE_HZ))
    assert rig.levels_db(rig.radio.capture(0.01)).min() > -22


def test_real_hardware_does_not_transmit_unless_allowed(rig):
    radio = rig.radio
    if radio.info.simulated and radio.info.transmit:
        sending = radio.transmit(tone_waveform(1e6), 500e6, 1, gain_db=0)
        assert radio.transmission() == sending
    else:
        with pytest.raises(InputError, match="allow_transmit=True" if radio.info.transmit else "only listen"):
            radio.transmit(tone_waveform(1e6), 500e6, 1, gain_db=0)
    radio.stop_transmitting()
    assert radio.transmission() is None


def test_closing_frees_the_radio(rig):
    closed = rig.radio
    closed.capture(0.001)
    closed.close()
    closed.close()
    with pytest.raises(RadioError, match="closed"):
        closed.capture(0.01)
    rig.radio = rig.reopen()
    assert rig.radio.info == closed.info
